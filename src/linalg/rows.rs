//! Small dense matrices, stored row by row in one list, and their products with vectors.

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::product::LINE;
use super::zeros;

/// Matrices of one shape, all zero at first. A clone has the shape and no matrices.
#[derive(Default)]
pub(crate) struct Stack {
    rows: usize,
    columns: usize,
    numbers: Vec<f64>,
}

impl Clone for Stack {
    fn clone(&self) -> Self {
        Self::new(self.rows, self.columns)
    }
}

impl Stack {
    pub fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, numbers: Vec::new() }
    }

    pub fn of_one(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut stack = Self::new(rows, columns);
        stack.reserve(1);
        let mut matrix = stack.at_mut(0);
        for i in 0..rows {
            for (j, slot) in matrix.row(i).iter_mut().enumerate() {
                *slot = entry(i, j);
            }
        }
        stack
    }

    fn stride(&self) -> usize {
        // Each row that is not very short starts a cache line.
        if self.columns > LINE / 2 { self.columns.next_multiple_of(LINE) } else { self.columns.max(1) }
    }

    /// The numbers that one matrix takes.
    pub fn size(&self) -> usize {
        self.rows * self.stride()
    }

    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// Makes it one matrix of another shape, whose entries mean nothing.
    pub fn reshape(&mut self, rows: usize, columns: usize) {
        (self.rows, self.columns) = (rows, columns);
        self.reserve(1);
    }

    /// Makes room for `count` matrices. Those that were there may keep their entries.
    pub fn reserve(&mut self, count: usize) {
        if self.numbers.len() < count * self.size() + LINE {
            self.numbers = zeros(count * self.size() + LINE);
        }
    }

    fn range(&self, k: usize) -> Range<usize> {
        let first = self.numbers.as_ptr().align_offset(LINE * size_of::<f64>()) % LINE + k * self.size();
        first..first + self.size()
    }

    pub fn at(&self, k: usize) -> Rows<&[f64]> {
        Rows { rows: self.rows, columns: self.columns, stride: self.stride(), numbers: &self.numbers[self.range(k)] }
    }

    pub fn at_mut(&mut self, k: usize) -> Rows<&mut [f64]> {
        let range = self.range(k);
        Rows { rows: self.rows, columns: self.columns, stride: self.stride(), numbers: &mut self.numbers[range] }
    }

    /// The first `count` matrices, in shares of some `length` for threads to take.
    pub fn shares(
        &mut self,
        count: usize,
        length: usize,
    ) -> impl IndexedParallelIterator<Item = impl Iterator<Item = Rows<&mut [f64]>> + Send> {
        let Self { rows, columns, .. } = *self;
        let (stride, size) = (self.stride(), self.size());
        let first = self.range(0).start;
        let matrix = move |numbers| Rows { rows, columns, stride, numbers };
        let shares = self.numbers[first..][..count * size].par_chunks_mut(length * size);
        shares.map(move |share| share.chunks_exact_mut(size).map(matrix))
    }
}

/// One matrix of a stack, or its upper left corner.
#[derive(Clone, Copy)]
pub(crate) struct Rows<N> {
    rows: usize,
    columns: usize,
    stride: usize,
    numbers: N,
}

impl<N> Rows<N> {
    /// Rows that follow each other with no padding.
    pub fn of(numbers: N, rows: usize, columns: usize) -> Self {
        Self { rows, columns, stride: columns, numbers }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn columns(&self) -> usize {
        self.columns
    }

    pub fn corner(self, rows: usize, columns: usize) -> Self {
        Self { rows, columns, ..self }
    }
}

impl<'a> Rows<&'a [f64]> {
    #[inline(always)]
    pub fn row(self, i: usize) -> &'a [f64] {
        &self.numbers[i * self.stride..][..self.columns]
    }

    /// The rows from `first` on.
    pub fn below(self, first: usize) -> Self {
        Self { rows: self.rows - first, numbers: &self.numbers[first * self.stride..], ..self }
    }

    /// The columns from `first` on.
    pub fn right_of(self, first: usize) -> Self {
        Self { columns: self.columns - first, numbers: &self.numbers[first.min(self.numbers.len())..], ..self }
    }

    /// Whether each row has at least this many numbers of its own.
    fn has(self, width: usize) -> bool {
        width <= self.stride && (self.rows == 0 || (self.rows - 1) * self.stride + width <= self.numbers.len())
    }

    pub(super) fn is_whole(self) -> bool {
        self.has(self.columns)
    }

    pub(super) fn is_padded(self) -> bool {
        self.has(self.columns.next_multiple_of(LINE))
    }

    #[inline(always)]
    pub(super) fn entry(self, i: usize, j: usize) -> *const f64 {
        self.numbers.as_ptr().wrapping_add(i * self.stride + j)
    }

    /// Adds the product with `x` to `out`.
    pub fn add_product(self, x: &[f64], out: &mut [f64]) {
        Arch::new().dispatch(RowProducts { matrix: self, x: &x[..self.columns], out: &mut out[..self.rows] });
    }

    /// Adds `scale` times the transpose's product with `x` to `out`.
    pub fn add_transposed(self, scale: f64, x: &[f64], out: &mut [f64]) {
        let (x, out) = (&x[..self.rows], &mut out[..self.columns]);
        if self.stride.is_multiple_of(LINE) {
            return Arch::new().dispatch(Combination { matrix: self, scale, x, out });
        }
        for (x, row) in x.iter().zip(self.numbers.chunks_exact(self.stride)) {
            for (out, entry) in out.iter_mut().zip(row) {
                *out += scale * x * entry;
            }
        }
    }
}

struct RowProducts<'a> {
    matrix: Rows<&'a [f64]>,
    x: &'a [f64],
    out: &'a mut [f64],
}

impl WithSimd for RowProducts<'_> {
    type Output = ();

    /// Four rows at a time, so that no sum waits for its own last term.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let (vectors, rest) = S::as_simd_f64s(self.x);
        for (block, out) in self.out.chunks_mut(4).enumerate() {
            let rows: [_; 4] =
                std::array::from_fn(|k| S::as_simd_f64s(self.matrix.row(4 * block + k.min(out.len() - 1))));
            let [a, b, c, d] = rows.map(|row| row.0);
            let mut sums = [simd.splat_f64s(0.0); 4];
            for ((((&x, &a), &b), &c), &d) in vectors.iter().zip(a).zip(b).zip(c).zip(d) {
                for (sum, entry) in sums.iter_mut().zip([a, b, c, d]) {
                    *sum = simd.mul_add_e_f64s(x, entry, *sum);
                }
            }
            for ((out, sum), row) in out.iter_mut().zip(sums).zip(rows) {
                *out += rest.iter().zip(row.1).fold(simd.reduce_sum_f64s(sum), |sum, (x, entry)| sum + x * entry);
            }
        }
    }
}

/// A weighted sum of rows that are padded to whole vectors. Each stretch of it is summed in registers.
struct Combination<'a> {
    matrix: Rows<&'a [f64]>,
    scale: f64,
    x: &'a [f64],
    out: &'a mut [f64],
}

impl Combination<'_> {
    /// Adds `V` vectors of the sum from column `first` on, and returns the column after them.
    #[inline(always)]
    fn stretch<S: Simd, const V: usize>(&mut self, simd: S, first: usize) -> usize {
        let mut sums = [simd.splat_f64s(0.0); V];
        for (&x, row) in self.x.iter().zip(self.matrix.numbers.chunks_exact(self.matrix.stride)) {
            let (x, vectors) = (simd.splat_f64s(x), S::as_simd_f64s(&row[first..][..V * S::F64_LANES]).0);
            for k in 0..V {
                sums[k] = simd.mul_add_e_f64s(x, vectors[k], sums[k]);
            }
        }
        for (out, sum) in self.out[first..].iter_mut().zip(pulp::bytemuck::cast_slice::<_, f64>(&sums)) {
            *out += self.scale * sum;
        }
        first + V * S::F64_LANES
    }
}

impl WithSimd for Combination<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let mut first = 0;
        while first < self.out.len() {
            // Nine to twelve vectors are cut about in half, so that no short stretch is left over.
            first = match (self.out.len() - first).div_ceil(S::F64_LANES) {
                1 => self.stretch::<S, 1>(simd, first),
                2 => self.stretch::<S, 2>(simd, first),
                3 => self.stretch::<S, 3>(simd, first),
                4 => self.stretch::<S, 4>(simd, first),
                5 | 9 | 10 => self.stretch::<S, 5>(simd, first),
                6 | 7 | 11 | 12 => self.stretch::<S, 6>(simd, first),
                _ => self.stretch::<S, 8>(simd, first),
            };
        }
    }
}

impl Rows<&mut [f64]> {
    pub fn right_of(self, first: usize) -> Self {
        let start = first.min(self.numbers.len());
        Self { columns: self.columns - first, numbers: &mut self.numbers[start..], ..self }
    }

    /// The rows before `row`, and the others.
    pub fn split_at(self, row: usize) -> (Self, Self) {
        let (upper, lower) = self.numbers.split_at_mut(row * self.stride);
        (Self { rows: row, numbers: upper, ..self }, Self { rows: self.rows - row, numbers: lower, ..self })
    }

    pub fn read(&self) -> Rows<&[f64]> {
        Rows { rows: self.rows, columns: self.columns, stride: self.stride, numbers: self.numbers }
    }

    pub fn write(&mut self) -> Rows<&mut [f64]> {
        Rows { rows: self.rows, columns: self.columns, stride: self.stride, numbers: self.numbers }
    }

    #[inline(always)]
    pub fn row(&mut self, i: usize) -> &mut [f64] {
        &mut self.numbers[i * self.stride..][..self.columns]
    }

    /// With the padding of each row.
    pub fn numbers(&mut self) -> &mut [f64] {
        self.numbers
    }

    pub fn clear(&mut self) {
        self.numbers.fill(0.0);
    }

    #[inline(always)]
    pub(super) fn entry_mut(&mut self, i: usize, j: usize) -> *mut f64 {
        self.numbers.as_mut_ptr().wrapping_add(i * self.stride + j)
    }

    /// Becomes the symmetric matrix that has the lower half of `source`.
    pub fn mirror(&mut self, source: Rows<&[f64]>) {
        let (size, whole) = (self.rows, self.rows / 4 * 4);
        super::vectorised(
            #[inline(always)]
            || {
                // Blocks of 4 × 4, which are turned in registers.
                for i in (0..whole).step_by(4) {
                    for j in (0..i).step_by(4) {
                        let block: [[f64; 4]; 4] = std::array::from_fn(|k| source.row(i + k).as_chunks().0[j / 4]);
                        for (k, row) in block.into_iter().enumerate() {
                            self.row(i + k).as_chunks_mut().0[j / 4] = row;
                            self.row(j + k).as_chunks_mut().0[i / 4] =
                                [block[0][k], block[1][k], block[2][k], block[3][k]];
                        }
                    }
                }
                for i in 0..size {
                    for j in if i < whole { i / 4 * 4 } else { 0 }..=i {
                        let entry = source.row(i)[j];
                        (self.numbers[i * self.stride + j], self.numbers[j * self.stride + i]) = (entry, entry);
                    }
                }
            },
        );
    }
}
