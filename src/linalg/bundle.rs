//! Vectors whose entries are numbers, or bundles of numbers. One routine then serves one direction or many at once.

use super::{add_columns, vectorised};

/// An entry of a vector, for one direction or for several.
pub(crate) trait Entry: Copy {
    const ZERO: Self;

    /// `self + weight·other`.
    fn plus(self, weight: f64, other: Self) -> Self;

    fn times(self, weight: f64) -> Self;

    /// Adds `scale` times the product of a dense matrix and `x` to `out`.
    fn add_dense(out: &mut [Self], scale: f64, by_columns: &[f64], x: &[Self]);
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

    fn add_dense(out: &mut [Self], scale: f64, by_columns: &[f64], x: &[Self]) {
        add_columns(out, x.iter().map(|x| scale * x).zip(by_columns.chunks_exact(out.len())));
    }
}

/// As many directions as two of the widest SIMD registers hold.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Bundle(pub [f64; Self::WIDTH]);

impl Bundle {
    pub const WIDTH: usize = 16;
}

impl Entry for Bundle {
    const ZERO: Self = Self([0.0; Self::WIDTH]);

    #[inline(always)]
    fn plus(mut self, weight: f64, other: Self) -> Self {
        for lane in 0..Self::WIDTH {
            self.0[lane] += weight * other.0[lane];
        }
        self
    }

    #[inline(always)]
    fn times(mut self, weight: f64) -> Self {
        for lane in 0..Self::WIDTH {
            self.0[lane] *= weight;
        }
        self
    }

    fn add_dense(out: &mut [Self], scale: f64, by_columns: &[f64], x: &[Self]) {
        vectorised(
            #[inline(always)]
            || {
                for (column, entry) in by_columns.chunks_exact(out.len()).zip(x) {
                    let entry = entry.times(scale);
                    for (out, &weight) in out.iter_mut().zip(column) {
                        *out = out.plus(weight, entry);
                    }
                }
            },
        );
    }
}

/// `out += weight·x`.
pub(crate) fn add_entries<E: Entry>(out: &mut [E], weight: f64, x: &[E]) {
    vectorised(
        #[inline(always)]
        || {
            for (out, &x) in out.iter_mut().zip(x) {
                *out = out.plus(weight, x);
            }
        },
    );
}
