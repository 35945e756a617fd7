//! Filters on an image, in the transform that makes them diagonal.
//!
//! The rows are transformed first. A few columns at a time are then transformed, changed and taken back while they are
//! in the cache. Cosines are an FFT of the even samples followed by the odd ones in reverse (J. Makhoul, IEEE Trans.
//! Acoust. Speech Signal Process. 28, 1980).

use std::f64::consts::{PI, TAU};
use std::sync::Arc;

use rayon::prelude::*;
use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::linalg::{Real, vectorised};

const SHARES: usize = 4;
/// A transposition goes through this many lines at a time.
const TILE: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Waves {
    /// The DFT of a complex image, which is its real plane and then its imaginary one.
    Complex,
    /// The DFT of a real image.
    Periodic,
    /// The DCT of a real image.
    Mirrored,
}

impl Waves {
    /// The angle that wave number `k` turns through from one sample to the next, on a line of some `length`.
    pub fn angle(self, k: usize, length: usize) -> f64 {
        (if self == Self::Mirrored { PI } else { TAU }) * k as f64 / length as f64
    }
}

pub struct Harmonics<T: Real> {
    plan: Plan<T>,
    /// The transformed rows, and the same numbers column by column.
    lines: Vec<Complex<T>>,
    spectrum: Vec<Complex<T>>,
    workers: [Worker<T>; SHARES],
}

struct Plan<T: Real> {
    waves: Waves,
    rows: usize,
    columns: usize,
    /// The length of a transformed row.
    width: usize,
    across: Across<T>,
    /// Forwards and backwards.
    down: [Arc<dyn Fft<T>>; 2],
    /// The half-sample shifts of the cosines, for each row and each column of the spectrum.
    shifts: [Vec<Complex<T>>; 2],
}

enum Across<T: Real> {
    Complex([Arc<dyn Fft<T>>; 2]),
    Real(Arc<dyn RealToComplex<T>>, Arc<dyn ComplexToReal<T>>),
}

#[derive(Clone)]
struct Worker<T> {
    samples: Vec<T>,
    column: Vec<Complex<T>>,
    scratch: Vec<Complex<T>>,
}

impl<T: Real> Harmonics<T> {
    pub fn new(waves: Waves, rows: usize, columns: usize) -> Self {
        let (mut planner, mut real_planner) = (FftPlanner::new(), RealFftPlanner::new());
        let mut pair = |length| [planner.plan_fft_forward(length), planner.plan_fft_inverse(length)];
        let room =
            |plans: &[Arc<dyn Fft<T>>; 2]| plans[0].get_inplace_scratch_len().max(plans[1].get_inplace_scratch_len());
        let (width, scratch, across) = if waves == Waves::Complex {
            let plans = pair(columns);
            (columns, room(&plans), Across::Complex(plans))
        } else {
            let (forward, inverse) = (real_planner.plan_fft_forward(columns), real_planner.plan_fft_inverse(columns));
            (columns / 2 + 1, forward.get_scratch_len().max(inverse.get_scratch_len()), Across::Real(forward, inverse))
        };
        let down = pair(rows);
        let zeros = |length| vec![Complex::default(); length];
        let shift = |k: usize, length: usize| Complex::cis(-0.5 * waves.angle(k, length));
        let shifts = [rows, columns].map(|length| {
            (0..length).map(|k| shift(k, length)).map(|z| Complex::new(T::of(z.re), T::of(z.im))).collect()
        });
        let worker = Worker {
            samples: vec![T::zero(); columns],
            column: zeros(rows + 1),
            scratch: zeros(scratch.max(room(&down))),
        };
        Self {
            plan: Plan { waves, rows, columns, width, across, down, shifts },
            lines: zeros(rows * width),
            spectrum: zeros(rows * width),
            workers: std::array::from_fn(|_| worker.clone()),
        }
    }

    /// The number of real entries in an image.
    pub fn size(&self) -> usize {
        self.plan.rows * self.plan.columns * if self.plan.waves == Waves::Complex { 2 } else { 1 }
    }

    /// For both parts of each entry of the spectrum, the `value` at its wave numbers down and across.
    pub fn tabulate(&self, value: impl Fn(usize, usize) -> f64) -> Vec<Complex<T>> {
        let Plan { waves, rows, columns, width, .. } = self.plan;
        let mut table = Vec::with_capacity(rows * width);
        for across in 0..width {
            // The upper cosines are the imaginary parts, in reverse.
            let other = if waves == Waves::Mirrored { (columns - across) % columns } else { across };
            table.extend((0..rows).map(|down| Complex::new(T::of(value(down, across)), T::of(value(down, other)))));
        }
        table
    }

    pub fn spectrum_of(&mut self, image: &[T]) -> &[Complex<T>] {
        self.analyse(image, |_, _, _, _| {});
        &self.spectrum
    }

    /// Lets `change` work on the spectrum of an `image`, stretch by stretch, each with the place of its first entry.
    /// With no change, the image would be multiplied by its number of pixels.
    pub fn filter(&mut self, image: &mut [T], change: impl Fn(usize, &mut [Complex<T>]) + Sync) {
        self.analyse(image, |plan, worker, first, tile| {
            change(first * plan.rows, tile);
            plan.mirror(first, tile, &mut worker.column, from_cosines);
            plan.down[1].process_with_scratch(tile, &mut worker.scratch);
        });
        let Self { plan, lines, spectrum, workers } = self;
        let each = plan.rows.div_ceil(SHARES);
        let (real, imaginary) = image.split_at_mut(plan.rows * plan.columns);
        let mut imaginary = imaginary.chunks_mut(each * plan.columns);
        let imaginary: [&mut [T]; SHARES] = std::array::from_fn(|_| imaginary.next().unwrap_or_default());
        let shares =
            real.par_chunks_mut(each * plan.columns).zip(imaginary).zip(lines.par_chunks_mut(each * plan.width));
        shares.zip(workers).enumerate().for_each(|(k, (((real, imaginary), lines), worker))| {
            let mut imaginary = imaginary.chunks_mut(plan.columns);
            for (real, first) in real.chunks_mut(TILE * plan.columns).zip((k * each..).step_by(TILE)) {
                let tile = &mut lines[..real.len() / plan.columns * plan.width];
                let places: [usize; TILE] = std::array::from_fn(|row| plan.place((first + row).min(plan.rows - 1)));
                for (across, column) in spectrum.chunks_exact(plan.rows).enumerate() {
                    tile.chunks_exact_mut(plan.width)
                        .zip(places)
                        .for_each(|(line, place)| line[across] = column[place]);
                }
                for (line, real) in tile.chunks_exact_mut(plan.width).zip(real.chunks_exact_mut(plan.columns)) {
                    plan.synthesise_row(worker, line, real, imaginary.next().unwrap_or_default());
                }
            }
        });
    }

    /// Finds the spectrum, and shows each tile of it to `then`, with the number of its first column.
    fn analyse(&mut self, image: &[T], then: impl Fn(&Plan<T>, &mut Worker<T>, usize, &mut [Complex<T>]) + Sync) {
        let Self { plan, lines, spectrum, workers } = self;
        let each = plan.rows.div_ceil(SHARES);
        lines.par_chunks_mut(each * plan.width).zip(&mut *workers).enumerate().for_each(|(k, (lines, worker))| {
            for (line, row) in lines.chunks_exact_mut(plan.width).zip(k * each..) {
                plan.analyse_row(worker, &image[row * plan.columns..], line);
            }
        });
        let each = plan.width.div_ceil(SHARES);
        spectrum.par_chunks_mut(each * plan.rows).zip(workers).enumerate().for_each(|(k, (columns, worker))| {
            for (tile, first) in columns.chunks_mut(TILE * plan.rows).zip((k * each..).step_by(TILE)) {
                for (row, line) in lines.chunks_exact(plan.width).enumerate() {
                    let place = plan.place(row);
                    tile.chunks_exact_mut(plan.rows)
                        .zip(&line[first..])
                        .for_each(|(column, value)| column[place] = *value);
                }
                plan.down[0].process_with_scratch(tile, &mut worker.scratch);
                plan.mirror(first, tile, &mut worker.column, to_cosines);
                then(plan, worker, first, tile);
            }
        });
    }
}

/// Makes a `column` from its `old` entries, those in reverse, and the shifts of its rows and of itself.
type Turn<T> = fn(&mut [Complex<T>], &mut [Complex<T>], &[Complex<T>], Complex<T>);

impl<T: Real> Plan<T> {
    /// Where a row stands in the FFT of a column.
    #[inline(always)]
    fn place(&self, row: usize) -> usize {
        match self.waves {
            Waves::Mirrored if row % 2 == 1 => self.rows - 1 - row / 2,
            Waves::Mirrored => row / 2,
            _ => row,
        }
    }

    fn mirror(&self, first: usize, tile: &mut [Complex<T>], reversed: &mut [Complex<T>], turn: Turn<T>) {
        if self.waves == Waves::Mirrored {
            for (column, &across) in tile.chunks_exact_mut(self.rows).zip(&self.shifts[1][first..]) {
                reversed[1..].iter_mut().zip(column.iter().rev()).for_each(|(reversed, value)| *reversed = *value);
                turn(column, reversed, &self.shifts[0], across);
            }
        }
    }

    /// The row is the start of `image`.
    fn analyse_row(&self, Worker { samples, scratch, .. }: &mut Worker<T>, image: &[T], line: &mut [Complex<T>]) {
        let row = &image[..self.columns];
        match &self.across {
            Across::Complex([forward, _]) => {
                let imaginary = &image[self.rows * self.columns..];
                line.iter_mut().zip(row).zip(imaginary).for_each(|((value, &re), &im)| *value = Complex::new(re, im));
                forward.process_with_scratch(line, scratch);
            }
            Across::Real(forward, _) => {
                samples.copy_from_slice(row);
                if self.waves == Waves::Mirrored {
                    let (even, odd) = samples.split_at_mut(self.columns.div_ceil(2));
                    even[even.len() - 1] = row[self.columns - 1];
                    for ((even, odd), pair) in even.iter_mut().zip(odd.iter_mut().rev()).zip(row.as_chunks::<2>().0) {
                        [*even, *odd] = *pair;
                    }
                }
                forward.process_with_scratch(samples, line, scratch).expect("the buffers fit the plan");
            }
        }
    }

    fn synthesise_row(
        &self,
        Worker { samples, scratch, .. }: &mut Worker<T>,
        line: &mut [Complex<T>],
        row: &mut [T],
        imaginary: &mut [T],
    ) {
        match &self.across {
            Across::Complex([_, inverse]) => {
                inverse.process_with_scratch(line, scratch);
                row.iter_mut().zip(imaginary).zip(line).for_each(|((re, im), value)| (*re, *im) = (value.re, value.im));
            }
            Across::Real(_, inverse) => {
                // These are real but for rounding, and the transform refuses anything else.
                line[0].im = T::zero();
                if self.columns.is_multiple_of(2) {
                    line[self.columns / 2].im = T::zero();
                }
                let out = if self.waves == Waves::Mirrored { &mut samples[..] } else { &mut *row };
                inverse.process_with_scratch(line, out, scratch).expect("the buffers fit the plan");
                if self.waves == Waves::Mirrored {
                    let (even, odd) = samples.split_at(self.columns.div_ceil(2));
                    row[self.columns - 1] = even[even.len() - 1];
                    for ((pair, &even), &odd) in row.as_chunks_mut().0.iter_mut().zip(even).zip(odd.iter().rev()) {
                        *pair = [even, odd];
                    }
                }
            }
        }
    }
}

fn to_cosines<T: Real>(
    column: &mut [Complex<T>],
    reversed: &mut [Complex<T>],
    shifts: &[Complex<T>],
    across: Complex<T>,
) {
    reversed[0] = column[0];
    let across = across.scale(T::of(0.5));
    vectorised(
        #[inline(always)]
        || {
            for ((value, other), shift) in column.iter_mut().zip(&*reversed).zip(shifts) {
                *value = across * (shift * *value + shift.conj() * other);
            }
        },
    );
}

fn from_cosines<T: Real>(
    column: &mut [Complex<T>],
    reversed: &mut [Complex<T>],
    shifts: &[Complex<T>],
    across: Complex<T>,
) {
    reversed[0] = Complex::default();
    vectorised(
        #[inline(always)]
        || {
            for ((value, other), shift) in column.iter_mut().zip(&*reversed).zip(shifts) {
                *value = (across * shift).conj() * Complex::new(value.re + other.im, value.im - other.re);
            }
        },
    );
}
