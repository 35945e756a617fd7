//! A tall least-squares problem as a small one with the same misfits, by way of the products of its columns.

use faer::linalg::matmul::triangular::{BlockStructure, matmul};
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::dot;

/// The rows of each set that are gathered for one product.
const DEPTH: usize = 256;
/// The rows are cut into at most this many shares, whatever the number of threads.
const MAX_SHARES: usize = 8;
/// What is left of a column's square below this share of it is rounding.
const ROUNDING: f64 = 1e-13;

/// The products of some columns, and of a last column of ones, over a set of rows. Only the lower triangle is kept.
#[derive(Clone)]
pub(crate) struct Moments(DMatrix<f64>);

impl Moments {
    /// One for each of `count` sets, where `sets` says which of them each row is in. Each column loses its shift.
    pub fn of_sets(columns: &[&[f64]], shifts: &[f64], sets: &[usize], count: usize) -> Vec<Self> {
        let size = columns.len() + 1;
        // Each share has sums of its own, which should take less room than its rows do.
        let share_count = (sets.len() / (2 * count * size)).clamp(2, MAX_SHARES);
        let each = sets.len().div_ceil(share_count);
        let share = |(k, sets): (usize, &[usize])| {
            let mut sums = vec![Self(DMatrix::zeros(size, size)); count];
            let mut rows = Vec::new();
            let mut block = Vec::new();
            for (first, sets) in (k * each..).step_by(count * DEPTH).zip(sets.chunks(count * DEPTH)) {
                for (set, sum) in sums.iter_mut().enumerate() {
                    rows.clear();
                    rows.extend((first..).zip(sets).filter(|(_, own)| **own == set).map(|(row, _)| row));
                    block.clear();
                    for (column, shift) in columns.iter().zip(shifts) {
                        block.extend(rows.iter().map(|&row| column[row] - shift));
                    }
                    block.resize(rows.len() * size, 1.0);
                    sum.add_rows(MatRef::from_column_major_slice(&block, rows.len(), size));
                }
            }
            sums
        };
        let shares: Vec<Vec<Self>> = sets.par_chunks(each).enumerate().map(share).collect();
        (0..count).map(|set| Self::sum(shares.iter().map(|share| &share[set]))).collect()
    }

    fn add_rows(&mut self, rows: MatRef<'_, f64>) {
        use BlockStructure::{Rectangular, TriangularLower};
        let sum = MatMut::from_column_major_slice_mut(self.0.as_mut_slice(), rows.ncols(), rows.ncols());
        matmul(sum, TriangularLower, Accum::Add, rows.transpose(), Rectangular, rows, Rectangular, 1.0, Par::Seq);
    }

    /// Of at least one part.
    pub fn sum<'a>(parts: impl Iterator<Item = &'a Self>) -> Self {
        Self(parts.map(|part| &part.0).sum())
    }

    fn width(&self) -> usize {
        self.0.ncols() - 1
    }

    pub fn rows(&self) -> f64 {
        self.0[(self.width(), self.width())]
    }

    pub fn means(&self) -> DVector<f64> {
        DVector::from_fn(self.width(), |j, _| self.0[(self.width(), j)] / self.rows())
    }

    /// An upper triangle whose columns have the same products as these do, once each has lost its `centre`.
    pub fn root(&self, centre: &DVector<f64>) -> DMatrix<f64> {
        let (width, rows) = (self.width(), self.rows());
        let means = self.means();
        let offsets = &means - centre;
        let product = |i: usize, j: usize| self.0[(j, i)] + rows * (offsets[i] * offsets[j] - means[i] * means[j]);
        let mut root = vec![0.0; width * width];
        for j in (0..width).filter(|&j| product(j, j) > ROUNDING * self.0[(j, j)]) {
            let (before, column) = root.split_at_mut(j * width);
            for (i, earlier) in before.chunks_exact(width).enumerate().filter(|(i, earlier)| earlier[*i] > 0.0) {
                column[i] = (product(i, j) - dot(&earlier[..i], &column[..i])) / earlier[i];
            }
            let rest = product(j, j) - dot(&column[..j], &column[..j]);
            column[j] = if rest > ROUNDING * self.0[(j, j)] { rest.sqrt() } else { 0.0 };
        }
        DMatrix::from_vec(width, width, root)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_root_has_the_products_of_its_rows_even_with_equal_and_constant_columns() {
        let wave = |i: usize, j: usize| ((i * i + 7 * j * i) as f64).sin() + 3.0;
        let a = DMatrix::from_fn(3001, 6, |i, j| if j == 2 { 1.5 } else { wave(i, j % 3) });
        let sets = Vec::from_iter((0..3001).map(|row| row * row % 7 % 3));
        let moments = Moments::of_sets(&Vec::from_iter(a.as_slice().chunks(3001)), &[1.0; 6], &sets, 3);
        for (set, own) in moments.iter().enumerate() {
            let centre = moments[0].means();
            let rows = a.select_rows(&Vec::from_iter((0..3001).filter(|&row| sets[row] == set)));
            let (centred, root) = (rows.map_with_location(|_, j, value| value - 1.0 - centre[j]), own.root(&centre));
            assert!((root.tr_mul(&root) - centred.tr_mul(&centred)).amax() < 1e-8);
        }
    }
}
