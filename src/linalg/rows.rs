//! Small dense matrices, stored row by row in one list, with the products that a Riccati sweep needs.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};

use super::{add_columns, dots, zeros};

/// The numbers in a cache line, at which each long row starts.
const LINE: usize = 8;
/// From this size on, it pays to work out only half of a symmetric product.
const LEAST_TRIANGLE: usize = 24;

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
    pub fn corner(self, rows: usize, columns: usize) -> Self {
        Self { rows, columns, ..self }
    }
}

impl<'a> Rows<&'a [f64]> {
    pub fn row(self, i: usize) -> &'a [f64] {
        &self.numbers[i * self.stride..][..self.columns]
    }

    /// The rows from `first` on.
    pub fn below(self, first: usize) -> Self {
        Self { rows: self.rows - first, numbers: &self.numbers[first * self.stride..], ..self }
    }

    fn view(self) -> MatRef<'a, f64> {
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
            *out += dots([self.row(i)], [x])[0][0];
        }
    }

    /// Adds `scale` times the transpose's product with `x` to `out`.
    pub fn add_transposed(self, scale: f64, x: &[f64], out: &mut [f64]) {
        add_columns(&mut out[..self.columns], (0..self.rows).map(|i| (scale * x[i], self.row(i))));
    }
}

impl Rows<&mut [f64]> {
    pub fn read(&self) -> Rows<&[f64]> {
        Rows { rows: self.rows, columns: self.columns, stride: self.stride, numbers: self.numbers }
    }

    pub fn write(&mut self) -> Rows<&mut [f64]> {
        Rows { rows: self.rows, columns: self.columns, stride: self.stride, numbers: self.numbers }
    }

    pub fn row(&mut self, i: usize) -> &mut [f64] {
        &mut self.numbers[i * self.stride..][..self.columns]
    }

    pub fn clear(&mut self) {
        self.numbers.fill(0.0);
    }

    /// faer is fastest on columns, so each product is worked out as its transpose.
    fn transposed_view(&mut self) -> MatMut<'_, f64> {
        MatMut::from_column_major_slice_with_stride_mut(self.numbers, self.columns, self.rows, self.stride)
    }

    /// Becomes `left`·`right`.
    pub fn set_product(&mut self, left: Rows<&[f64]>, right: Rows<&[f64]>) {
        matmul(
            self.transposed_view(),
            Accum::Replace,
            right.view().transpose(),
            left.view().transpose(),
            1.0,
            Par::Seq,
        );
    }

    /// Adds `scale`·`left`ᵀ·`right` on and below the diagonal. What lies above means nothing afterwards.
    pub fn add_lower(&mut self, scale: f64, left: Rows<&[f64]>, right: Rows<&[f64]>) {
        let (first, second, whole) = (right.view().transpose(), left.view(), BlockStructure::Rectangular);
        if self.rows < LEAST_TRIANGLE {
            return matmul(self.transposed_view(), Accum::Add, first, second, scale, Par::Seq);
        }
        let half = BlockStructure::TriangularUpper;
        triangular::matmul(self.transposed_view(), half, Accum::Add, first, whole, second, whole, scale, Par::Seq);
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
