//! Samples of the unitary DFT of a line or an image: their real parts, and then their imaginary parts.

use realfft::num_complex::Complex;

use super::fourier::ComplexFourier;
use crate::linalg::LinearOperator;
use crate::recovery::Extent;

pub struct Spectrum {
    fourier: ComplexFourier,
    places: Vec<usize>,
    unknowns: usize,
}

impl Spectrum {
    /// `positions` count row by row, in NumPy's order of the frequencies.
    pub fn new(positions: &[usize], extent: Extent) -> Self {
        let fourier = ComplexFourier::new(extent.rows, extent.columns);
        Self { places: positions.iter().map(|&k| fourier.place(k)).collect(), fourier, unknowns: extent.channel() }
    }
}

impl LinearOperator for Spectrum {
    fn shape(&self) -> (usize, usize) {
        (2 * self.places.len(), self.unknowns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.fourier.load(x);
        self.fourier.forward();
        let (real, imaginary) = out.split_at_mut(self.places.len());
        let unit = self.fourier.unit();
        for ((re, im), &place) in real.iter_mut().zip(imaginary).zip(&self.places) {
            *re = unit * self.fourier.spectrum[place].re;
            *im = unit * self.fourier.spectrum[place].im;
        }
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.fourier.spectrum.fill(Complex::ZERO);
        let (real, imaginary) = r.split_at(self.places.len());
        let unit = self.fourier.unit();
        for ((&re, &im), &place) in real.iter().zip(imaginary).zip(&self.places) {
            self.fourier.spectrum[place] += unit * Complex::new(re, im);
        }
        self.fourier.inverse();
        self.fourier.store(out);
    }
}
