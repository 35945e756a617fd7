//! The exact primal step for total variation on an image whose spectrum is sampled.
//!
//! The misfit is diagonal in the DFT. So is the Laplacian L of the image with its edges joined, which is no less than
//! DᵀD. A step in the metric L/8τ, in place of 1/τ, therefore still converges, and it moves the low frequencies as far as
//! they need at once.

use std::f64::consts::TAU;

use realfft::num_complex::Complex;

use crate::linalg::update;
use crate::recovery::Extent;
use crate::recovery::operators::ComplexFourier;

pub struct Spectral {
    extent: Extent,
    fourier: ComplexFourier,
    /// The frequency of each measurement, in NumPy's order.
    positions: Vec<usize>,
    /// For each channel in turn, in the order of the FFT: the eigenvalues of AᵀA plus the ridge, and the spectrum of Aᵀy.
    curvatures: Vec<f64>,
    pulls: Vec<Complex<f64>>,
    laplacian: Vec<f64>,
}

impl Spectral {
    pub fn new(positions: Vec<usize>, extent: Extent) -> Self {
        let bends = |n: usize| Vec::from_iter((0..n).map(|k| 2.0 - 2.0 * (TAU * k as f64 / n as f64).cos()));
        let down = bends(extent.rows);
        let laplacian = bends(extent.columns).into_iter().flat_map(|across| down.iter().map(move |down| across + down));
        let fourier = ComplexFourier::new(extent.rows, extent.columns);
        Self { extent, fourier, positions, curvatures: Vec::new(), pulls: Vec::new(), laplacian: laplacian.collect() }
    }

    /// Those that are NaN are left out.
    pub fn set_measurements(&mut self, measurements: &[f64], ridge: f64) {
        let Extent { rows, columns, channels, .. } = self.extent;
        let plane = self.extent.plane();
        self.curvatures = vec![ridge; channels * plane];
        self.pulls = vec![Complex::ZERO; channels * plane];
        for (first, y) in (0..).step_by(plane).zip(measurements.chunks_exact(2 * self.positions.len())) {
            let known =
                self.positions.iter().zip(y).zip(&y[self.positions.len()..]).filter(|((_, re), _)| !re.is_nan());
            for ((&k, &re), &im) in known {
                // A real image has half of each measurement at the opposite frequency.
                let opposite = (rows - k / columns) % rows * columns + (columns - k % columns) % columns;
                for frequency in [k, if self.extent.is_complex() { k } else { opposite }] {
                    self.curvatures[first + self.fourier.place(frequency)] += 0.5;
                }
                self.pulls[first + self.fourier.place(k)] += Complex::new(re, im) / self.fourier.unit();
            }
        }
    }

    /// As [`Split::descend`](crate::engine::Split::descend). On entry `leading` times `unit` is Dᵀp.
    pub fn descend(&mut self, step: f64, relaxation: f64, unit: f64, x: &mut [f64], leading: &mut [f64]) {
        let Extent { rows, columns, .. } = self.extent;
        let weight = 1.0 / (8.0 * step);
        for (x, leading) in x.chunks_exact(rows * columns).zip(leading.chunks_exact_mut(rows * columns)) {
            for (i, out) in leading.chunks_exact_mut(columns).enumerate() {
                let [above, line, below] = [i + rows - 1, i, i + 1].map(|i| &x[i % rows * columns..][..columns]);
                update(out, [above, line, below], |force, [a, x, b]| weight * (4.0 * x - a - b) - unit * force);
                update(&mut out[1..], [line], |sum, [left]| sum - weight * left);
                update(&mut out[..columns - 1], [&line[1..]], |sum, [right]| sum - weight * right);
                out[0] -= weight * line[columns - 1];
                out[columns - 1] -= weight * line[0];
            }
        }
        let (plane, size) = (self.extent.plane(), self.extent.channel());
        for (channel, (x, leading)) in x.chunks_exact_mut(size).zip(leading.chunks_exact_mut(size)).enumerate() {
            self.fourier.load(leading);
            self.fourier.forward();
            let symbols = self.curvatures[channel * plane..].iter().zip(&self.laplacian);
            for ((value, pull), (curvature, bend)) in
                self.fourier.spectrum.iter_mut().zip(&self.pulls[channel * plane..]).zip(symbols)
            {
                // If the mean is not measured, any will do.
                let metric = (curvature + weight * bend) * plane as f64;
                *value = (*value + pull) * if metric > 0.0 { 1.0 / metric } else { 0.0 };
            }
            self.fourier.inverse();
            self.fourier.store(leading);
            for (x, leading) in x.iter_mut().zip(leading) {
                let change = *leading - *x;
                *leading += change;
                *x += relaxation * change;
            }
        }
    }
}
