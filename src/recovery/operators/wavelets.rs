//! Periodic orthonormal wavelets, on a line or as Mallat's pyramid on an image.
//!
//! Each level splits an even number of samples. The odd sample out stays as a coefficient of its own, which keeps the
//! basis orthonormal at any size.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::linalg::{add_columns, vectorised, zeros};
use crate::recovery::Extent;

pub const HAAR: [f64; 2] = [FRAC_1_SQRT_2; 2];
pub const DB4: [f64; 8] = [
    0.230_377_813_308_896_5,
    0.714_846_570_552_915_7,
    0.630_880_767_929_858_9,
    -0.027_983_769_416_859_854,
    -0.187_034_811_719_093_09,
    0.030_841_381_835_560_764,
    0.032_883_011_666_885_2,
    -0.010_597_401_785_069_032,
];

pub struct Wavelets<const TAPS: usize> {
    low: [f64; TAPS],
    high: [f64; TAPS],
    rows: usize,
    columns: usize,
    /// The even and the odd samples of a line that is extended around its ends.
    phases: [Vec<f64>; 2],
    image: Vec<f64>,
}

impl<const TAPS: usize> Wavelets<TAPS> {
    pub fn new(low: [f64; TAPS], Extent { rows, columns, .. }: Extent) -> Self {
        let high = std::array::from_fn(|tap| if tap % 2 == 0 { low[TAPS - 1 - tap] } else { -low[TAPS - 1 - tap] });
        let phases = [(); 2].map(|()| zeros(columns / 2 + TAPS));
        Self { low, high, rows, columns, phases, image: zeros(if rows > 1 { rows * columns } else { 0 }) }
    }

    /// The numbers of rows and of columns that each level splits. A line has one row at every level.
    fn levels(&self) -> impl DoubleEndedIterator<Item = (usize, usize)> + use<TAPS> {
        let (rows, columns) = (self.rows, self.columns);
        let halves = (1..usize::BITS).map(move |level| (rows >> level, columns >> level));
        let fitting = halves.filter(move |&(down, across)| across >= TAPS - 1 && (rows == 1 || down >= TAPS - 1));
        fitting.map(|(down, across)| ((2 * down).max(1), 2 * across))
    }

    /// The sample of a line of some `length` that stands at a `place` of its extension.
    fn wrapped(place: usize, length: usize) -> usize {
        let shifted = place + length + 1 - TAPS / 2;
        if shifted < length {
            shifted
        } else if shifted < 2 * length {
            shifted - length
        } else {
            shifted - 2 * length
        }
    }

    pub fn analyse(&mut self, x: &mut [f64]) {
        for (rows, columns) in self.levels() {
            for line in x.chunks_exact_mut(self.columns).take(rows) {
                self.split(&mut line[..columns]);
            }
            if rows > 1 {
                self.filter_rows(x, rows, columns, |wavelets, row, tap| {
                    let weight = if 2 * row < rows { wavelets.low[tap] } else { wavelets.high[tap] };
                    (weight, Self::wrapped(2 * (row % (rows / 2)) + tap, rows))
                });
            }
        }
    }

    pub fn synthesise(&mut self, x: &mut [f64]) {
        for (rows, columns) in self.levels().rev() {
            if rows > 1 {
                // Half of the taps of each filter reach a row.
                self.filter_rows(x, rows, columns, |wavelets, row, term| {
                    let place = row + TAPS / 2 - 1 + rows;
                    let tap = term / 2 * 2 + place % 2;
                    let pair = (place - tap) / 2 % (rows / 2);
                    if term % 2 == 0 { (wavelets.low[tap], pair) } else { (wavelets.high[tap], rows / 2 + pair) }
                });
            }
            for line in x.chunks_exact_mut(self.columns).take(rows) {
                self.merge(&mut line[..columns]);
            }
        }
    }

    /// Makes each row of a corner the sum of `TAPS` terms, each of which is a weight on an old row.
    fn filter_rows(
        &mut self,
        x: &mut [f64],
        rows: usize,
        columns: usize,
        term: impl Fn(&Self, usize, usize) -> (f64, usize),
    ) {
        for (old, line) in self.image.chunks_exact_mut(columns).zip(x.chunks_exact(self.columns)).take(rows) {
            old.copy_from_slice(&line[..columns]);
        }
        for (row, line) in x.chunks_exact_mut(self.columns).take(rows).enumerate() {
            line[..columns].fill(0.0);
            let terms = (0..TAPS).map(|k| term(self, row, k));
            add_columns(&mut line[..columns], terms.map(|(weight, old)| (weight, &self.image[old * columns..])));
        }
    }

    fn split(&mut self, line: &mut [f64]) {
        let (length, half) = (line.len(), line.len() / 2);
        for (parity, phase) in self.phases.iter_mut().enumerate() {
            for (k, sample) in phase[..half + TAPS / 2 - 1].iter_mut().enumerate() {
                *sample = line[Self::wrapped(2 * k + parity, length)];
            }
        }
        let sources: [&[f64]; TAPS] = std::array::from_fn(|tap| &self.phases[tap % 2][tap / 2..][..half]);
        vectorised(
            #[inline(always)]
            || {
                for (out, filter) in line.chunks_exact_mut(half).zip([self.low, self.high]) {
                    for (k, out) in out.iter_mut().enumerate() {
                        *out = (0..TAPS).fold(0.0, |sum, tap| sum + filter[tap] * sources[tap][k]);
                    }
                }
            },
        );
    }

    fn merge(&mut self, line: &mut [f64]) {
        let (length, half) = (line.len(), line.len() / 2);
        let (coarse, fine) = line.split_at(half);
        vectorised(
            #[inline(always)]
            || {
                for (parity, phase) in self.phases.iter_mut().enumerate() {
                    phase[..half + TAPS / 2 - 1].fill(0.0);
                    for tap in (parity..TAPS).step_by(2) {
                        let (low, high) = (self.low[tap], self.high[tap]);
                        for ((sum, coarse), fine) in phase[tap / 2..].iter_mut().zip(coarse).zip(fine) {
                            *sum += low * coarse + high * fine;
                        }
                    }
                }
            },
        );
        line.fill(0.0);
        for (parity, phase) in self.phases.iter().enumerate() {
            for (k, sample) in phase[..half + TAPS / 2 - 1].iter().enumerate() {
                line[Self::wrapped(2 * k + parity, length)] += sample;
            }
        }
    }
}
