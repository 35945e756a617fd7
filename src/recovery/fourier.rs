//! The real FFT behind cosines and long convolutions.

use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use crate::linalg::zeros;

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
