//! Vectors whose entries are numbers, or bundles of numbers. One routine then serves one direction or many at once.

use super::Rows;

/// An entry of a vector, for one direction or for several.
pub(crate) trait Entry: Copy {
    const ZERO: Self;

    /// `self + weight·other`.
    fn plus(self, weight: f64, other: Self) -> Self;

    #[inline(always)]
    fn times(self, weight: f64) -> Self {
        Self::ZERO.plus(weight, self)
    }

    /// Adds `scale` times the product of a matrix's transpose and `x` to `out`.
    #[inline(always)]
    fn add_transposed(out: &mut [Self], scale: f64, matrix: Rows<&[f64]>, x: &[Self]) {
        for (i, entry) in x.iter().enumerate() {
            let entry = entry.times(scale);
            for (out, &weight) in out.iter_mut().zip(matrix.row(i)) {
                *out = out.plus(weight, entry);
            }
        }
    }
}

impl Entry for f64 {
    const ZERO: Self = 0.0;

    #[inline(always)]
    fn plus(self, weight: f64, other: Self) -> Self {
        self + weight * other
    }

    #[inline(always)]
    fn times(self, weight: f64) -> Self {
        self * weight
    }

    fn add_transposed(out: &mut [Self], scale: f64, matrix: Rows<&[f64]>, x: &[Self]) {
        matrix.add_transposed(scale, x, out);
    }
}

/// `WIDTH` directions. Code on bundles belongs inside [`super::vectorised`].
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(crate) struct Bundle<const WIDTH: usize>(pub [f64; WIDTH]);

impl<const WIDTH: usize> Entry for Bundle<WIDTH> {
    const ZERO: Self = Self([0.0; WIDTH]);

    #[inline(always)]
    fn plus(mut self, weight: f64, other: Self) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] += weight * other.0[lane];
        }
        self
    }

    #[inline(always)]
    fn times(mut self, weight: f64) -> Self {
        for lane in 0..WIDTH {
            self.0[lane] *= weight;
        }
        self
    }
}

/// For each of 128 directions, whether the entry can be other than zero, whatever the weights are.
#[derive(Clone, Copy)]
pub(crate) struct Reach(pub u128);

impl Entry for Reach {
    const ZERO: Self = Self(0);

    fn plus(self, _: f64, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// `out += weight·x`, in line with its caller, which suits short vectors.
#[inline(always)]
pub(crate) fn add_entries<E: Entry>(out: &mut [E], weight: f64, x: &[E]) {
    for (out, &x) in out.iter_mut().zip(x) {
        *out = out.plus(weight, x);
    }
}
