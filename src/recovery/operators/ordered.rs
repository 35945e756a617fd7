//! An operator with its columns in another order, which puts those of each group side by side.

use crate::linalg::{Columns, LinearOperator, Symmetric, zeros};

pub struct Ordered<'a> {
    inner: &'a mut dyn Columns,
    /// The inner column that stands at each place.
    order: &'a [usize],
    wide: Vec<f64>,
    columns: Vec<usize>,
}

impl<'a> Ordered<'a> {
    pub fn new(inner: &'a mut dyn Columns, order: &'a [usize]) -> Self {
        Self { inner, order, wide: zeros(order.len()), columns: Vec::with_capacity(order.len()) }
    }

    fn translate(&mut self, columns: &[usize]) {
        self.columns.clear();
        self.columns.extend(columns.iter().map(|&place| self.order[place]));
    }
}

impl LinearOperator for Ordered<'_> {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        for (&j, &x) in self.order.iter().zip(x) {
            self.wide[j] = x;
        }
        self.inner.apply(&self.wide, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.inner.apply_adjoint(r, &mut self.wide);
        for (&j, out) in self.order.iter().zip(out) {
            *out = self.wide[j];
        }
    }
}

impl Columns for Ordered<'_> {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.translate(columns);
        self.inner.apply_on(&self.columns, x, out);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.translate(columns);
        self.inner.adjoint_on(&self.columns, r, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        self.translate(columns);
        self.inner.extend_gram(&self.columns, known, gram);
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        self.inner.gram_cost(width)
    }

    fn column_energy(&mut self, column: usize) -> Option<f64> {
        self.inner.column_energy(self.order[column])
    }
}
