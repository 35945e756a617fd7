//! Small operators that are made of others, or of nothing.

use super::Transform;
use crate::linalg::{LinearOperator, add_scaled, zeros};

pub struct Samples {
    pub positions: Vec<usize>,
    pub length: usize,
}

impl LinearOperator for Samples {
    fn shape(&self) -> (usize, usize) {
        (self.positions.len(), self.length)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        for (out, &i) in out.iter_mut().zip(&self.positions) {
            *out = x[i];
        }
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for (r, &i) in r.iter().zip(&self.positions) {
            out[i] += r;
        }
    }
}

/// An operator on the signal that some coefficients make.
pub struct InBasis {
    inner: Box<dyn LinearOperator>,
    transform: Transform,
    signal: Vec<f64>,
}

impl InBasis {
    pub fn new(inner: Box<dyn LinearOperator>, transform: Transform) -> Self {
        Self { signal: zeros(transform.sizes().0), inner, transform }
    }
}

impl LinearOperator for InBasis {
    fn shape(&self) -> (usize, usize) {
        (self.inner.shape().0, self.transform.sizes().1)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.transform.synthesise(x, &mut self.signal);
        self.inner.apply(&self.signal, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.inner.apply_adjoint(r, &mut self.signal);
        self.transform.analyse(&self.signal, out);
    }
}

/// A complex operator from its real and its imaginary part. A vector is its real parts, and then any imaginary ones.
pub struct ComplexPair {
    parts: [Box<dyn LinearOperator>; 2],
    /// Of the signal: 1 or 2.
    signal_parts: usize,
    product: Vec<f64>,
}

impl ComplexPair {
    pub fn new(parts: [Box<dyn LinearOperator>; 2], signal_parts: usize) -> Self {
        let (rows, columns) = parts[0].shape();
        Self { parts, signal_parts, product: zeros(rows.max(columns)) }
    }

    /// For each block of the real matrix: its part of the measurements and of the signal, its operator, and its sign.
    fn blocks(&self) -> impl Iterator<Item = (usize, usize, usize, f64)> + use<> {
        [(0, 0, 0, 1.0), (1, 0, 1, 1.0), (0, 1, 1, -1.0), (1, 1, 0, 1.0)].into_iter().take(2 * self.signal_parts)
    }
}

impl LinearOperator for ComplexPair {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.parts[0].shape();
        (2 * rows, self.signal_parts * columns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let (rows, columns) = self.parts[0].shape();
        out.fill(0.0);
        for (measured, unknown, part, sign) in self.blocks() {
            self.parts[part].apply(&x[unknown * columns..][..columns], &mut self.product[..rows]);
            add_scaled(&mut out[measured * rows..][..rows], sign, &self.product);
        }
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        let (rows, columns) = self.parts[0].shape();
        out.fill(0.0);
        for (measured, unknown, part, sign) in self.blocks() {
            self.parts[part].apply_adjoint(&r[measured * rows..][..rows], &mut self.product[..columns]);
            add_scaled(&mut out[unknown * columns..][..columns], sign, &self.product);
        }
    }
}
