//! An intercept that is never stored: the columns are centred on the fly, so a sparse matrix stays sparse.

use std::ops::DerefMut;

use crate::linalg::{Columns, LinearOperator, Symmetric, dot, sum_over};

pub(super) fn mean(values: &[f64]) -> f64 {
    sum_over([values], |[value]| value) / values.len() as f64
}

/// Subtracts the mean, and returns it.
pub(super) fn centre(values: &mut [f64]) -> f64 {
    let mean = mean(values);
    values.iter_mut().for_each(|value| *value -= mean);
    mean
}

pub(super) struct Centred<O> {
    inner: O,
    means: Vec<f64>,
    centred: Vec<f64>,
}

impl<O: DerefMut<Target: Columns>> Centred<O> {
    pub fn new(mut inner: O) -> Self {
        let (rows, columns) = inner.shape();
        let (mut means, centred) = (vec![0.0; columns], vec![1.0 / rows as f64; rows]);
        inner.apply_adjoint(&centred, &mut means);
        Self { inner, means, centred }
    }

    /// The mean of Ax before centring.
    pub fn offset(&self, x: &[f64]) -> f64 {
        dot(&self.means, x)
    }

    fn hold(&mut self, r: &[f64]) {
        self.centred.copy_from_slice(r);
        centre(&mut self.centred);
    }
}

impl<O: DerefMut<Target: Columns> + Send> LinearOperator for Centred<O> {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.inner.apply(x, out);
        centre(out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.hold(r);
        self.inner.apply_adjoint(&self.centred, out);
    }
}

impl<O: DerefMut<Target: Columns> + Send> Columns for Centred<O> {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.inner.apply_on(columns, x, out);
        centre(out);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.hold(r);
        self.inner.adjoint_on(columns, &self.centred, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        self.inner.extend_gram(columns, known, gram);
        for (slot, &j) in columns.iter().enumerate().skip(known) {
            let weight = self.centred.len() as f64 * self.means[j];
            gram.column_mut(slot)[..=slot]
                .iter_mut()
                .zip(columns)
                .for_each(|(entry, &i)| *entry -= weight * self.means[i]);
        }
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        self.inner.gram_cost(width)
    }

    fn column_energy(&mut self, column: usize) -> Option<f64> {
        let whole = self.inner.column_energy(column)?;
        let rest = whole - self.centred.len() as f64 * self.means[column].powi(2);
        // What a constant column leaves is rounding.
        Some(if rest > 1e-14 * whole { rest } else { 0.0 })
    }
}
