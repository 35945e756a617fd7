//! The change from one channel of a signal to its coefficients in a basis, and back.

use realfft::num_complex::Complex;

use super::cosines::Cosines;
use super::fourier::ComplexFourier;
use super::wavelets::{DB4, HAAR, Wavelets};
use crate::recovery::{Basis, Extent};

pub struct Transform {
    kind: Kind,
    extent: Extent,
}

enum Kind {
    /// Along the rows, and down the columns of an image.
    Cosine(Cosines, Option<Cosines>),
    Haar(Wavelets<2>),
    Db4(Wavelets<8>),
    /// A real signal is the real part of its sum of waves.
    Fourier(ComplexFourier),
}

impl Transform {
    /// `None` unless the basis is orthonormal.
    pub fn new(basis: Basis, extent: Extent) -> Option<Self> {
        let kind = match basis {
            Basis::Dct => {
                Kind::Cosine(Cosines::new(extent.columns), extent.is_image().then(|| Cosines::new(extent.rows)))
            }
            Basis::Haar => Kind::Haar(Wavelets::new(HAAR, extent)),
            Basis::Db4 => Kind::Db4(Wavelets::new(DB4, extent)),
            Basis::Fourier => Kind::Fourier(ComplexFourier::new(extent.rows, extent.columns)),
            Basis::Tv | Basis::Trend | Basis::Spline | Basis::Gabor => return None,
        };
        Some(Self { kind, extent })
    }

    /// The numbers of real entries in a channel, and in its coefficients.
    pub fn sizes(&self) -> (usize, usize) {
        let parts = if matches!(self.kind, Kind::Fourier(_)) { 2 } else { self.extent.parts };
        (self.extent.channel(), parts * self.extent.plane())
    }

    pub fn analyse(&mut self, signal: &[f64], coefficients: &mut [f64]) {
        self.change(signal, coefficients, true);
    }

    pub fn synthesise(&mut self, coefficients: &[f64], signal: &mut [f64]) {
        self.change(coefficients, signal, false);
    }

    fn change(&mut self, from: &[f64], to: &mut [f64], is_analysis: bool) {
        let (plane, columns) = (self.extent.plane(), self.extent.columns);
        if let Kind::Fourier(fourier) = &mut self.kind {
            return change_waves(fourier, from, to, is_analysis);
        }
        to.copy_from_slice(from);
        for x in to.chunks_exact_mut(plane) {
            match (&mut self.kind, is_analysis) {
                (Kind::Haar(wavelets), true) => wavelets.analyse(x),
                (Kind::Haar(wavelets), false) => wavelets.synthesise(x),
                (Kind::Db4(wavelets), true) => wavelets.analyse(x),
                (Kind::Db4(wavelets), false) => wavelets.synthesise(x),
                (Kind::Cosine(across, down), _) => {
                    for line in x.chunks_exact_mut(columns) {
                        across.change(line, 1, is_analysis);
                    }
                    let Some(down) = down else { continue };
                    for column in 0..columns {
                        down.change(&mut x[column..], columns, is_analysis);
                    }
                }
                (Kind::Fourier(_), _) => {}
            }
        }
    }
}

/// Each side is a plane of real parts, and then one of imaginary parts if it has those.
fn change_waves(fourier: &mut ComplexFourier, from: &[f64], to: &mut [f64], is_analysis: bool) {
    if is_analysis {
        fourier.load(from);
        fourier.forward();
    }
    let (plane, scale) = (fourier.samples.len(), fourier.unit());
    for (k, place) in fourier.places().enumerate() {
        if is_analysis {
            to[k] = scale * fourier.spectrum[place].re;
            to[plane + k] = scale * fourier.spectrum[place].im;
        } else {
            fourier.spectrum[place] = scale * Complex::new(from[k], from[plane + k]);
        }
    }
    if !is_analysis {
        fourier.inverse();
        fourier.store(to);
    }
}
