//! A ridge, as further rows that measure each unknown to be zero.

use crate::linalg::{Columns, LinearOperator, Symmetric, add_scaled, assign};

pub struct Ridged<'a> {
    pub inner: &'a mut dyn Columns,
    /// The root of the ridge.
    pub weight: f64,
}

impl LinearOperator for Ridged<'_> {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.inner.shape();
        (rows + columns, columns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let (measured, added) = out.split_at_mut(self.inner.shape().0);
        self.inner.apply(x, measured);
        assign(added, [x], |[x]| self.weight * x);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        let (measured, added) = r.split_at(self.inner.shape().0);
        self.inner.apply_adjoint(measured, out);
        add_scaled(out, self.weight, added);
    }
}

impl Columns for Ridged<'_> {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        let (measured, added) = out.split_at_mut(self.inner.shape().0);
        self.inner.apply_on(columns, x, measured);
        added.fill(0.0);
        for (&j, x) in columns.iter().zip(x) {
            added[j] = self.weight * x;
        }
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        let (measured, added) = r.split_at(self.inner.shape().0);
        self.inner.adjoint_on(columns, measured, out);
        for (&j, out) in columns.iter().zip(out) {
            *out += self.weight * added[j];
        }
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        self.inner.extend_gram(columns, known, gram);
        for slot in known..columns.len() {
            gram.column_mut(slot)[slot] += self.weight * self.weight;
        }
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        self.inner.gram_cost(width)
    }

    fn column_energy(&mut self, column: usize) -> Option<f64> {
        Some(self.inner.column_energy(column)? + self.weight * self.weight)
    }
}
