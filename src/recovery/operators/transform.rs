//! The change from one channel of a signal to its coefficients in a basis, and back.

use rayon::prelude::*;
use realfft::num_complex::Complex;

use super::cosines::Cosines;
use super::fourier::ComplexFourier;
use super::wavelets::{DB4, HAAR, Wavelets};
use crate::recovery::{Basis, Extent};

/// From this many samples on, the two planes of a complex signal are worth a thread each.
const MIN_SHARED: usize = 10_000;

pub struct Transform {
    kind: Kind,
    extent: Extent,
}

enum Kind {
    /// One for each plane of a channel.
    Real(Vec<Real>),
    /// A real signal is the real part of its sum of waves.
    Fourier(ComplexFourier),
}

enum Real {
    Cosine(Grid),
    Haar(Wavelets<2>),
    Db4(Wavelets<8>),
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
        let real = |make: &dyn Fn() -> Real| Kind::Real((0..extent.parts).map(|_| make()).collect());
        let kind = match basis {
            Basis::Dct => real(&|| Real::Cosine(Grid::new(extent))),
            Basis::Haar => real(&|| Real::Haar(Wavelets::new(HAAR, extent))),
            Basis::Db4 => real(&|| Real::Db4(Wavelets::new(DB4, extent))),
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
            Kind::Real(planes) => each_plane(planes, signal, coefficients, |real, x| match real {
                Real::Cosine(grid) => grid.each_line(x, Cosines::analyse_line),
                Real::Haar(wavelets) => wavelets.analyse(x),
                Real::Db4(wavelets) => wavelets.analyse(x),
            }),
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
            Kind::Real(planes) => each_plane(planes, coefficients, signal, |real, x| match real {
                Real::Cosine(grid) => grid.each_line(x, Cosines::synthesise_line),
                Real::Haar(wavelets) => wavelets.synthesise(x),
                Real::Db4(wavelets) => wavelets.synthesise(x),
            }),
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

/// Copies each plane of `from` to `to`, and lets `change` work on it there.
fn each_plane(planes: &mut [Real], from: &[f64], to: &mut [f64], change: fn(&mut Real, &mut [f64])) {
    let length = from.len() / planes.len();
    let all = planes.par_iter_mut().zip(from.par_chunks_exact(length)).zip(to.par_chunks_exact_mut(length));
    all.with_min_len(if length < MIN_SHARED { 2 } else { 1 }).for_each(|((real, from), to)| {
        to.copy_from_slice(from);
        change(real, to);
    });
}
