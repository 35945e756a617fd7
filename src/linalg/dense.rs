//! Products with a dense, column-major matrix.

use nalgebra::DMatrix;

use super::threads::in_pieces;
use super::{Columns, LinearOperator, Stored, Symmetric, add_columns, dot, dots, gram, room_for};

/// One pass over the matrix serves this many residuals.
const TOGETHER: usize = 8;
/// Their products with this many columns are kept on the stack.
const STRETCH: usize = 512;
/// A Gram matrix gains this many columns in the time of one pair of products.
const GRAM_SPEED: f64 = 24.0;

pub(crate) struct Dense(pub Stored);

impl Dense {
    pub fn new(matrix: DMatrix<f64>) -> Self {
        Self(Stored::Owned(matrix))
    }

    fn column(&self, j: usize) -> &[f64] {
        &self.0.as_slice()[j * self.0.nrows()..][..self.0.nrows()]
    }

    fn combine(&self, column_at: impl Fn(usize) -> usize + Sync, x: &[f64], out: &mut [f64]) {
        let work = out.len() * x.iter().filter(|x| **x != 0.0).count();
        in_pieces(out, 8, work, |row, out| {
            out.fill(0.0);
            add_columns(out, x.iter().enumerate().map(|(k, &x)| (x, &self.column(column_at(k))[row..])));
        });
    }

    fn correlate(&self, column_at: impl Fn(usize) -> usize + Sync, r: &[f64], out: &mut [f64]) {
        in_pieces(out, 4, out.len() * r.len(), |first, out| {
            let (fours, rest) = out.as_chunks_mut::<4>();
            for (k, four) in fours.iter_mut().enumerate() {
                [*four] = dots([r], std::array::from_fn(|j| self.column(column_at(first + 4 * k + j))));
            }
            for (k, out) in rest.iter_mut().enumerate() {
                *out = dot(r, self.column(column_at(first + 4 * fours.len() + k)));
            }
        });
    }
}

impl LinearOperator for Dense {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.combine(|k| k, x, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.correlate(|k| k, r, out);
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        Some(dot(self.column(i), self.column(j)))
    }
}

impl Columns for Dense {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.combine(|k| columns[k], x, out);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.correlate(|k| columns[k], r, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        gram::extend(gram, known, |slot| self.column(columns[slot]));
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        width as f64 / GRAM_SPEED
    }

    /// Reads the matrix once for every [`TOGETHER`] residuals.
    fn adjoint_of_each(&mut self, residuals: &[f64], out: &mut [f64]) {
        let (rows, columns) = self.shape();
        for (residuals, out) in residuals.chunks(TOGETHER * rows).zip(out.chunks_mut(TOGETHER * columns)) {
            let count = residuals.len() / rows;
            let residual = |k: usize| &residuals[k.min(count - 1) * rows..][..rows];
            for first in (0..columns).step_by(STRETCH) {
                let width = STRETCH.min(columns - first);
                let mut sums = [0.0; STRETCH * TOGETHER];
                let sums = &mut sums[..width.next_multiple_of(4) * TOGETHER];
                in_pieces(sums, 4 * TOGETHER, width * rows * count, |offset, sums| {
                    for (j, sums) in (first + offset / TOGETHER..).step_by(4).zip(sums.chunks_mut(4 * TOGETHER)) {
                        let four: [_; 4] = std::array::from_fn(|k| self.column((j + k).min(columns - 1)));
                        for k in (0..count).step_by(2) {
                            let [upper, lower] = dots([residual(k), residual(k + 1)], four);
                            for (c, sums) in sums.chunks_mut(TOGETHER).enumerate() {
                                sums[k..k + 2].copy_from_slice(&[upper[c], lower[c]]);
                            }
                        }
                    }
                });
                for (j, sums) in (first..columns).zip(sums.chunks(TOGETHER)) {
                    for (k, sum) in sums[..count].iter().enumerate() {
                        out[k * columns + j] = *sum;
                    }
                }
            }
        }
    }

    fn matrix(&self) -> Option<&Stored> {
        Some(&self.0)
    }

    fn copy_rows(&self, rows: &[usize]) -> Option<Box<dyn Columns>> {
        let mut entries = room_for(rows.len() * self.0.ncols());
        for j in 0..self.0.ncols() {
            let column = self.column(j);
            entries.extend(rows.iter().map(|&i| column[i]));
        }
        Some(Box::new(Self::new(DMatrix::from_vec(rows.len(), self.0.ncols(), entries))))
    }
}
