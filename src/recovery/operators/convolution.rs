//! Convolution of a line that is zero beyond its ends, whose Gram matrix has a closed form.

use realfft::num_complex::Complex;

use super::fourier::Fourier;
use crate::linalg::{LinearOperator, add_scaled, dot};

/// Up to this many taps, direct sums are faster than the FFT.
const MOST_DIRECT_TAPS: usize = 48;

pub struct Convolution {
    kernel: Vec<f64>,
    /// The tap at time zero.
    origin: usize,
    length: usize,
    /// With the kernel's spectrum, centred on zero and normalised.
    fourier: Option<(Fourier, Vec<Complex<f64>>)>,
}

impl Convolution {
    pub fn new(kernel: Vec<f64>, origin: usize, length: usize) -> Self {
        let fourier = (kernel.len() > MOST_DIRECT_TAPS).then(|| {
            let size = (length + kernel.len()).next_power_of_two();
            let mut fourier = Fourier::new(size);
            for (sample, tap) in fourier.samples.iter_mut().zip(&kernel) {
                *sample = tap / size as f64;
            }
            fourier.samples.rotate_left(origin);
            fourier.forward();
            let spectrum = fourier.spectrum.clone();
            (fourier, spectrum)
        });
        Self { kernel, origin, length, fourier }
    }

    fn filter(&mut self, x: &[f64], out: &mut [f64], adjoint: bool) {
        let (n, centre) = (self.length, self.origin);
        if let Some((fourier, response)) = &mut self.fourier {
            fourier.samples[..n].copy_from_slice(x);
            fourier.samples[n..].fill(0.0);
            fourier.forward();
            fourier
                .spectrum
                .iter_mut()
                .zip(&*response)
                .for_each(|(value, gain)| *value *= if adjoint { gain.conj() } else { *gain });
            fourier.inverse();
            return out.copy_from_slice(&fourier.samples[..n]);
        }
        out.fill(0.0);
        for (k, &tap) in self.kernel.iter().enumerate().filter(|(k, _)| k.abs_diff(centre) < n) {
            let lag = k.abs_diff(centre);
            if (k > centre) != adjoint {
                add_scaled(&mut out[lag..], tap, x)
            } else {
                add_scaled(&mut out[..n - lag], tap, &x[lag..])
            }
        }
    }
}

impl LinearOperator for Convolution {
    fn shape(&self) -> (usize, usize) {
        (self.length, self.length)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.filter(x, out, false);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.filter(r, out, true);
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        // Tap k of the later column meets tap k + lag of the earlier, in row later + k − centre.
        let (later, lag) = (i.max(j), i.abs_diff(j));
        let taps = self.origin.saturating_sub(later)
            ..self.kernel.len().saturating_sub(lag).min(self.length + self.origin - later);
        Some(if taps.is_empty() { 0.0 } else { dot(&self.kernel[taps.clone()], &self.kernel[taps.start + lag..]) })
    }
}
