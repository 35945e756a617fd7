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
    // Scales the rows, and then the columns.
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
    /// The row of each pivot, and the pivot of each row.
    rows: Vec<usize>,
    positions: Vec<usize>,
    scratch: MemBuffer,
}

impl Lu {
    pub fn new(size: usize) -> Self {
        let needed = factor::lu_in_place_scratch::<usize, f64>(size, size, Par::Seq, Default::default());
        let scratch = MemBuffer::new(needed.or(solve::solve_in_place_scratch::<usize, f64>(size, 1, Par::Seq)));
        Self { matrix: DMatrix::zeros(size, size), rows: vec![0; size], positions: vec![0; size], scratch }
    }

    /// False if the matrix is singular.
    pub fn factor(&mut self) -> bool {
        let size = self.matrix.nrows();
        let stack = MemStack::new(&mut self.scratch);
        let view = MatMut::from_column_major_slice_mut(self.matrix.as_mut_slice(), size, size);
        factor::lu_in_place(view, &mut self.rows, &mut self.positions, Par::Seq, stack, Default::default());
        (0..size).all(|k| self.matrix[(k, k)].is_normal())
    }

    /// The row that was the k-th pivot's.
    pub fn row_at(&self, k: usize) -> usize {
        self.rows[k]
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let size = rhs.len();
        let factors = MatRef::from_column_major_slice(self.matrix.as_slice(), size, size);
        let order = PermRef::new_checked(&self.rows, &self.positions, size);
        let column = MatMut::from_column_major_slice_mut(rhs, size, 1);
        solve::solve_in_place(factors, factors, order, column, Par::Seq, MemStack::new(&mut self.scratch));
    }
}
