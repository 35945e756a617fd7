//! A dense LU factorisation that reuses its storage.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::{factor, solve};
use faer::perm::PermRef;
use faer::{MatMut, MatRef, Par};
use nalgebra::DMatrix;

/// A pivot below this, in a matrix whose rows and columns reach one, is rounding error.
const NO_PIVOT: f64 = 1e-13;

/// The first column of a square matrix that those before it span, if there is one. Units do not matter.
pub(crate) fn dependent_column(mut matrix: DMatrix<f64>) -> Option<usize> {
    for _ in 0..2 {
        matrix.transpose_mut();
        for mut column in matrix.column_iter_mut() {
            column /= column.amax().max(f64::MIN_POSITIVE);
        }
    }
    let mut lu = Lu::new(matrix.nrows());
    lu.matrix = matrix;
    lu.factor();
    lu.matrix.diagonal().iter().position(|pivot| pivot.is_nan() || pivot.abs() < NO_PIVOT)
}

pub(super) struct Lu {
    /// The matrix to factor, and then its factors.
    pub matrix: DMatrix<f64>,
    order: [Vec<usize>; 2],
    scratch: MemBuffer,
}

impl Lu {
    pub fn new(size: usize) -> Self {
        let needed = factor::lu_in_place_scratch::<usize, f64>(size, size, Par::Seq, Default::default());
        let scratch = MemBuffer::new(needed.or(solve::solve_in_place_scratch::<usize, f64>(size, 1, Par::Seq)));
        Self { matrix: DMatrix::zeros(size, size), order: [vec![0; size], vec![0; size]], scratch }
    }

    /// False if the matrix is singular.
    pub fn factor(&mut self) -> bool {
        let (size, [forward, inverse]) = (self.matrix.nrows(), &mut self.order);
        let view = MatMut::from_column_major_slice_mut(self.matrix.as_mut_slice(), size, size);
        factor::lu_in_place(view, forward, inverse, Par::Seq, MemStack::new(&mut self.scratch), Default::default());
        (0..size).all(|k| self.matrix[(k, k)].is_normal())
    }

    /// The row that was the k-th pivot's.
    pub fn row_at(&self, k: usize) -> usize {
        self.order[0][k]
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let (size, stack) = (rhs.len(), MemStack::new(&mut self.scratch));
        let factors = MatRef::from_column_major_slice(self.matrix.as_slice(), size, size);
        let order = PermRef::new_checked(&self.order[0], &self.order[1], size);
        solve::solve_in_place(
            factors,
            factors,
            order,
            MatMut::from_column_major_slice_mut(rhs, size, 1),
            Par::Seq,
            stack,
        );
    }
}
