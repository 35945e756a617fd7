//! A copy of some sparse columns, side by side and by rows too, so that both products read memory in order and on all
//! threads.

use super::room_for;
use super::threads::in_pieces;

/// A sparse multiply-add costs about as much as this many dense ones.
pub(super) const SPARSE_COST: usize = 8;

/// The columns, or the rows.
#[derive(Default)]
struct Lines {
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

/// The product of a sparse line and `x`. It keeps two sums, since one would wait for each addition.
#[inline(always)]
pub(super) fn gathered(indices: &[u32], values: &[f64], x: &[f64]) -> f64 {
    let (pairs, last) = indices.as_chunks::<2>();
    let mut sums = [0.0; 2];
    for (indices, values) in pairs.iter().zip(values.as_chunks::<2>().0) {
        sums[0] += values[0] * x[indices[0] as usize];
        sums[1] += values[1] * x[indices[1] as usize];
    }
    sums[0] + sums[1] + last.first().map_or(0.0, |&index| values[values.len() - 1] * x[index as usize])
}

impl Lines {
    fn with_room(lines: usize, entries: usize) -> Self {
        Self { starts: Vec::with_capacity(lines + 2), indices: Vec::with_capacity(entries), values: room_for(entries) }
    }

    fn times(&self, x: &[f64], out: &mut [f64]) {
        in_pieces(out, 8, SPARSE_COST * self.values.len(), |first, out| {
            for (out, &[start, end]) in out.iter_mut().zip(self.starts[first..].array_windows()) {
                *out = gathered(&self.indices[start..end], &self.values[start..end], x);
            }
        });
    }
}

#[derive(Default)]
pub(super) struct Packed {
    /// Those that were last asked for, and how many times in a row.
    columns: Vec<usize>,
    uses: usize,
    by_columns: Lines,
    by_rows: Lines,
}

/// Packing costs about as much as this many products.
const USES: usize = 8;

impl Packed {
    /// Room that is never used takes no memory.
    pub fn new(rows: usize, columns: usize, entries: usize) -> Self {
        let [by_columns, by_rows] = [columns, rows].map(|lines| Lines::with_room(lines, entries));
        Self { columns: Vec::with_capacity(columns), uses: 0, by_columns, by_rows }
    }

    /// Counts a use of these `columns`, and packs them once that pays. True if it now holds them.
    pub fn request<'a>(
        &mut self,
        columns: &[usize],
        rows: usize,
        column: impl Fn(usize) -> (&'a [u32], &'a [f64]),
    ) -> bool {
        if self.columns != columns {
            columns.clone_into(&mut self.columns);
            self.uses = 0;
        }
        self.uses += 1;
        if self.uses == USES {
            self.pack(rows, column);
        }
        self.uses >= USES
    }

    fn pack<'a>(&mut self, rows: usize, column: impl Fn(usize) -> (&'a [u32], &'a [f64])) {
        let Self { columns, by_columns, by_rows, .. } = self;
        by_columns.starts.clear();
        by_columns.starts.push(0);
        by_columns.indices.clear();
        by_columns.values.clear();
        for (indices, values) in columns.iter().map(|&j| column(j)) {
            by_columns.indices.extend_from_slice(indices);
            by_columns.values.extend_from_slice(values);
            by_columns.starts.push(by_columns.values.len());
        }
        // A counting sort, in which the start of row i + 1 serves as the next free place of row i.
        by_rows.starts.clear();
        by_rows.starts.resize(rows + 2, 0);
        for &i in &by_columns.indices {
            by_rows.starts[i as usize + 2] += 1;
        }
        for i in 2..rows + 2 {
            by_rows.starts[i] += by_rows.starts[i - 1];
        }
        by_rows.indices.resize(by_columns.values.len(), 0);
        by_rows.values.resize(by_columns.values.len(), 0.0);
        for (slot, &[start, end]) in by_columns.starts.array_windows().enumerate() {
            for k in start..end {
                let place = &mut by_rows.starts[by_columns.indices[k] as usize + 1];
                by_rows.indices[*place] = slot as u32;
                by_rows.values[*place] = by_columns.values[k];
                *place += 1;
            }
        }
    }

    pub fn apply(&self, x: &[f64], out: &mut [f64]) {
        self.by_rows.times(x, out);
    }

    pub fn apply_adjoint(&self, r: &[f64], out: &mut [f64]) {
        self.by_columns.times(r, out);
    }
}
