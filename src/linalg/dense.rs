//! Products with a dense, column-major matrix.

use nalgebra::DMatrix;

use super::threads::in_pieces;
use super::{Columns, LinearOperator, Symmetric, add_columns, dot, dots, gram};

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
        width as f64 / 24.0
    }

    fn copy_rows(&self, rows: &[usize]) -> Option<Box<dyn Columns>> {
        Some(Box::new(Self(self.0.select_rows(rows))))
    }
}
