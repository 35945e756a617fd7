//! Convolution of a line or an image under any rule for its edges.
//!
//! The signal is first extended by that rule, so that every measurement is a whole sum over the kernel.

use rayon::prelude::*;
use realfft::num_complex::Complex;

use super::fourier::ComplexFourier;
use crate::linalg::{LinearOperator, add_columns, add_scaled, zeros};
use crate::recovery::{Edges, Extent};

/// Up to this many taps that are not zero, direct sums are faster than the FFT.
const MOST_DIRECT_TAPS: usize = 300;
/// A thread takes rows with at least this many multiply-adds.
const THREAD_WORK: usize = 1 << 16;

/// A kernel, row by row, with the row and the column of its time zero.
#[derive(Clone)]
pub struct Taps {
    pub values: Vec<f64>,
    pub columns: usize,
    pub origin: [usize; 2],
    pub edges: Edges,
}

impl Taps {
    pub fn rows(&self) -> usize {
        self.values.len() / self.columns
    }

    /// A column and a row whose product is this kernel but for rounding, if there are such and they save work.
    pub fn factors(&self) -> Option<[Self; 2]> {
        let Self { values, columns, origin, edges } = self;
        let pivot = (0..values.len()).max_by(|&a, &b| values[a].abs().total_cmp(&values[b].abs()))?;
        let down = Vec::from_iter(values[pivot % columns..].iter().step_by(*columns).map(|tap| tap / values[pivot]));
        let across = values[pivot / columns * columns..][..*columns].to_vec();
        let fits = |(k, tap): (usize, &f64)| {
            (tap - down[k / columns] * across[k % columns]).abs() <= 1e-15 * values[pivot].abs()
        };
        (values.len() > 2 * (down.len() + columns) && values.iter().enumerate().all(fits)).then_some([
            Self { values: down, columns: 1, origin: [origin[0], 0], edges: *edges },
            Self { values: across, columns: *columns, origin: [0, origin[1]], edges: *edges },
        ])
    }
}

pub struct Blur {
    extent: Extent,
    /// For each row and each column of the extended signal, the one that it repeats.
    sources: [Vec<Option<usize>>; 2],
    /// Where the signal's own first row and column lie in that.
    corner: [usize; 2],
    /// Each weight, with the row and the column of the extension that it meets in the first measurement.
    taps: Vec<(f64, usize, usize)>,
    extended: Vec<f64>,
    sums: Sums,
}

enum Sums {
    /// Room for measurements, with as many zeros on either side of each row as the kernel reaches.
    Direct(Vec<f64>),
    Fourier {
        fourier: Box<ComplexFourier>,
        stride: usize,
        response: Vec<Complex<f64>>,
    },
}

fn sources(length: usize, taps: usize, origin: usize, edges: Edges) -> Vec<Option<usize>> {
    let (n, first) = (length as isize, origin as isize + 1 - taps as isize);
    let source = |place: isize| match edges {
        Edges::Zero => (0..n).contains(&place).then_some(place),
        Edges::Wrap => Some(place.rem_euclid(n)),
        Edges::Reflect => Some(place.rem_euclid(2 * n).min((-1 - place).rem_euclid(2 * n))),
    };
    (first..).take(length + taps - 1).map(|place| source(place).map(|k| k as usize)).collect()
}

/// The least length from this one on that has only the factors 2, 3 and 5.
fn fast_length(least: usize) -> usize {
    let without = |n: usize, factor: usize| {
        std::iter::successors(Some(n), |n| n.is_multiple_of(factor).then(|| n / factor)).last()
    };
    (least..).find(|&n| [2, 3, 5].into_iter().try_fold(n, without) == Some(1)).unwrap_or(least)
}

impl Blur {
    pub fn new(kernel: &Taps, extent: Extent) -> Self {
        let rows = sources(extent.rows, kernel.rows(), kernel.origin[0], kernel.edges);
        let columns = sources(extent.columns, kernel.columns, kernel.origin[1], kernel.edges);
        let flipped = kernel.values.iter().rev().enumerate().filter(|(_, weight)| **weight != 0.0);
        let taps = Vec::from_iter(flipped.map(|(k, &weight)| (weight, k / kernel.columns, k % kernel.columns)));
        let sums = if taps.len() <= MOST_DIRECT_TAPS {
            Sums::Direct(zeros(extent.rows * (extent.columns + 2 * (kernel.columns - 1))))
        } else {
            let stride = fast_length(columns.len());
            let mut fourier = Box::new(ComplexFourier::new(fast_length(rows.len()), stride));
            for &(weight, row, column) in &taps {
                fourier.samples[row * stride + column].re = weight * fourier.unit().powi(2);
            }
            fourier.forward();
            Sums::Fourier { response: fourier.spectrum.clone(), fourier, stride }
        };
        let corner = [kernel.rows() - 1 - kernel.origin[0], kernel.columns - 1 - kernel.origin[1]];
        Self { extent, extended: zeros(rows.len() * columns.len()), sources: [rows, columns], corner, taps, sums }
    }
}

/// Filters `from` into `to`, each of which comes with the length of its rows.
fn through_spectrum(
    (fourier, stride): (&mut ComplexFourier, usize),
    gains: impl Iterator<Item = Complex<f64>>,
    (from, from_width): (&[f64], usize),
    (to, to_width): (&mut [f64], usize),
) {
    fourier.samples.fill(Complex::ZERO);
    for (line, values) in fourier.samples.chunks_exact_mut(stride).zip(from.chunks_exact(from_width)) {
        for (sample, &value) in line.iter_mut().zip(values) {
            sample.re = value;
        }
    }
    fourier.forward();
    for (value, gain) in fourier.spectrum.iter_mut().zip(gains) {
        *value *= gain;
    }
    fourier.inverse();
    for (line, values) in fourier.samples.chunks_exact(stride).zip(to.chunks_exact_mut(to_width)) {
        for (sample, value) in line.iter().zip(values) {
            *value = sample.re;
        }
    }
}

impl LinearOperator for Blur {
    fn shape(&self) -> (usize, usize) {
        (self.extent.plane(), self.extent.plane())
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        let Self { extent, sources: [rows, columns], corner, taps, extended, sums } = self;
        let (width, least) = (columns.len(), THREAD_WORK / (extent.columns * taps.len() + 1) + 1);
        extended.par_chunks_exact_mut(width).zip(&*rows).with_min_len(least).for_each(|(line, row)| {
            let Some(row) = row else { return line.fill(0.0) };
            let source = &x[row * extent.columns..][..extent.columns];
            line[corner[1]..][..extent.columns].copy_from_slice(source);
            for place in (0..corner[1]).chain(corner[1] + extent.columns..width) {
                line[place] = columns[place].map_or(0.0, |column| source[column]);
            }
        });
        if let Sums::Fourier { fourier, stride, response } = sums {
            return through_spectrum(
                (fourier, *stride),
                response.iter().map(Complex::conj),
                (extended, width),
                (out, extent.columns),
            );
        }
        out.par_chunks_exact_mut(extent.columns).enumerate().with_min_len(least).for_each(|(i, line)| {
            line.fill(0.0);
            add_columns(
                line,
                taps.iter().map(|&(weight, row, column)| (weight, &extended[(i + row) * width + column..])),
            );
        });
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        let Self { extent, sources: [rows, columns], corner, taps, extended, sums } = self;
        let (width, margin) = (columns.len(), columns.len() - extent.columns);
        match sums {
            Sums::Fourier { fourier, stride, response } => {
                through_spectrum((fourier, *stride), response.iter().copied(), (r, extent.columns), (extended, width));
            }
            Sums::Direct(padded) => {
                for (line, values) in padded.chunks_exact_mut(width + margin).zip(r.chunks_exact(extent.columns)) {
                    line[margin..width].copy_from_slice(values);
                }
                let least = THREAD_WORK / (width * taps.len() + 1) + 1;
                extended.par_chunks_exact_mut(width).enumerate().with_min_len(least).for_each(|(i, line)| {
                    let reaching = taps.iter().filter(|&&(_, row, _)| (row..row + extent.rows).contains(&i));
                    line.fill(0.0);
                    add_columns(
                        line,
                        reaching.map(|&(weight, row, column)| {
                            (weight, &padded[(i - row) * (width + margin) + margin - column..])
                        }),
                    );
                });
            }
        }
        let fold = |row: usize, target: &mut [f64]| {
            let line = &extended[row * width..][..width];
            add_scaled(target, 1.0, &line[corner[1]..][..extent.columns]);
            for place in (0..corner[1]).chain(corner[1] + extent.columns..width) {
                if let Some(column) = columns[place] {
                    target[column] += line[place];
                }
            }
        };
        let lines = out.par_chunks_exact_mut(extent.columns).enumerate().with_min_len(THREAD_WORK / width + 1);
        lines.for_each(|(row, target)| {
            target.fill(0.0);
            fold(corner[0] + row, target);
        });
        for place in (0..corner[0]).chain(corner[0] + extent.rows..rows.len()) {
            if let Some(row) = rows[place] {
                fold(place, &mut out[row * extent.columns..][..extent.columns]);
            }
        }
    }
}

/// One blur after another.
pub struct Separable {
    passes: [Blur; 2],
    between: Vec<f64>,
}

impl Separable {
    pub fn new(factors: &[Taps; 2], extent: Extent) -> Self {
        Self { passes: factors.each_ref().map(|taps| Blur::new(taps, extent)), between: zeros(extent.plane()) }
    }
}

impl LinearOperator for Separable {
    fn shape(&self) -> (usize, usize) {
        self.passes[0].shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.passes[0].apply(x, &mut self.between);
        self.passes[1].apply(&self.between, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.passes[1].apply_adjoint(r, &mut self.between);
        self.passes[0].apply_adjoint(&self.between, out);
    }
}
