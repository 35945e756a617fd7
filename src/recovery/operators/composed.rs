//! Small operators: samples, an operator in a basis, and a complex one from two real ones.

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
        Self { signal: zeros(transform.samples()), inner, transform }
    }
}

impl LinearOperator for InBasis {
    fn shape(&self) -> (usize, usize) {
        (self.inner.shape().0, self.transform.coefficients())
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

/// A complex operator, on a signal that has no imaginary parts.
pub struct OnRealSignal {
    inner: Box<dyn LinearOperator>,
    signal: Vec<f64>,
}

impl OnRealSignal {
    pub fn new(inner: Box<dyn LinearOperator>) -> Self {
        Self { signal: zeros(inner.shape().1), inner }
    }
}

impl LinearOperator for OnRealSignal {
    fn shape(&self) -> (usize, usize) {
        (self.inner.shape().0, self.signal.len() / 2)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.signal[..x.len()].copy_from_slice(x);
        self.signal[x.len()..].fill(0.0);
        self.inner.apply(&self.signal, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.inner.apply_adjoint(r, &mut self.signal);
        out.copy_from_slice(&self.signal[..out.len()]);
    }
}

/// One block of the real matrix [Re −Im; Im Re].
pub struct Block {
    pub row: usize,
    pub column: usize,
    pub sign: f64,
}

impl Block {
    /// Those that a signal of some `parts` meets, column by column.
    pub fn all(parts: usize) -> impl Iterator<Item = Self> {
        let block = |row, column| Self { row, column, sign: if row < column { -1.0 } else { 1.0 } };
        (0..parts).flat_map(move |column| [block(0, column), block(1, column)])
    }

    /// The part of the operator that stands in it.
    pub fn of<T>(&self, real: T, imaginary: T) -> T {
        if self.row == self.column { real } else { imaginary }
    }
}

/// A complex operator from its real and its imaginary part. A vector is its real parts, and then any imaginary ones.
pub struct ComplexPair {
    real: Box<dyn LinearOperator>,
    imaginary: Box<dyn LinearOperator>,
    /// Of the signal: 1 or 2.
    signal_parts: usize,
    product: Vec<f64>,
}

impl ComplexPair {
    pub fn new(real: Box<dyn LinearOperator>, imaginary: Box<dyn LinearOperator>, signal_parts: usize) -> Self {
        let (rows, columns) = real.shape();
        Self { real, imaginary, signal_parts, product: zeros(rows.max(columns)) }
    }
}

impl LinearOperator for ComplexPair {
    fn shape(&self) -> (usize, usize) {
        let (rows, columns) = self.real.shape();
        (2 * rows, self.signal_parts * columns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let (rows, columns) = self.real.shape();
        out.fill(0.0);
        for block in Block::all(self.signal_parts) {
            let part = block.of(&mut self.real, &mut self.imaginary);
            part.apply(&x[block.column * columns..][..columns], &mut self.product[..rows]);
            add_scaled(&mut out[block.row * rows..][..rows], block.sign, &self.product);
        }
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        let (rows, columns) = self.real.shape();
        out.fill(0.0);
        for block in Block::all(self.signal_parts) {
            let part = block.of(&mut self.real, &mut self.imaginary);
            part.apply_adjoint(&r[block.row * rows..][..rows], &mut self.product[..columns]);
            add_scaled(&mut out[block.column * columns..][..columns], block.sign, &self.product);
        }
    }
}
