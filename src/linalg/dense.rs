//! Products with a dense, column-major matrix.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::threads::{THREAD_WORK, in_pieces};
use super::{Columns, LinearOperator, Symmetric, add_columns, dot, dots};

/// A Gram matrix is formed in panels of this many columns and rows of A, which stay in the second-level cache while
/// four columns at a time pass through the first.
const PANEL_COLUMNS: usize = 24;
const PANEL_ROWS: usize = 512;

pub(crate) struct Dense(pub DMatrix<f64>);

impl Dense {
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

    /// Adjacent Gram columns, the first of which is column `first`. A tile of three by four fills AVX2's registers.
    fn gram_panel(&self, columns: &[usize], first: usize, panel: &mut [f64]) {
        let (size, rows) = (columns.len(), self.0.nrows());
        let end = first + panel.len() / size;
        panel.fill(0.0);
        for top in (0..rows).step_by(PANEL_ROWS) {
            let piece = |slot: usize| &self.column(columns[slot.min(end - 1)])[top..rows.min(top + PANEL_ROWS)];
            for i in (0..end).step_by(4) {
                let others: [&[f64]; 4] = std::array::from_fn(|k| piece(i + k));
                for (j, three) in (first..).step_by(3).zip(panel.chunks_mut(3 * size)).filter(|(j, _)| j + 3 > i) {
                    for (column, sums) in
                        three.chunks_mut(size).zip(dots::<3, 4>(std::array::from_fn(|k| piece(j + k)), others))
                    {
                        column[i..].iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
                    }
                }
            }
        }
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
        let size = columns.len();
        let job = |(k, panel)| self.gram_panel(columns, known + PANEL_COLUMNS * k, panel);
        if (size - known) * size * self.0.nrows() < 8 * THREAD_WORK {
            gram.columns_mut(known).chunks_mut(PANEL_COLUMNS * size).enumerate().for_each(job);
        } else {
            gram.columns_mut(known).par_chunks_mut(PANEL_COLUMNS * size).enumerate().with_max_len(1).for_each(job);
        }
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        width as f64 / 24.0
    }

    fn copy_rows(&self, rows: &[usize]) -> Option<Box<dyn Columns>> {
        Some(Box::new(Self(self.0.select_rows(rows))))
    }
}
