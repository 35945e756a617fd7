//! One kernel for the products of small matrices, AᵀB, on rows that are never packed.
//!
//! A tile of the result stays in registers while the rows of both factors stream past, as in BLASFEO (G. Frison and
//! others, ACM Trans. Math. Softw. 44, 2018).

use std::ops::Range;

use pulp::{Arch, Simd, WithSimd};

use super::{Rows, add_entries};

/// From this many multiply-adds on, a congruence is shared between two threads.
const THREAD_WORK: usize = 200_000;
/// The columns of a tile are a multiple of this.
pub(super) const LINE: usize = 8;

/// `factor`·`left`ᵀ·`right`.
#[derive(Clone, Copy)]
pub(crate) struct Product<'a> {
    pub factor: f64,
    pub left: Rows<&'a [f64]>,
    pub right: Rows<&'a [f64]>,
    /// For each column of `right`, the rows outside which it is zero. Empty if it is dense.
    pub spans: &'a [Range<usize>],
    /// Row i is needed only up to column i plus this.
    pub lower: Option<usize>,
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(crate) enum Onto<'a> {
    Zero,
    Itself,
    Other(Rows<&'a [f64]>),
}

impl<'a> Product<'a> {
    pub fn of(left: Rows<&'a [f64]>, right: Rows<&'a [f64]>) -> Self {
        Self { factor: 1.0, left, right, spans: &[], lower: None }
    }

    /// Entries of `out` that are not needed, and those past its columns up to a whole line, mean nothing afterwards.
    pub fn write(self, out: Rows<&mut [f64]>, onto: Onto<'_>) {
        self.write_with(Arch::new(), out, onto);
    }

    fn write_with(self, arch: Arch, mut out: Rows<&mut [f64]>, onto: Onto<'_>) {
        let (rows, columns) = (self.left.columns(), self.right.columns());
        assert!((out.rows(), out.columns(), self.left.rows()) == (rows, columns, self.right.rows()));
        let other = if let Onto::Other(other) = onto { other } else { self.right };
        assert!(!matches!(onto, Onto::Other(_)) || (other.rows() >= rows && other.columns() >= columns));
        if out.read().is_padded() && self.right.is_padded() && other.is_padded() && self.left.is_whole() {
            return arch.dispatch(Tiles { product: self, out, onto });
        }
        for i in 0..rows {
            let row = out.row(i);
            match onto {
                Onto::Zero => row.fill(0.0),
                Onto::Itself => {}
                Onto::Other(other) => row.copy_from_slice(&other.row(i)[..columns]),
            }
            for k in 0..self.left.rows() {
                add_entries(row, self.factor * self.left.row(k)[i], self.right.row(k));
            }
        }
    }
}

struct Tiles<'a> {
    product: Product<'a>,
    out: Rows<&'a mut [f64]>,
    onto: Onto<'a>,
}

impl WithSimd for Tiles<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let Product { right, spans, lower, .. } = self.product;
        let mut j = 0;
        while j < right.columns() {
            let vectors = (right.columns() - j).div_ceil(S::F64_LANES).min(2);
            let end = j + vectors * S::F64_LANES;
            let spans = spans.iter().take(end.min(right.columns())).skip(j).cloned();
            let span = spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..right.rows());
            let first = lower.map_or(0, |offset| j.saturating_sub(offset));
            if vectors == 1 {
                self.strip::<S, 1>(simd, first, j, span);
            } else {
                self.strip::<S, 2>(simd, first, j, span);
            }
            j = end;
        }
    }
}

impl Tiles<'_> {
    /// `V` vectors from column `j` on, of the rows from `i` on.
    #[inline(always)]
    fn strip<S: Simd, const V: usize>(&mut self, simd: S, mut i: usize, j: usize, span: Range<usize>) {
        let span = span.start..span.end.min(self.product.right.rows());
        while i < self.out.rows() {
            i += match self.out.rows() - i {
                1 => self.tile::<S, 1, V>(simd, i, j, span.clone()),
                2 | 3 => self.tile::<S, 2, V>(simd, i, j, span.clone()),
                4 | 5 | 8 | 9 => self.tile::<S, 4, V>(simd, i, j, span.clone()),
                // Twelve sums, two vectors of `right` and one of `left` fit in sixteen registers with one to spare.
                _ => self.tile::<S, 6, V>(simd, i, j, span.clone()),
            };
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const R: usize, const V: usize>(
        &mut self,
        simd: S,
        i: usize,
        j: usize,
        span: Range<usize>,
    ) -> usize {
        let Product { factor, left, right, .. } = self.product;
        let mut sums = [[simd.splat_f64s(0.0); V]; R];
        // SAFETY: `write_with` has checked that the shapes agree, that `left` has all its rows, and that the other
        // matrices have each row padded to a whole line. The tile lies within those. Checked indexing spills the sums.
        unsafe {
            for k in span {
                let (a, b) = (left.entry(k, i), right.entry(k, j).cast::<[S::f64s; V]>().read_unaligned());
                for (r, sums) in sums.iter_mut().enumerate() {
                    let a = simd.splat_f64s(*a.add(r));
                    for v in 0..V {
                        sums[v] = simd.mul_add_e_f64s(a, b[v], sums[v]);
                    }
                }
            }
            for (r, sums) in sums.iter().enumerate() {
                let out = self.out.entry_mut(i + r, j).cast::<[S::f64s; V]>();
                let mut values = match self.onto {
                    Onto::Zero => [simd.splat_f64s(0.0); V],
                    Onto::Itself => out.read_unaligned(),
                    Onto::Other(other) => other.entry(i + r, j).cast::<[S::f64s; V]>().read_unaligned(),
                };
                for v in 0..V {
                    values[v] = simd.mul_add_e_f64s(simd.splat_f64s(factor), sums[v], values[v]);
                }
                out.write_unaligned(values);
            }
        }
        R
    }
}

/// Tᵀ·P·T for a symmetric P, which is the heart of a Riccati recursion.
#[derive(Clone, Copy)]
pub(crate) struct Congruence<'a> {
    pub symmetric: Rows<&'a [f64]>,
    pub transition: Rows<&'a [f64]>,
    /// As in [`Product`], of the transition.
    pub spans: &'a [Range<usize>],
}

impl Congruence<'_> {
    /// Writes it plus any `hessian`, on and below the diagonal. Each of the `images` has room for the transition.
    pub fn write(self, form: Rows<&mut [f64]>, hessian: Option<Rows<&[f64]>>, [image, other]: [Rows<&mut [f64]>; 2]) {
        let (rows, size) = (self.transition.rows(), self.transition.columns());
        let entries = if self.spans.is_empty() { rows * size } else { self.spans.iter().map(Range::len).sum() };
        if rows * entries < THREAD_WORK {
            return self.band(0, form, hessian, image);
        }
        // The lower rows are longer, so they are fewer.
        let split = (size * 4 / 7 + LINE / 2) / LINE * LINE;
        let (upper, lower) = form.split_at(split);
        rayon::join(|| self.band(0, upper, hessian, image), || self.band(split, lower, hessian, other));
    }

    /// Some rows of the result need only the same columns of P·T, so no thread waits for another.
    fn band(self, first: usize, form: Rows<&mut [f64]>, hessian: Option<Rows<&[f64]>>, image: Rows<&mut [f64]>) {
        let (rows, count) = (self.transition.rows(), form.rows());
        let (mut image, upto) = (image.corner(rows, count), self.transition.corner(rows, first + count));
        let spans = self.spans.get(first..).unwrap_or_default();
        Product { spans, ..Product::of(self.symmetric, upto.right_of(first)) }.write(image.write(), Onto::Zero);
        let onto = hessian.map_or(Onto::Zero, |hessian| Onto::Other(hessian.below(first)));
        let product = Product { spans: self.spans, lower: Some(first), ..Product::of(image.read(), upto) };
        product.write(form.corner(count, first + count), onto);
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DMatrix;

    use super::*;
    use crate::linalg::Stack;

    fn stack(matrix: &DMatrix<f64>) -> Stack {
        Stack::of_one(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }

    #[test]
    fn every_kernel_gives_the_plain_product() {
        #[cfg(target_arch = "x86_64")]
        let narrower = pulp::x86::V3::try_new().map(Arch::V3);
        #[cfg(not(target_arch = "x86_64"))]
        let narrower = None;
        for arch in [Arch::Scalar, Arch::new()].into_iter().chain(narrower) {
            for (depth, rows, columns) in [(1, 2, 3), (5, 7, 9), (9, 4, 16), (30, 37, 29), (0, 3, 12)] {
                let left = DMatrix::from_fn(depth, rows, |k, i| ((k * i) as f64).cos());
                let right = DMatrix::from_fn(depth, columns, |k, j| ((3 * k + j * j) as f64).sin());
                let (a, b, mut out) = (stack(&left), stack(&right), Stack::of_one(rows, columns, |_, _| 1.0));
                Product { factor: -1.0, ..Product::of(a.at(0), b.at(0)) }.write_with(arch, out.at_mut(0), Onto::Itself);
                let found = DMatrix::from_fn(rows, columns, |i, j| out.at(0).row(i)[j]);
                assert!((found + left.tr_mul(&right)).add_scalar(-1.0).amax() < 1e-12, "{arch:?} {rows}");
            }
        }
    }

    #[test]
    fn a_congruence_of_any_size_and_bandwidth_matches_the_plain_one() {
        for (rows, size, reach) in [(1, 2, 9), (7, 9, 9), (30, 37, 2), (61, 75, 99), (190, 201, 9)] {
            let symmetric = DMatrix::from_fn(rows, rows, |i, j| ((i * j) as f64).cos());
            let spans =
                Vec::from_iter((0..size).map(|j: usize| j.saturating_sub(reach).min(rows)..rows.min(j + reach)));
            let transition =
                DMatrix::from_fn(rows, size, |i, j| f64::from(spans[j].contains(&i)) * ((3 * i + j * j) as f64).sin());
            let [mut form, ones] = [(); 2].map(|()| Stack::of_one(size, size, |_, _| 1.0));
            let (p, t, mut one, mut other) =
                (stack(&symmetric), stack(&transition), stack(&transition), stack(&transition));
            let congruence = Congruence { symmetric: p.at(0), transition: t.at(0), spans: &spans };
            congruence.write(form.at_mut(0), Some(ones.at(0)), [one.at_mut(0), other.at_mut(0)]);
            let expected = transition.tr_mul(&(&symmetric * &transition)).add_scalar(1.0);
            for i in 0..size {
                assert!((0..=i).all(|j| (form.at(0).row(i)[j] - expected[(i, j)]).abs() < 1e-9), "{rows}: row {i}");
            }
        }
    }
}
