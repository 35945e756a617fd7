//! The DCT-II as one real FFT of the same length (Makhoul, 1980), and samples of a sum of its cosines.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2};

use realfft::num_complex::Complex;

use super::fourier::Fourier;
use crate::linalg::{Columns, LinearOperator, Symmetric};

/// The FFT's samples are the signal's even ones in order, then its odd ones in reverse.
pub struct Cosines {
    fourier: Fourier,
    /// They carry the normalisation too.
    twiddles: Vec<Complex<f64>>,
}

impl Cosines {
    pub fn new(length: usize) -> Self {
        // Products from two short tables, since a million sines would take longer than the transform.
        let n = length as f64;
        let block = length.isqrt();
        let turn = |k: usize| Complex::cis(-FRAC_PI_2 * k as f64 / n);
        let fine: Vec<Complex<f64>> = (0..block).map(|k| turn(k) * (2.0 / n).sqrt()).collect();
        let all = (0..).step_by(block).map(turn).flat_map(|coarse| fine.iter().map(move |fine| coarse * fine));
        let mut twiddles: Vec<Complex<f64>> = all.take(length / 2 + 1).collect();
        twiddles[0] *= FRAC_1_SQRT_2;
        Self { fourier: Fourier::new(length), twiddles }
    }

    fn length(&self) -> usize {
        self.fourier.samples.len()
    }

    /// The sample at time `t`.
    fn sample(&mut self, t: usize) -> &mut f64 {
        let place = if t.is_multiple_of(2) { t / 2 } else { self.length() - 1 - t / 2 };
        &mut self.fourier.samples[place]
    }

    /// Changes every `stride`-th entry of `x` from samples to coefficients.
    pub fn analyse_line(&mut self, x: &mut [f64], stride: usize) {
        for (t, &x) in x.iter().step_by(stride).enumerate() {
            *self.sample(t) = x;
        }
        self.analyse(0..self.length(), x.iter_mut().step_by(stride));
    }

    /// The reverse of that.
    pub fn synthesise_line(&mut self, x: &mut [f64], stride: usize) {
        self.synthesise(x.iter().copied().step_by(stride).enumerate());
        for (t, x) in x.iter_mut().step_by(stride).enumerate() {
            *x = *self.sample(t);
        }
    }

    /// Makes the samples those of the cosines that `terms` lists with their coefficients.
    fn synthesise(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        let n = self.length();
        self.fourier.spectrum.fill(Complex::ZERO);
        for (k, size) in terms.filter(|term| term.1 != 0.0) {
            let own = if k == 0 { size } else { 0.5 * size };
            // The lower cosines are the real parts of the bins, and the upper ones their imaginary parts, in reverse.
            let bin = k.min(n - k);
            let part = Complex::new(if 2 * k <= n { own } else { 0.0 }, if 2 * k >= n { -own } else { 0.0 });
            self.fourier.spectrum[bin] += self.twiddles[bin].conj() * part;
        }
        self.fourier.inverse();
    }

    /// Writes the coefficient of each cosine that `wanted` lists. It spoils the samples.
    fn analyse<'a>(&mut self, wanted: impl Iterator<Item = usize>, out: impl IntoIterator<Item = &'a mut f64>) {
        self.fourier.forward();
        let n = self.length();
        let turned = |bin: usize| self.fourier.spectrum[bin] * self.twiddles[bin];
        for (k, out) in wanted.zip(out) {
            *out = if 2 * k <= n { turned(k).re } else { -turned(n - k).im };
        }
    }
}

/// From the coefficients of the cosines to some samples of their sum.
pub struct SampledCosines {
    cosines: Cosines,
    positions: Vec<usize>,
    /// Σ cos(πk(t + ½)/n)/n over the positions t. A product of two cosines is a sum of two, so every entry of the
    /// Gram matrix is two entries of this.
    sums: Vec<f64>,
}

impl SampledCosines {
    pub fn new(positions: Vec<usize>, length: usize) -> Self {
        let mut sums = vec![0.0; length + 1];
        let ones = vec![(2.0 * length as f64).sqrt().recip(); positions.len()];
        let mut this = Self { cosines: Cosines::new(length), positions, sums: Vec::new() };
        this.apply_adjoint(&ones, &mut sums[..length]);
        sums[0] /= FRAC_1_SQRT_2;
        Self { sums, ..this }
    }

    fn combine(&mut self, terms: impl Iterator<Item = (usize, f64)>, out: &mut [f64]) {
        self.cosines.synthesise(terms);
        for (out, &t) in out.iter_mut().zip(&self.positions) {
            *out = *self.cosines.sample(t);
        }
    }

    fn correlate(&mut self, wanted: impl Iterator<Item = usize>, r: &[f64], out: &mut [f64]) {
        self.cosines.fourier.samples.fill(0.0);
        for (r, &t) in r.iter().zip(&self.positions) {
            *self.cosines.sample(t) += r;
        }
        self.cosines.analyse(wanted, out);
    }

    fn product(&self, i: usize, j: usize) -> f64 {
        let n = self.cosines.length();
        let weight = |k: usize| if k == 0 { FRAC_1_SQRT_2 } else { 1.0 };
        let of_sum = if i + j <= n { self.sums[i + j] } else { -self.sums[2 * n - i - j] };
        weight(i) * weight(j) * (self.sums[i.abs_diff(j)] + of_sum)
    }
}

impl LinearOperator for SampledCosines {
    fn shape(&self) -> (usize, usize) {
        (self.positions.len(), self.cosines.length())
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.combine(x.iter().copied().enumerate(), out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.correlate(0..out.len(), r, out);
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        Some(self.product(i, j))
    }
}

impl Columns for SampledCosines {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.combine(columns.iter().copied().zip(x.iter().copied()), out);
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.correlate(columns.iter().copied(), r, out);
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        for (slot, &j) in columns.iter().enumerate().skip(known) {
            for (entry, &i) in gram.column_mut(slot)[..=slot].iter_mut().zip(columns) {
                *entry = self.product(i, j);
            }
        }
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        // Its entries, and then its factorisation.
        (width as f64).powi(2) * (0.5 + width as f64 / 150.0) / self.cosines.length() as f64
    }
}
