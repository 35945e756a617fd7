//! The tables and the measurements of a control spec.

use serde_json::Value;

use super::keys::{Fit, Table};
use crate::control;
use crate::data::Array;
use crate::error::{Error, Result};
use crate::spec::context::Context;
use crate::spec::values::{Source, decode};

/// The entries of a row or a column. An empty line among them is a gap, so that two files stay in step.
fn column(array: Array) -> Result<Vec<f64>> {
    Ok(array.with_gaps().into_vector()?.data.into())
}

/// A row with neither a point nor a value is only an empty line. Lists of unequal length are left to be refused.
fn without_empty_rows(points: Vec<f64>, values: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
    if points.len() != values.len() {
        return (points, values);
    }
    points.into_iter().zip(values).filter(|(x, y)| !(x.is_nan() && y.is_nan())).unzip()
}

impl Table {
    pub(super) fn read(&self, name: &str, context: &mut Context) -> Result<control::Table> {
        let at = |keys: &[&'static str]| [&["tables", name], keys].concat();
        let values = context.read(&self.values, &at(&["values"]), |array| array.with_gaps().into_dense())?;
        let table = if values.nrows().min(values.ncols()) > 1 {
            let axes = if let Source::Inline(axes) = &self.at { &axes[..] } else { &[] };
            let [rows, columns] = axes else {
                let fault =
                    format!("`values` is {} × {}, so `at` must be [rows, columns]", values.nrows(), values.ncols());
                let error = Error::invalid(fault).help("for one input, pick a column, as in `FILE:name`");
                return Err(error.at(&at(&["at"])));
            };
            let mut axis = |axis: &Value, place: &'static str| {
                let keys = at(&["at", place]);
                context.read(&decode(axis).map_err(|error| error.at(&keys))?, &keys, column)
            };
            control::Table::of_two(name, &axis(rows, "0")?, &axis(columns, "1")?, &values, self.interpolation)
        } else {
            let points = context.read(&self.at, &at(&["at"]), column)?;
            let (points, values) = without_empty_rows(points, values.as_slice().to_vec());
            control::Table::new(name, &points, &values, self.interpolation)
        };
        table.map_err(|error| error.about(format!("the table `{name}`")).at(&at(&[])))
    }
}

pub(super) struct Samples<'s> {
    pub name: &'s str,
    pub times: Vec<f64>,
    pub values: Vec<f64>,
    pub weight: f64,
}

impl Fit {
    pub(super) fn read(&self, context: &mut Context) -> Result<Vec<Samples<'_>>> {
        if let Some(name) = self.weights.keys().find(|name| !self.values.contains_key(*name)) {
            let error = Error::invalid(format!("`{name}` has a weight, but no values"));
            return Err(error
                .suggest(name, self.values.keys().map(String::as_str))
                .at(&["fit", "weights", name])
                .on_key());
        }
        if self.values.is_empty() {
            return Err(Error::invalid("the fit has no values").at(&["fit", "values"]));
        }
        let all_times = context.read(&self.at, &["fit", "at"], column)?;
        let mut series = Vec::new();
        for (name, source) in &self.values {
            let values = context.read(source, &["fit", "values", name], column)?;
            let (times, values) = without_empty_rows(all_times.clone(), values);
            let weight = context.number_or(self.weights.get(name), 1.0, &["fit", "weights", name])?;
            series.push(Samples { name, times, values, weight });
        }
        Ok(series)
    }
}
