//! Intercepts that are never stored: the columns are centred on the fly, so a sparse matrix stays sparse.

use std::ops::Range;

use crate::linalg::{Columns, LinearOperator, Symmetric, sum_over, update};

/// What centring leaves of a column's square below this share of it is rounding: the column is constant.
const ROUNDING: f64 = 1e-14;

pub fn mean(values: &[f64]) -> f64 {
    sum_over([values], |[value]| value) / values.len() as f64
}

/// Subtracts the mean of each of the `channels`.
pub fn centre(values: &mut [f64], channels: &[Range<usize>]) {
    for rows in channels {
        let mean = mean(&values[rows.clone()]);
        update(&mut values[rows.clone()], [], |value, []| value - mean);
    }
}

pub struct Centred<'a> {
    inner: &'a mut dyn Columns,
    /// The rows of each channel. Each has an equal share of the columns, which reach no other rows.
    channels: &'a [Range<usize>],
    pub means: Vec<f64>,
    centred: Vec<f64>,
}

impl<'a> Centred<'a> {
    pub fn new(inner: &'a mut dyn Columns, channels: &'a [Range<usize>]) -> Self {
        let centred = Vec::from_iter(channels.iter().flat_map(|rows| rows.clone().map(|_| 1.0 / rows.len() as f64)));
        let mut means = vec![0.0; inner.shape().1];
        inner.apply_adjoint(&centred, &mut means);
        Self { inner, channels, means, centred }
    }

    fn channel(&self, column: usize) -> usize {
        column * self.channels.len() / self.means.len()
    }

    /// Keeps a centred copy of `r`.
    fn hold(&mut self, r: &[f64]) {
        self.centred.copy_from_slice(r);
        centre(&mut self.centred, self.channels);
    }
}

impl LinearOperator for Centred<'_> {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.inner.apply(x, out);
        centre(out, self.channels);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.hold(r);
        self.inner.apply_adjoint(&self.centred, out);
    }
}

impl Columns for Centred<'_> {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.inner.apply_on(columns, x, out);
        centre(out, self.channels);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.hold(r);
        self.inner.adjoint_on(columns, &self.centred, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        self.inner.extend_gram(columns, known, gram);
        let width = self.means.len() / self.channels.len();
        for (slot, &j) in columns.iter().enumerate().skip(known) {
            let channel = self.channel(j);
            let weight = self.channels[channel].len() as f64 * self.means[j];
            let own = channel * width..(channel + 1) * width;
            for (entry, &i) in gram.column_mut(slot)[..=slot].iter_mut().zip(columns).filter(|(_, i)| own.contains(i)) {
                *entry -= weight * self.means[i];
            }
        }
    }

    fn estimate_adjoint(&mut self, r: &[f64], out: &mut [f64], errors: &mut [f64]) -> bool {
        self.hold(r);
        self.inner.estimate_adjoint(&self.centred, out, errors)
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        self.inner.gram_cost(width)
    }

    fn column_energy(&mut self, column: usize) -> Option<f64> {
        let whole = self.inner.column_energy(column)?;
        let rest = whole - self.channels[self.channel(column)].len() as f64 * self.means[column].powi(2);
        Some(if rest > ROUNDING * whole { rest } else { 0.0 })
    }
}
