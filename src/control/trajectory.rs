//! A point in the user's units, on any grid, and its translation from and to a lifted vector.

use std::ops::Index;

use indexmap::IndexMap;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::lifted::{Column, Frame, Point};
use super::lower::{Duration, Staged};
use super::model::Place;
use crate::error::{Error, Result};
use crate::linalg::{all_finite, zeros};

/// Named lists of numbers, in the model's order. Indexing by a name that is absent panics.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Series(pub(super) IndexMap<String, Vec<f64>>);

impl Series {
    /// The list of this name.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.0.get(name).map(Vec::as_slice)
    }

    /// Each name with its list.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.0.iter().map(|(name, values)| (name.as_str(), values.as_slice()))
    }

    /// One row for each name, as far as the shortest list reaches.
    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.0.len(), self.0.values().map(Vec::len).min().unwrap_or(0), |i, k| self.0[i][k])
    }

    pub(super) fn of_unknowns(staged: &Staged, frame: &Frame, x: &[f64], unknowns: std::ops::Range<usize>) -> Self {
        Self(unknowns.map(|k| (staged.unknowns[k].name.clone(), frame.unscaled(staged, k, x))).collect())
    }

    fn usable(&self, name: &str) -> Option<&[f64]> {
        self.get(name).filter(|values| !values.is_empty() && all_finite(values))
    }
}

impl Index<&str> for Series {
    type Output = [f64];

    fn index(&self, name: &str) -> &[f64] {
        self.get(name).unwrap_or_else(|| panic!("nothing is named `{name}`"))
    }
}

/// The part of a solution that a warm start needs.
#[derive(Clone, Deserialize)]
pub(crate) struct Trajectory {
    pub(super) final_time: f64,
    pub(super) states: Series,
    pub(super) controls: Series,
    #[serde(default)]
    pub(super) costates: Series,
    #[serde(default)]
    pub(super) multipliers: Series,
}

/// Where in time the values of a list stand.
#[derive(Clone, Copy, PartialEq)]
enum Timing {
    Nodes,
    Steps,
    /// On the steps, and halfway across a jump lies a value that is no good: a switch, or a full turn of an angle.
    StepsWithJumps,
}

impl Trajectory {
    pub(super) fn of(staged: &Staged, Point { frame, x }: &Point) -> Self {
        let final_time = frame.final_time(staged, x);
        let times = |column: Column, unit: f64| column.values(x).map(|value| value * unit).collect();
        let states = staged.unknowns[staged.states.clone()].iter().zip(&frame.layout.costates).enumerate();
        let costates = states.map(|(i, (state, &column))| {
            (state.name.clone(), times(column, staged.sign * frame.costate_unit(staged, i)))
        });
        let multipliers = staged.rows.iter().zip(&frame.layout.rows).enumerate().map(|(k, (row, &column))| {
            (row.constraint.name.clone(), times(column, multiplier_unit(staged, frame, k, final_time)))
        });
        Self {
            final_time,
            states: Series::of_unknowns(staged, frame, x, staged.states.clone()),
            controls: Series::of_unknowns(staged, frame, x, staged.controls.clone()),
            costates: Series(costates.collect()),
            multipliers: Series(multipliers.collect()),
        }
    }

    pub(super) fn check_fits(&self, staged: &Staged) -> Result<()> {
        for (kind, series, unknowns) in
            [("state", &self.states, &staged.states), ("control", &self.controls, &staged.controls)]
        {
            if let Some(unknown) =
                staged.unknowns[unknowns.clone()].iter().find(|unknown| series.usable(&unknown.name).is_none())
            {
                return Err(Error::invalid(format!("the warm start has no values for the {kind} `{}`", unknown.name)));
            }
        }
        Ok(())
    }

    /// The same course in `frame`, interpolated in the share of the horizon that has passed, from `initial` states.
    pub(super) fn lifted(&self, staged: &Staged, frame: Frame, initial: &[f64]) -> Point {
        let (layout, measures) = (&frame.layout, &frame.scales.unknowns);
        let mut x = zeros(layout.size());
        let mut write = |series: &Series, name: &str, timing, column: Column, scale: &dyn Fn(f64) -> f64| {
            let values = resampled(series.usable(name).unwrap_or(&[0.0]), timing, column.count);
            for (index, value) in column.indices().zip(values) {
                x[index] = scale(value);
            }
        };
        for (i, unknown) in staged.states.clone().enumerate() {
            let (name, unit) = (&staged.unknowns[unknown].name, staged.sign * frame.costate_unit(staged, i));
            write(&self.states, name, Timing::Nodes, layout.unknowns[unknown], &|value| {
                measures[unknown].scaled(value)
            });
            write(&self.costates, name, Timing::Nodes, layout.costates[i], &|value| value / unit);
        }
        for unknown in staged.controls.clone() {
            let (name, column) = (&staged.unknowns[unknown].name, layout.unknowns[unknown]);
            write(&self.controls, name, Timing::StepsWithJumps, column, &|value| measures[unknown].scaled(value));
        }
        let final_time = match staged.duration {
            Duration::Fixed(time) => time,
            Duration::Free(unknown) => {
                self.final_time.max(staged.unknowns[unknown].min).min(staged.unknowns[unknown].max)
            }
        };
        for (k, row) in staged.rows.iter().enumerate() {
            let unit = multiplier_unit(staged, &frame, k, final_time);
            write(&self.multipliers, &row.constraint.name, Timing::Steps, layout.rows[k], &|value| value / unit);
        }
        if let Duration::Free(unknown) = staged.duration {
            x[layout.unknowns[unknown].first] = measures[unknown].scaled(final_time);
        }
        for (unknown, &initial) in staged.states.clone().zip(initial) {
            x[layout.unknowns[unknown].first] = measures[unknown].scaled(initial);
        }
        frame.clamp(staged, &mut x);
        Point { frame, x }
    }
}

/// A path constraint's multiplier is reported as a rate in time.
fn multiplier_unit(staged: &Staged, frame: &Frame, row: usize, final_time: f64) -> f64 {
    frame.multiplier_unit(row) / if staged.rows[row].constraint.place == Place::End { 1.0 } else { final_time }
}

/// The difference between the greatest and the least of some values.
pub(super) fn range_of(values: &[f64]) -> f64 {
    let (low, high) = Column { first: 0, stride: 1, count: values.len() }.extremes(values);
    high - low
}

fn resampled(values: &[f64], timing: Timing, count: usize) -> impl Iterator<Item = f64> {
    let last = values.len() - 1;
    let jump = if timing == Timing::StepsWithJumps { 0.2 * range_of(values) } else { f64::INFINITY };
    let (pace, lead) = if timing == Timing::Nodes {
        (last as f64 / (count - 1) as f64, 0.0)
    } else {
        (values.len() as f64 / count as f64, 0.5)
    };
    (0..count).map(move |k| {
        let position = ((k as f64 + lead) * pace - lead).max(0.0);
        let below = (position as usize).min(last);
        let (from, to, along) = (values[below], values[last.min(below + 1)], position - below as f64);
        match along {
            _ if (to - from).abs() <= jump => from + along * (to - from),
            ..=0.5 => from,
            _ => to,
        }
    })
}
