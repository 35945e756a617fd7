//! Orthonormal bases in which a signal may be sparse, at any length.

use std::f64::consts::FRAC_1_SQRT_2;

use serde::{Deserialize, Serialize};

use super::cosines::Cosines;
use crate::linalg::zeros;

/// An orthonormal basis.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Basis {
    /// Cosines (DCT-II), for tones and vibration.
    Dct,
    /// Haar wavelets, for steps.
    Haar,
    /// Periodic Daubechies wavelets with four vanishing moments, for piecewise smooth signals.
    Db4,
}

const HAAR: [f64; 2] = [FRAC_1_SQRT_2; 2];
const DB4: [f64; 8] = [
    0.230_377_813_308_896_5,
    0.714_846_570_552_915_7,
    0.630_880_767_929_858_9,
    -0.027_983_769_416_859_854,
    -0.187_034_811_719_093_09,
    0.030_841_381_835_560_764,
    0.032_883_011_666_885_2,
    -0.010_597_401_785_069_032,
];

/// The change to a basis and back, in place.
pub(super) enum Transform {
    Cosine(Cosines),
    Wavelet { filter: &'static [f64], scratch: Vec<f64> },
}

impl Transform {
    pub fn new(basis: Basis, length: usize) -> Self {
        match basis {
            Basis::Dct => Self::Cosine(Cosines::new(length)),
            Basis::Haar => Self::Wavelet { filter: &HAAR, scratch: zeros(length) },
            Basis::Db4 => Self::Wavelet { filter: &DB4, scratch: zeros(length) },
        }
    }

    /// From a signal to its coefficients.
    pub fn analyse(&mut self, x: &mut [f64]) {
        let n = x.len();
        match self {
            Self::Cosine(cosines) => {
                x.iter().enumerate().for_each(|(t, &x)| *cosines.sample(t) = x);
                cosines.analyse(0..n, x);
            }
            Self::Wavelet { filter, scratch } => {
                for half in levels(n, filter) {
                    scratch[..2 * half].fill(0.0);
                    for_each_tap(half, filter, |k, i, low, high| {
                        scratch[k] += low * x[i];
                        scratch[half + k] += high * x[i];
                    });
                    x[..2 * half].copy_from_slice(&scratch[..2 * half]);
                }
            }
        }
    }

    /// From coefficients to their signal.
    pub fn synthesise(&mut self, x: &mut [f64]) {
        let n = x.len();
        match self {
            Self::Cosine(cosines) => {
                cosines.synthesise(x.iter().copied().enumerate());
                x.iter_mut().enumerate().for_each(|(t, x)| *x = *cosines.sample(t));
            }
            Self::Wavelet { filter, scratch } => {
                for half in levels(n, filter).rev() {
                    scratch[..2 * half].fill(0.0);
                    for_each_tap(half, filter, |k, i, low, high| scratch[i] += low * x[k] + high * x[half + k]);
                    x[..2 * half].copy_from_slice(&scratch[..2 * half]);
                }
            }
        }
    }
}

/// The number of pairs that each level splits. The odd sample out of a level stays as a coefficient of its own,
/// which keeps the basis orthonormal at any length.
fn levels(length: usize, filter: &[f64]) -> impl DoubleEndedIterator<Item = usize> {
    (1..usize::BITS).map(move |level| length >> level).filter(|half| *half >= filter.len() - 1)
}

/// Calls `visit` with each pair, each sample under its filters, and their low-pass and high-pass weights.
#[inline(always)]
fn for_each_tap(half: usize, filter: &[f64], mut visit: impl FnMut(usize, usize, f64, f64)) {
    for k in 0..half {
        for (tap, (&low, &mirror)) in filter.iter().zip(filter.iter().rev()).enumerate() {
            let i = (2 * k + tap + 1).wrapping_sub(filter.len() / 2);
            let i = if i < 2 * half { i } else { i.wrapping_add(2 * half) % (2 * half) };
            visit(k, i, low, if tap % 2 == 0 { mirror } else { -mirror });
        }
    }
}
