//! How a signal is measured, and the operator from its coefficients to the measurements.

use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::CscMatrix;

use super::basis::{Basis, Transform};
use super::convolution::Convolution;
use super::cosines::SampledCosines;
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::{Columns, Dense, LinearOperator, MatrixFree, Sparse, all_finite, zeros};

/// The linear map A from a signal to its measurements.
pub struct Sensing(Kind);

enum Kind {
    Dense(DMatrix<f64>),
    Sparse(CscMatrix<f64>),
    Convolution(Vec<f64>, usize),
    Samples(Vec<usize>, usize),
    Custom(Box<dyn LinearOperator>),
}

impl Sensing {
    /// A matrix with one row for each measurement.
    pub fn dense(matrix: DMatrix<f64>) -> Self {
        Self(Kind::Dense(matrix))
    }

    /// A sparse matrix with one row for each measurement.
    pub fn sparse(matrix: CscMatrix<f64>) -> Self {
        Self(Kind::Sparse(matrix))
    }

    /// Convolution of a signal of `length` samples with a centred kernel, to as many measurements.
    pub fn convolution(kernel: &DVector<f64>, length: usize) -> Self {
        Self(Kind::Convolution(kernel.as_slice().to_vec(), length))
    }

    /// The samples at `positions`, counted from 0, of a signal of `length` samples.
    pub fn samples(positions: Vec<usize>, length: usize) -> Self {
        Self(Kind::Samples(positions, length))
    }

    /// An operator of your own.
    pub fn custom(operator: impl LinearOperator + 'static) -> Self {
        Self(Kind::Custom(Box::new(operator)))
    }

    /// The numbers of measurements and of samples in the signal.
    pub fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Kind::Dense(matrix) => matrix.shape(),
            Kind::Sparse(matrix) => (matrix.nrows(), matrix.ncols()),
            Kind::Convolution(_, length) => (*length, *length),
            Kind::Samples(positions, length) => (positions.len(), *length),
            Kind::Custom(operator) => operator.shape(),
        }
    }

    pub(super) fn validate(&self) -> Result<()> {
        let (rows, columns) = self.shape();
        limits::LENGTH.check(rows.max(columns))?;
        let fault = match &self.0 {
            _ if rows == 0 || columns == 0 => "there are no measurements, or no unknowns",
            Kind::Dense(matrix) if !all_finite(matrix.as_slice()) => "the matrix has an entry that is not finite",
            Kind::Sparse(matrix) if !all_finite(matrix.values()) => "the matrix has an entry that is not finite",
            Kind::Convolution(kernel, _) if kernel.is_empty() || !all_finite(kernel) => {
                "the kernel needs finite entries"
            }
            Kind::Samples(positions, _) if positions.iter().any(|&position| position >= columns) => {
                "a sample lies outside the signal"
            }
            _ => return Ok(()),
        };
        Err(Error::invalid(fault).at(&["data"]))
    }

    /// A times the basis.
    pub(super) fn into_operator(self, basis: Option<Basis>) -> Box<dyn Columns> {
        let length = self.shape().1;
        let transform = || basis.map(|basis| Transform::new(basis, length));
        let inner: Box<dyn LinearOperator> = match self.0 {
            Kind::Dense(matrix) => return Box::new(Dense(transform().into_iter().fold(matrix, analyse_rows))),
            Kind::Sparse(matrix) if basis.is_none() => return Box::new(Sparse::new(matrix)),
            Kind::Sparse(matrix) => Box::new(Sparse::new(matrix)),
            Kind::Convolution(kernel, _) => Box::new(Convolution::new(kernel, length)),
            Kind::Samples(positions, _) if basis == Some(Basis::Dct) => {
                return Box::new(SampledCosines::new(positions, length));
            }
            Kind::Samples(positions, _) => Box::new(Samples { positions, length }),
            Kind::Custom(operator) => operator,
        };
        match transform() {
            Some(transform) => Box::new(MatrixFree::new(InBasis { inner, transform, signal: zeros(length) })),
            None => Box::new(MatrixFree::new(inner)),
        }
    }

    pub(super) fn positions(&self) -> Option<&[usize]> {
        if let Kind::Samples(positions, _) = &self.0 { Some(positions) } else { None }
    }
}

fn analyse_rows(mut matrix: DMatrix<f64>, mut transform: Transform) -> DMatrix<f64> {
    for mut row in matrix.row_iter_mut() {
        let mut copy = row.clone_owned();
        transform.analyse(copy.as_mut_slice());
        row.copy_from(&copy);
    }
    matrix
}

struct Samples {
    positions: Vec<usize>,
    length: usize,
}

impl LinearOperator for Samples {
    fn shape(&self) -> (usize, usize) {
        (self.positions.len(), self.length)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        out.iter_mut().zip(&self.positions).for_each(|(out, &i)| *out = x[i]);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        r.iter().zip(&self.positions).for_each(|(r, &i)| out[i] += r);
    }
}

struct InBasis {
    inner: Box<dyn LinearOperator>,
    transform: Transform,
    signal: Vec<f64>,
}

impl LinearOperator for InBasis {
    fn shape(&self) -> (usize, usize) {
        self.inner.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.signal.copy_from_slice(x);
        self.transform.synthesise(&mut self.signal);
        self.inner.apply(&self.signal, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.inner.apply_adjoint(r, out);
        self.transform.analyse(out);
    }
}
