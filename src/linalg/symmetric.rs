//! A symmetric matrix that grows and shrinks inside one allocation.

use super::threads::in_pieces;
use super::{add_columns, room_for};

pub(crate) struct Symmetric {
    /// Whole columns, packed at the current size, so that untouched capacity costs no memory.
    entries: Vec<f64>,
    size: usize,
}

impl Symmetric {
    pub fn with_capacity(capacity: usize) -> Self {
        Self { entries: room_for(capacity * capacity), size: 0 }
    }

    pub fn size(&self) -> usize {
        self.size
    }

    pub fn column(&self, j: usize) -> &[f64] {
        &self.entries[j * self.size..][..self.size]
    }

    pub fn column_mut(&mut self, j: usize) -> &mut [f64] {
        &mut self.entries[j * self.size..][..self.size]
    }

    /// The columns from `first` on, one after another.
    pub fn columns_mut(&mut self, first: usize) -> &mut [f64] {
        &mut self.entries[first * self.size..self.size * self.size]
    }

    /// Grows to `size`; `fill` supplies the new columns on and above the diagonal.
    pub fn grow(&mut self, size: usize, fill: impl FnOnce(&mut Self)) {
        let known = std::mem::replace(&mut self.size, size);
        self.entries.resize(self.entries.len().max(size * size), 0.0);
        for j in (1..known).rev() {
            self.entries.copy_within(j * known..(j + 1) * known, j * size);
        }
        fill(self);
        // Eight columns at a time, so that each line of the transposed writes is fetched once.
        for first in (known..size).step_by(8) {
            let end = (first + 8).min(size);
            for i in 0..end {
                for j in first.max(i + 1)..end {
                    self.entries[i * size + j] = self.entries[j * size + i];
                }
            }
        }
    }

    /// Keeps the rows and columns listed, in ascending order, in `kept`.
    pub fn retain(&mut self, kept: &[usize]) {
        for (column, &j) in kept.iter().enumerate() {
            for (row, &i) in kept.iter().enumerate() {
                self.entries[column * kept.len() + row] = self.entries[j * self.size + i];
            }
        }
        self.size = kept.len();
    }

    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        in_pieces(out, 8, x.len() * x.iter().filter(|x| **x != 0.0).count(), |row, out| {
            out.fill(0.0);
            add_columns(out, x.iter().enumerate().map(|(j, &x)| (x, &self.column(j)[row..])));
        });
    }
}
