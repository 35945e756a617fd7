//! Vectors whose entries are numbers, or bundles of numbers. One routine then serves one direction or many at once.

use std::slice::{from_raw_parts, from_raw_parts_mut};

use pulp::Simd;

use super::{Onto, Product, Rows};

/// An entry of a vector, for one direction or for several.
pub(crate) trait Entry: Copy {
    const ZERO: Self;

    /// `self + weight·other`.
    fn plus(self, simd: impl Simd, weight: f64, other: Self) -> Self;

    #[inline(always)]
    fn times(self, simd: impl Simd, weight: f64) -> Self {
        Self::ZERO.plus(simd, weight, self)
    }

    /// Adds `scale` times the product of a matrix and `x` to `out`.
    fn add_product(out: &mut [Self], scale: f64, matrix: MatrixAndTranspose<'_>, x: &[Self]);
}

pub(crate) type MatrixAndTranspose<'a> = [Rows<&'a [f64]>; 2];

impl Entry for f64 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn plus(self, _: impl Simd, weight: f64, other: Self) -> Self {
        self + weight * other
    }

    #[inline(always)]
    fn times(self, _: impl Simd, weight: f64) -> Self {
        self * weight
    }

    fn add_product(out: &mut [Self], scale: f64, [_, transpose]: MatrixAndTranspose<'_>, x: &[Self]) {
        transpose.add_transposed(scale, x, out);
    }
}

/// `WIDTH` directions, in as many vectors as they fill.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
pub(crate) struct Bundle<const WIDTH: usize>(pub [f64; WIDTH]);

impl<const WIDTH: usize> Entry for Bundle<WIDTH> {
    const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    fn plus(mut self, simd: impl Simd, weight: f64, other: Self) -> Self {
        #[inline(always)]
        fn add<S: Simd>(simd: S, sum: &mut [f64], weight: f64, other: &[f64]) {
            let ((sums, rest), (others, other_rest)) = (S::as_mut_simd_f64s(sum), S::as_simd_f64s(other));
            for (sum, &other) in sums.iter_mut().zip(others) {
                *sum = simd.mul_add_e_f64s(simd.splat_f64s(weight), other, *sum);
            }
            add_entries(rest, weight, other_rest);
        }
        add(simd, &mut self.0, weight, &other.0);
        self
    }

    fn add_product(out: &mut [Self], scale: f64, [_, transpose]: MatrixAndTranspose<'_>, x: &[Self]) {
        let [rows, depth] = [transpose.columns(), transpose.rows()];
        // SAFETY: a bundle is its numbers and nothing else, as its width is a multiple of its alignment.
        let (x, out) = unsafe {
            const { assert!(size_of::<Self>() == WIDTH * size_of::<f64>()) };
            (
                from_raw_parts(x.as_ptr().cast(), x.len() * WIDTH),
                from_raw_parts_mut(out.as_mut_ptr().cast(), out.len() * WIDTH),
            )
        };
        let product = Product { factor: scale, ..Product::of(transpose, Rows::of(x, depth, WIDTH)) };
        product.write(Rows::of(out, rows, WIDTH), Onto::Itself);
    }
}

/// For each of 128 directions, whether the entry can be other than zero, whatever the weights are.
#[derive(Clone, Copy)]
pub(crate) struct Reach(pub u128);

impl Entry for Reach {
    const ZERO: Self = Self(0);

    fn plus(self, _: impl Simd, _: f64, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    fn add_product(out: &mut [Self], _: f64, _: MatrixAndTranspose<'_>, x: &[Self]) {
        let any = x.iter().fold(0, |any, entry| any | entry.0);
        out.iter_mut().for_each(|out| out.0 |= any);
    }
}

/// `out += weight·x`, in line with its caller, which suits short vectors.
#[inline(always)]
pub(crate) fn add_entries(out: &mut [f64], weight: f64, x: &[f64]) {
    for (out, x) in out.iter_mut().zip(x) {
        *out += weight * x;
    }
}

#[cfg(test)]
mod tests {
    use pulp::{Arch, Scalar, Simd, WithSimd};

    use super::{Bundle, Entry};

    struct Sum<const WIDTH: usize>;

    impl<const WIDTH: usize> WithSimd for Sum<WIDTH> {
        type Output = [f64; WIDTH];

        fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
            Bundle([1.0; WIDTH]).plus(simd, 3.0, Bundle(std::array::from_fn(|k| k as f64))).0
        }
    }

    #[test]
    fn vectors_of_any_width_give_the_plain_sum() {
        assert_eq!(Arch::new().dispatch(Sum::<4>), [1.0, 4.0, 7.0, 10.0]);
        assert_eq!(Arch::new().dispatch(Sum::<16>), Sum::<16>.with_simd(Scalar::new()));
    }
}
