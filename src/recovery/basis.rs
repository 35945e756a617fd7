//! Orthonormal bases in which a signal may be sparse, at any length.

use crate::linalg::zeros;
use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};
use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use serde::{Deserialize, Serialize};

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

/// A real FFT and its inverse, with their buffers. Neither is normalised.
pub(super) struct Fourier {
    plans: (Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>),
    pub samples: Vec<f64>,
    pub spectrum: Vec<Complex<f64>>,
    scratch: Vec<Complex<f64>>,
}

impl Fourier {
    pub fn new(length: usize) -> Self {
        let mut planner = RealFftPlanner::new();
        let plans = (planner.plan_fft_forward(length), planner.plan_fft_inverse(length));
        let scratch = vec![Complex::ZERO; plans.0.get_scratch_len().max(plans.1.get_scratch_len())];
        Self { samples: zeros(length), spectrum: plans.0.make_output_vec(), scratch, plans }
    }

    pub fn forward(&mut self) {
        self.plans
            .0
            .process_with_scratch(&mut self.samples, &mut self.spectrum, &mut self.scratch)
            .expect("the buffers fit the plan");
    }

    pub fn inverse(&mut self) {
        // These are real but for rounding, and the transform refuses anything else.
        self.spectrum[0].im = 0.0;
        if self.samples.len().is_multiple_of(2) {
            self.spectrum[self.samples.len() / 2].im = 0.0;
        }
        self.plans
            .1
            .process_with_scratch(&mut self.spectrum, &mut self.samples, &mut self.scratch)
            .expect("the buffers fit the plan");
    }
}

/// The change to a basis and back, in place.
pub(super) enum Transform {
    /// Makhoul's reordering makes the DCT one real FFT of the same length. The twiddles carry the normalisation.
    Cosine {
        fourier: Fourier,
        twiddles: Vec<Complex<f64>>,
    },
    Wavelet {
        filter: &'static [f64],
        scratch: Vec<f64>,
    },
}

impl Transform {
    pub fn new(basis: Basis, length: usize) -> Self {
        let n = length as f64;
        match basis {
            Basis::Dct => {
                let twiddle = |k: usize| {
                    Complex::from_polar((if k == 0 { 1.0 } else { 2.0 } / n).sqrt(), -FRAC_PI_2 * k as f64 / n)
                };
                Self::Cosine { fourier: Fourier::new(length), twiddles: (0..=length / 2).map(twiddle).collect() }
            }
            Basis::Haar => Self::Wavelet { filter: &HAAR, scratch: zeros(length) },
            Basis::Db4 => Self::Wavelet { filter: &DB4, scratch: zeros(length) },
        }
    }

    /// From a signal to its coefficients.
    pub fn analyse(&mut self, x: &mut [f64]) {
        let n = x.len();
        match self {
            Self::Cosine { fourier, twiddles } => {
                x.iter().enumerate().for_each(|(i, &x)| fourier.samples[folded(i, n)] = x);
                fourier.forward();
                for (k, (value, twiddle)) in fourier.spectrum.iter().zip(&*twiddles).enumerate() {
                    let turned = value * twiddle;
                    x[if k == 0 { 0 } else { n - k }] = -turned.im;
                    x[k] = turned.re;
                }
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
            Self::Cosine { fourier, twiddles } => {
                fourier.spectrum[0] = twiddles[0] * x[0];
                for (k, (value, twiddle)) in fourier.spectrum.iter_mut().zip(&*twiddles).enumerate().skip(1) {
                    *value = twiddle.conj() * Complex::new(0.5 * x[k], -0.5 * x[n - k]);
                }
                fourier.inverse();
                x.iter_mut().enumerate().for_each(|(i, x)| *x = fourier.samples[folded(i, n)]);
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

/// The even samples in order, then the odd ones in reverse.
fn folded(i: usize, n: usize) -> usize {
    if i.is_multiple_of(2) { i / 2 } else { n - 1 - i / 2 }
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
            let i = (2 * (k + half) + tap + 1 - filter.len() / 2) % (2 * half);
            visit(k, i, low, if tap % 2 == 0 { mirror } else { -mirror });
        }
    }
}
