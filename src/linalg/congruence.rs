//! The products of matrices in a Riccati sweep. Only the lower half of a symmetric result is worked out.
//!
//! faer is fastest on columns, so each product is worked out as its transpose.

use faer::linalg::matmul::matmul;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};

use super::Rows;

/// The columns are taken in bands, whose widths are multiples of this.
const BAND: usize = 24;
const MAX_BANDS: usize = 8;
/// From this many multiply-adds on, the bands are shared between threads.
const THREAD_WORK: usize = 200_000;

/// Adds `transition`ᵀ·`cost`·`transition` to `form`. What lies above its diagonal means nothing afterwards.
/// `image` has the shape of `transition`, and is overwritten.
pub(crate) fn add_congruence(
    mut form: Rows<&mut [f64]>,
    cost: Rows<&[f64]>,
    transition: Rows<&[f64]>,
    mut image: Rows<&mut [f64]>,
) {
    let bands = Bands { cost: cost.view().transpose(), transition: transition.view(), width: width(form.rows()) };
    bands.add(0, form.transposed_view(), image.transposed_view());
}

/// Takes `left`ᵀ·`right` from `form`, on and below its diagonal.
pub(crate) fn subtract_lower(mut form: Rows<&mut [f64]>, left: Rows<&[f64]>, right: Rows<&[f64]>) {
    let size = form.rows();
    let width = width(size);
    for first in (0..size).step_by(width) {
        let (count, rest) = (width.min(size - first), size - first);
        let band = form.transposed_view().submatrix_mut(first, first, count, rest);
        let (own, later) = (right.view().subcols(first, count), left.view().subcols(first, rest));
        matmul(band, Accum::Add, own.transpose(), later, -1.0, Par::Seq);
    }
}

fn width(size: usize) -> usize {
    size.div_ceil(MAX_BANDS).max(1).next_multiple_of(BAND)
}

/// A band of the result needs only the same band of the image, so no thread waits for another.
#[derive(Clone, Copy)]
struct Bands<'a> {
    cost: MatRef<'a, f64>,
    transition: MatRef<'a, f64>,
    width: usize,
}

impl Bands<'_> {
    /// `form` and `image` hold the bands from the `first` column on.
    fn add(self, first: usize, form: MatMut<'_, f64>, mut image: MatMut<'_, f64>) {
        let (count, rest) = (form.nrows(), form.ncols() - first);
        if count < self.width + BAND / 2 {
            let (own, later) = (self.transition.subcols(first, count), self.transition.subcols(first, rest));
            matmul(image.rb_mut(), Accum::Replace, own.transpose(), self.cost, 1.0, Par::Seq);
            return matmul(form.subcols_mut(first, rest), Accum::Add, image.rb(), later, 1.0, Par::Seq);
        }
        let half = (count / self.width / 2).max(1) * self.width;
        let (early_form, late_form) = form.split_at_row_mut(half);
        let (early_image, late_image) = image.split_at_row_mut(half);
        let early = move || self.add(first, early_form, early_image);
        let late = move || self.add(first + half, late_form, late_image);
        if self.cost.nrows().pow(2) * self.transition.ncols() >= THREAD_WORK {
            rayon::join(early, late);
        } else {
            early();
            late();
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::{add_congruence, subtract_lower};
    use crate::linalg::Stack;

    #[test]
    fn products_of_any_size_match_plain_ones() {
        for (rows, columns) in [(1, 2), (7, 9), (30, 37), (61, 75), (190, 201)] {
            let cost = DMatrix::from_fn(rows, rows, |i, j| ((i * j) as f64).cos());
            let transition = DMatrix::from_fn(rows, columns, |i, j| ((3 * i + j * j) as f64).sin());
            let stack = |matrix: &DMatrix<f64>| Stack::of_one(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)]);
            let (mut form, mut image) = (Stack::of_one(columns, columns, |_, _| 1.0), stack(&transition));
            let (p, t) = (stack(&cost), stack(&transition));
            add_congruence(form.at_mut(0), p.at(0), t.at(0), image.at_mut(0));
            subtract_lower(form.at_mut(0), t.at(0), t.at(0));
            let expected = transition.tr_mul(&(&cost * &transition - &transition)).add_scalar(1.0);
            for i in 0..columns {
                assert!((0..=i).all(|j| (form.at(0).row(i)[j] - expected[(i, j)]).abs() < 1e-9), "{rows}: row {i}");
            }
            let mut product = vec![0.0; columns];
            t.at(0).add_transposed(2.0, cost.column(0).as_slice(), &mut product);
            assert!(crate::linalg::distance(&product, (2.0 * transition.tr_mul(&cost.column(0))).as_slice()) < 1e-10);
        }
    }
}
