//! Some rows of an operator that cannot be copied, and that others use too.

use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::linalg::{Columns, LinearOperator, Symmetric, gram_by_products, zeros};

pub struct SomeRows<'a, 'o> {
    whole: &'a Mutex<&'o mut dyn Columns>,
    rows: &'a [usize],
    columns: usize,
    /// An entry for each row of the whole, and for each of these rows.
    image: Vec<f64>,
    own_image: Vec<f64>,
}

impl<'a, 'o> SomeRows<'a, 'o> {
    pub fn new(whole: &'a Mutex<&'o mut dyn Columns>, rows: &'a [usize]) -> Self {
        let (all, columns) = whole.lock().unwrap_or_else(PoisonError::into_inner).shape();
        Self { whole, rows, columns, image: zeros(all), own_image: zeros(rows.len()) }
    }

    fn whole(&self) -> MutexGuard<'a, &'o mut dyn Columns> {
        self.whole.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn gather(&self, out: &mut [f64]) {
        for (out, &i) in out.iter_mut().zip(self.rows) {
            *out = self.image[i];
        }
    }

    fn spread(&mut self, r: &[f64]) {
        self.image.fill(0.0);
        for (r, &i) in r.iter().zip(self.rows) {
            self.image[i] = *r;
        }
    }
}

impl LinearOperator for SomeRows<'_, '_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.whole().apply(x, &mut self.image);
        self.gather(out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.spread(r);
        self.whole().apply_adjoint(&self.image, out);
    }
}

impl Columns for SomeRows<'_, '_> {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.whole().apply_on(columns, x, &mut self.image);
        self.gather(out);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.spread(r);
        self.whole().adjoint_on(columns, &self.image, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        let mut image = std::mem::take(&mut self.own_image);
        gram_by_products(self, columns, known, gram, &mut image);
        self.own_image = image;
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        width as f64
    }
}
