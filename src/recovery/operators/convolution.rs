//! Convolution of a line that is zero beyond its ends, whose Gram matrix has a closed form.

use realfft::num_complex::Complex;

use super::fourier::Fourier;
use crate::linalg::{LinearOperator, add_scaled, dot};

/// Up to this many taps, direct sums are faster than the FFT.
const MAX_DIRECT_TAPS: usize = 48;

pub struct Convolution {
    kernel: Vec<f64>,
    /// The tap at time zero.
    origin: usize,
    length: usize,
    /// For a long kernel.
    filter: Option<Filter>,
}

struct Filter {
    fourier: Fourier,
    /// The kernel's spectrum, centred on zero and normalised.
    response: Vec<Complex<f64>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Direction {
    Forward,
    Adjoint,
}

impl Filter {
    fn new(kernel: &[f64], origin: usize, length: usize) -> Self {
        let size = (length + kernel.len()).next_power_of_two();
        let mut fourier = Fourier::new(size);
        for (sample, tap) in fourier.samples.iter_mut().zip(kernel) {
            *sample = tap / size as f64;
        }
        fourier.samples.rotate_left(origin);
        fourier.forward();
        Self { response: fourier.spectrum.clone(), fourier }
    }

    fn convolve(&mut self, x: &[f64], out: &mut [f64], direction: Direction) {
        let Self { fourier, response } = self;
        fourier.samples[..x.len()].copy_from_slice(x);
        fourier.samples[x.len()..].fill(0.0);
        fourier.forward();
        for (value, gain) in fourier.spectrum.iter_mut().zip(&*response) {
            *value *= if direction == Direction::Adjoint { gain.conj() } else { *gain };
        }
        fourier.inverse();
        out.copy_from_slice(&fourier.samples[..x.len()]);
    }
}

impl Convolution {
    pub fn new(kernel: Vec<f64>, origin: usize, length: usize) -> Self {
        let filter = (kernel.len() > MAX_DIRECT_TAPS).then(|| Filter::new(&kernel, origin, length));
        Self { kernel, origin, length, filter }
    }

    fn convolve(&mut self, x: &[f64], out: &mut [f64], direction: Direction) {
        if let Some(filter) = &mut self.filter {
            return filter.convolve(x, out, direction);
        }
        let Self { origin, length, .. } = *self;
        out.fill(0.0);
        for (k, &tap) in self.kernel.iter().enumerate().filter(|(k, _)| k.abs_diff(origin) < length) {
            let lag = k.abs_diff(origin);
            let delays = (k > origin) == (direction == Direction::Forward);
            if delays {
                add_scaled(&mut out[lag..], tap, x)
            } else {
                add_scaled(&mut out[..length - lag], tap, &x[lag..])
            }
        }
    }
}

impl LinearOperator for Convolution {
    fn shape(&self) -> (usize, usize) {
        (self.length, self.length)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.convolve(x, out, Direction::Forward);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.convolve(r, out, Direction::Adjoint);
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        // Tap k of the later column meets tap k + lag of the earlier, in row later + k − origin.
        let (later, lag) = (i.max(j), i.abs_diff(j));
        let taps = self.origin.saturating_sub(later)
            ..self.kernel.len().saturating_sub(lag).min(self.length + self.origin - later);
        Some(if taps.is_empty() { 0.0 } else { dot(&self.kernel[taps.clone()], &self.kernel[taps.start + lag..]) })
    }
}
