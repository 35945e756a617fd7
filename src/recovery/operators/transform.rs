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
    Cosine(Grid),
    Haar(Wavelets<2>),
    Db4(Wavelets<8>),
    /// A real signal is the real part of its sum of waves.
    Fourier(ComplexFourier),
}

/// The cosines along the rows, and down the columns of an image.
struct Grid {
    across: Cosines,
    down: Option<Cosines>,
    columns: usize,
}

impl Grid {
    fn new(extent: Extent) -> Self {
        let down = extent.is_image().then(|| Cosines::new(extent.rows));
        Self { across: Cosines::new(extent.columns), down, columns: extent.columns }
    }

    /// Calls `change` on each line of a `plane`, with the stride of its entries.
    fn each_line(&mut self, plane: &mut [f64], change: fn(&mut Cosines, &mut [f64], usize)) {
        for line in plane.chunks_exact_mut(self.columns) {
            change(&mut self.across, line, 1);
        }
        if let Some(down) = &mut self.down {
            for column in 0..self.columns {
                change(down, &mut plane[column..], self.columns);
            }
        }
    }
}

impl Transform {
    /// `None` unless the basis is orthonormal.
    pub fn new(basis: Basis, extent: Extent) -> Option<Self> {
        let kind = match basis {
            Basis::Dct => Kind::Cosine(Grid::new(extent)),
            Basis::Haar => Kind::Haar(Wavelets::new(HAAR, extent)),
            Basis::Db4 => Kind::Db4(Wavelets::new(DB4, extent)),
            Basis::Fourier => Kind::Fourier(ComplexFourier::new(extent.rows, extent.columns)),
            Basis::Tv | Basis::Trend | Basis::Spline | Basis::Gabor => return None,
        };
        Some(Self { kind, extent })
    }

    /// The number of real entries in a channel.
    pub fn samples(&self) -> usize {
        self.extent.channel()
    }

    /// The number of real entries in the coefficients of a channel.
    pub fn coefficients(&self) -> usize {
        let parts = if matches!(self.kind, Kind::Fourier(_)) { 2 } else { self.extent.parts };
        parts * self.extent.plane()
    }

    pub fn analyse(&mut self, signal: &[f64], coefficients: &mut [f64]) {
        let plane = self.extent.plane();
        match &mut self.kind {
            Kind::Cosine(grid) => each_plane(signal, coefficients, plane, |x| grid.each_line(x, Cosines::analyse_line)),
            Kind::Haar(wavelets) => each_plane(signal, coefficients, plane, |x| wavelets.analyse(x)),
            Kind::Db4(wavelets) => each_plane(signal, coefficients, plane, |x| wavelets.analyse(x)),
            Kind::Fourier(fourier) => {
                fourier.load(signal);
                fourier.forward();
                let unit = fourier.unit();
                for (k, place) in fourier.places().enumerate() {
                    coefficients[k] = unit * fourier.spectrum[place].re;
                    coefficients[plane + k] = unit * fourier.spectrum[place].im;
                }
            }
        }
    }

    pub fn synthesise(&mut self, coefficients: &[f64], signal: &mut [f64]) {
        let plane = self.extent.plane();
        match &mut self.kind {
            Kind::Cosine(grid) => {
                each_plane(coefficients, signal, plane, |x| grid.each_line(x, Cosines::synthesise_line))
            }
            Kind::Haar(wavelets) => each_plane(coefficients, signal, plane, |x| wavelets.synthesise(x)),
            Kind::Db4(wavelets) => each_plane(coefficients, signal, plane, |x| wavelets.synthesise(x)),
            Kind::Fourier(fourier) => {
                let unit = fourier.unit();
                for (k, place) in fourier.places().enumerate() {
                    fourier.spectrum[place] = unit * Complex::new(coefficients[k], coefficients[plane + k]);
                }
                fourier.inverse();
                fourier.store(signal);
            }
        }
    }
}

/// Copies `from` to `to`, and lets `change` work there on each plane of some `length`.
fn each_plane(from: &[f64], to: &mut [f64], length: usize, mut change: impl FnMut(&mut [f64])) {
    to.copy_from_slice(from);
    for plane in to.chunks_exact_mut(length) {
        change(plane);
    }
}
