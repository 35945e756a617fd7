//! How a model's options change the operator, the measurements and the norm that the engine sees.

use std::ops::Range;

use crate::engine::sets::{L1, Level};
use crate::error::{Error, Result};
use crate::linalg::{Columns, with_threads_awake};
use crate::recovery::operators::{Centred, Ordered, Ridged, centre};
use crate::recovery::{Extent, Groups, Model};

#[derive(Clone)]
pub struct Recipe {
    pub intercept: bool,
    pub ridge: f64,
    /// The coefficient at each of the engine's coordinates, if there are groups.
    order: Option<Vec<usize>>,
    /// In the engine's order. Its level means nothing.
    pub set: L1,
}

/// The coefficients in the order of their groups, and where each group starts. `None` if each is a group of its own.
fn grouped(model: &Model, extent: Extent) -> Option<(Vec<usize>, Vec<usize>)> {
    if model.groups.is_none() && !extent.is_complex() && !(model.joint && extent.channels > 1) {
        return None;
    }
    let label = |&j: &usize| {
        let within = match (&model.groups, j % extent.plane()) {
            (None, k) => k as i64,
            (Some(Groups::Size(size)), k) => (k / size) as i64,
            (Some(Groups::Labels(labels)), k) => labels[k],
        };
        (if model.joint { 0 } else { j / extent.channel() }, within)
    };
    let mut order: Vec<usize> = (0..extent.size()).collect();
    order.sort_by_cached_key(label);
    let mut starts = vec![0];
    for group in order.chunk_by(|a, b| label(a) == label(b)) {
        starts.push(starts[starts.len() - 1] + group.len());
    }
    (starts.len() <= order.len()).then_some((order, starts))
}

impl Recipe {
    /// `extent` is that of the coefficients, and `channels` are the rows of each channel.
    pub fn new(model: &Model, extent: Extent, operator: &mut dyn Columns, channels: &[Range<usize>]) -> Result<Self> {
        let mut weights =
            model.weights.as_ref().map(|weights| Vec::from_iter(weights.iter().copied().cycle().take(extent.size())));
        if model.standardize {
            let mut centred;
            let mut operator: &mut dyn Columns = operator;
            if model.intercept {
                centred = Centred::new(operator, channels);
                operator = &mut centred;
            }
            let unknown =
                || Error::invalid("`standardize` needs the size of each column, which this operator does not give");
            for (j, weight) in weights.get_or_insert_with(|| vec![1.0; extent.size()]).iter_mut().enumerate() {
                let energy = operator.column_energy(j).ok_or_else(|| unknown().at(&["model", "standardize"]))?;
                *weight *=
                    if energy > 0.0 { (energy / channels[j / extent.channel()].len() as f64).sqrt() } else { 1.0 };
            }
        }
        let (order, starts) = grouped(model, extent).unzip();
        let mut set = L1 { weights: None, starts, ..L1::new(Level::Radius(0.0), model.nonnegative) };
        if let (Some(weights), Some(order)) = (&mut weights, &order) {
            let of_group = |span: Range<usize>| {
                let squares: f64 = order[span.clone()].iter().map(|&j| weights[j].powi(2)).sum();
                std::iter::repeat_n((squares / span.len() as f64).sqrt(), span.len())
            };
            *weights = set.spans(order.len()).flat_map(of_group).collect();
        }
        set.weights = weights;
        Ok(Self { intercept: model.intercept, ridge: model.ridge, order, set })
    }

    /// Runs `work` on the operator and the measurements as the engine sees them.
    pub fn apply<T>(
        &self,
        operator: &mut dyn Columns,
        measurements: &[f64],
        channels: &[Range<usize>],
        work: impl FnOnce(&mut dyn Columns, &[f64]) -> T,
    ) -> T {
        let (mut centred, mut ridged, mut ordered);
        let mut operator: &mut dyn Columns = operator;
        let mut y = measurements.to_vec();
        let (rows, columns) = operator.shape();
        if self.intercept {
            centre(&mut y, channels);
            centred = Centred::new(operator, channels);
            operator = &mut centred;
        }
        if self.ridge > 0.0 {
            y.resize(rows + columns, 0.0);
            ridged = Ridged { inner: operator, weight: self.ridge.sqrt() };
            operator = &mut ridged;
        }
        if let Some(order) = &self.order {
            ordered = Ordered::new(operator, order);
            operator = &mut ordered;
        }
        with_threads_awake(rows * columns, || work(operator, &y))
    }

    /// The engine's point for some coefficients.
    pub fn point(&self, coefficients: Vec<f64>) -> Vec<f64> {
        match &self.order {
            Some(order) => order.iter().map(|&j| coefficients[j]).collect(),
            None => coefficients,
        }
    }

    pub fn coefficients(&self, point: &[f64]) -> Vec<f64> {
        let mut coefficients = point.to_vec();
        for (&j, &value) in self.order.iter().flatten().zip(point) {
            coefficients[j] = value;
        }
        coefficients
    }
}
