//! Small dense matrices, stored row by row in one list, and their products with vectors.

use std::ops::Range;

use faer::{MatMut, MatRef};
use pulp::{Arch, Simd, WithSimd};
use rayon::prelude::*;

use super::{dot, dots, zeros};

/// The numbers in a cache line, at which each long row starts.
const LINE: usize = 8;

/// Matrices of one shape, all zero at first. A clone has the shape and no matrices.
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
        if self.columns > LINE { self.columns.next_multiple_of(LINE) } else { self.columns.max(1) }
    }

    /// The numbers that one matrix takes.
    pub fn size(&self) -> usize {
        self.rows * self.stride()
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
    pub fn rows(&self) -> usize {
        self.rows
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

    pub(super) fn view(self) -> MatRef<'a, f64> {
        MatRef::from_row_major_slice_with_stride(self.numbers, self.rows, self.columns, self.stride)
    }

    /// Adds the product with `x` to `out`.
    pub fn add_product(self, x: &[f64], out: &mut [f64]) {
        let (fours, rest) = out[..self.rows].as_chunks_mut::<4>();
        for (k, four) in fours.iter_mut().enumerate() {
            let [products] = dots([&x[..self.columns]], std::array::from_fn::<_, 4, _>(|i| self.row(4 * k + i)));
            for (out, product) in four.iter_mut().zip(products) {
                *out += product;
            }
        }
        for (out, i) in rest.iter_mut().zip(4 * fours.len()..) {
            *out += dot(self.row(i), x);
        }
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

    pub fn clear(&mut self) {
        self.numbers.fill(0.0);
    }

    pub(super) fn transposed_view(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_with_stride_mut(self.numbers, self.columns, self.rows, self.stride)
    }

    /// Copies what lies below the diagonal to above it.
    pub fn mirror(&mut self) {
        for first in (0..self.rows).step_by(LINE) {
            for j in 0..self.rows.min(first + LINE) {
                for i in first.max(j + 1)..self.rows.min(first + LINE) {
                    self.numbers[j * self.stride + i] = self.numbers[i * self.stride + j];
                }
            }
        }
    }
}
