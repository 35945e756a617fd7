//! Sparse matrices from lists of entries in any order.

use nalgebra_sparse::CscMatrix;

use super::array::{Array, Values};
use super::binary::damaged;
use crate::error::{Error, Result};
use crate::limits;

/// Positions count from 0.
#[derive(Default)]
pub(super) struct Entries {
    pub rows: Vec<usize>,
    pub columns: Vec<usize>,
    pub real: Vec<f64>,
    pub imag: Option<Vec<f64>>,
}

impl Entries {
    /// `imag` is dropped unless the entries are complex.
    pub fn push(&mut self, row: usize, column: usize, real: f64, imag: f64) {
        self.rows.push(row);
        self.columns.push(column);
        self.real.push(real);
        if let Some(parts) = &mut self.imag {
            parts.push(imag);
        }
    }

    /// Sums entries that share a place.
    pub fn into_array(self, (height, width): (usize, usize), note: &str) -> Result<Array> {
        let count = self.real.len();
        limits::LENGTH.check(height.max(width))?;
        limits::reserve(2 * width + 4 * count)?;
        let lengths = [self.rows.len(), self.columns.len(), self.imag.as_ref().map_or(count, Vec::len)];
        if lengths != [count; 3] || self.rows.iter().any(|&i| i >= height) || self.columns.iter().any(|&j| j >= width) {
            return Err(Error::data(format!("its entries do not fit its size of {height} × {width}")));
        }
        let compress = |values: &[f64]| self.compress(height, width, values).map(Values::Sparse);
        let real = compress(&self.real)?;
        let imag = self.imag.as_deref().map(compress).transpose()?;
        Ok(Array { imag, ..Array::new(real, note) })
    }

    /// A counting sort by column. Files list entries by row or by column, and either way each column comes out sorted.
    fn compress(&self, height: usize, width: usize, values: &[f64]) -> Result<CscMatrix<f64>> {
        let mut starts = vec![0; width + 1];
        for &j in &self.columns {
            starts[j + 1] += 1;
        }
        for j in 0..width {
            starts[j + 1] += starts[j];
        }
        // Each start moves on as its column fills, and so becomes the column's end.
        let mut placed = vec![(0, 0.0); values.len()];
        for ((&i, &j), &value) in self.rows.iter().zip(&self.columns).zip(values) {
            placed[starts[j]] = (i, value);
            starts[j] += 1;
        }
        let mut rows = Vec::with_capacity(placed.len());
        let mut sums = Vec::with_capacity(placed.len());
        let mut previous_end = 0;
        for start in &mut starts[..width] {
            let end = std::mem::replace(start, rows.len());
            let column = &mut placed[previous_end..end];
            previous_end = end;
            column.sort_by_key(|&(row, _)| row);
            for same in column.chunk_by(|(row, _), (next, _)| row == next) {
                rows.push(same[0].0);
                sums.push(same.iter().map(|(_, value)| value).sum());
            }
        }
        starts[width] = rows.len();
        CscMatrix::try_from_csc_data(height, width, starts, rows, sums).map_err(damaged)
    }
}

/// Positions that were stored as numbers, counted from `origin`. One that is no position falls outside every matrix.
pub(super) fn positions(numbers: &[f64], origin: f64) -> Vec<usize> {
    let position = |&number: &f64| {
        let whole = (number - origin) as u32;
        if f64::from(whole) + origin == number { whole as usize } else { usize::MAX }
    };
    numbers.iter().map(position).collect()
}

/// Whether compressed entries rise within each stretch, and so need no sorting.
pub(super) fn is_in_order(starts: &[usize], indices: &[usize]) -> bool {
    let rises = |&[start, end]: &[usize; 2]| indices.get(start..end).is_some_and(|own| own.is_sorted_by(|a, b| a < b));
    starts.array_windows().all(rises)
}

/// For each of `count` compressed entries, the row or column whose stretch of `starts` it lies in. The matrix is said
/// to have `line_count` of those.
pub(super) fn expand(starts: &[f64], line_count: usize, count: usize) -> Result<Vec<usize>> {
    let starts = positions(starts, 0.0);
    if starts.len() != line_count + 1 || starts[0] != 0 || starts[line_count] != count || !starts.is_sorted() {
        return Err(damaged("the index of its sparse entries is inconsistent"));
    }
    let mut lines = Vec::with_capacity(count);
    for (line, &end) in starts[1..].iter().enumerate() {
        lines.resize(end, line);
    }
    Ok(lines)
}
