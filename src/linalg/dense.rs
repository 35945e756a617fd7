//! Products with a dense, column-major matrix.
//!
//! Threads split the output, never a sum, so the result does not depend on how many there are.

use nalgebra::DMatrix;
use rayon::prelude::*;

use super::{Columns, LinearOperator, Symmetric, add_columns, dot, dots};

/// Below this many multiply-adds, waking a thread costs more than it saves.
pub(super) const THREAD_WORK: usize = 1 << 18;
/// Rows for each visit of a Gram tile: four columns of this length stay in the first-level cache.
const GRAM_ROWS: usize = 512;

pub(crate) struct Dense(pub DMatrix<f64>);

/// Calls `job` on pieces of `out` with their offsets, on all threads if `work` multiply-adds pay for that.
pub(super) fn in_pieces(out: &mut [f64], multiple: usize, work: usize, job: impl Fn(usize, &mut [f64]) + Sync) {
    if work < THREAD_WORK || rayon::current_num_threads() == 1 {
        return job(0, out);
    }
    let piece = out.len().div_ceil(rayon::current_num_threads()).next_multiple_of(multiple).max(1);
    out.par_chunks_mut(piece).enumerate().for_each(|(k, out)| job(k * piece, out));
}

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

    /// Up to four adjacent Gram columns, the first of which is column `first`.
    fn gram_panel(&self, columns: &[usize], first: usize, panel: &mut [f64]) {
        let (size, rows) = (columns.len(), self.0.nrows());
        let end = (first + 4).min(size);
        panel.fill(0.0);
        for top in (0..rows).step_by(GRAM_ROWS) {
            let four = |from: usize| -> [&[f64]; 4] {
                std::array::from_fn(|k| &self.column(columns[(from + k).min(end - 1)])[top..rows.min(top + GRAM_ROWS)])
            };
            for i in (0..end).step_by(4) {
                for (column, sums) in panel.chunks_mut(size).zip(dots(four(first), four(i))) {
                    column[i..].iter_mut().zip(sums).for_each(|(entry, sum)| *entry += sum);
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
        let job = |(k, panel)| self.gram_panel(columns, known + 4 * k, panel);
        if (size - known) * size * self.0.nrows() < 8 * THREAD_WORK {
            gram.columns_mut(known).chunks_mut(4 * size).enumerate().for_each(job);
        } else {
            gram.columns_mut(known).par_chunks_mut(4 * size).enumerate().for_each(job);
        }
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        width as f64 / 64.0
    }

    fn copy_rows(&self, rows: &[usize]) -> Option<Box<dyn Columns>> {
        Some(Box::new(Self(self.0.select_rows(rows))))
    }
}
