//! Vector kernels, linear operators and factorisations.

mod cholesky;
mod dense;
mod gram;
mod lu;
mod operator;
mod sparse;
mod sparse_factors;
mod square;
mod symmetric;
mod threads;
mod vector;

pub(crate) use cholesky::Cholesky;
pub(crate) use dense::Dense;
pub use operator::LinearOperator;
pub(crate) use operator::{Columns, MatrixFree};
pub(crate) use sparse::Sparse;
pub(crate) use square::{Place, Square};
pub(crate) use symmetric::Symmetric;
pub(crate) use threads::with_threads_awake;
pub(crate) use vector::*;

/// Serialises a vector as a plain list, without nalgebra's shape.
pub(crate) fn as_list<S: serde::Serializer>(vector: &nalgebra::DVector<f64>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(vector)
}
