//! Single and double precision behind one name.

use rustfft::FftNum;
use rustfft::num_traits::NumAssign;

use super::{vectorised, zeros_of};

pub(crate) trait Real: FftNum + NumAssign + PartialOrd + Default + Into<f64> {
    const EPSILON: f64;

    /// The nearest to a `value`.
    fn of(value: f64) -> Self;

    fn sqrt(self) -> Self;

    fn is_nan(self) -> bool;
}

impl Real for f32 {
    const EPSILON: f64 = Self::EPSILON as f64;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value as Self
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn is_nan(self) -> bool {
        self.is_nan()
    }
}

impl Real for f64 {
    const EPSILON: f64 = Self::EPSILON;

    #[inline(always)]
    fn of(value: f64) -> Self {
        value
    }

    #[inline(always)]
    fn sqrt(self) -> Self {
        self.sqrt()
    }

    #[inline(always)]
    fn is_nan(self) -> bool {
        self.is_nan()
    }
}

/// Overwrites `out` with the nearest to each of some `values`.
pub(crate) fn convert<S: Real, T: Real>(out: &mut [T], values: &[S]) {
    vectorised(
        #[inline(always)]
        || out.iter_mut().zip(values).for_each(|(out, &value)| *out = T::of(value.into())),
    );
}

pub(crate) fn converted<S: Real, T: Real>(values: &[S]) -> Vec<T> {
    let mut out = zeros_of(values.len());
    convert(&mut out, values);
    out
}
