//! Periodic orthonormal wavelets, on a line or as Mallat's pyramid on an image.
//!
//! The filters split an even number of samples. An odd sample out is first rotated into its neighbour, which leaves their
//! difference as a detail. That neighbour then stands for more of the signal than the others do, so a few more rotations
//! clear the details that a constant would have around it. The basis is orthonormal at any size, and a constant has no
//! details. For Haar's filter these are the unbalanced Haar wavelets of Girardi and Sweldens (1997).

use std::f64::consts::FRAC_1_SQRT_2;

use crate::linalg::{assign, zeros};
use crate::recovery::Extent;

/// A detail below this share of its neighbour is an error of the taps' last digits.
const ROUNDING: f64 = 1e-13;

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

/// A Givens rotation of two places in a line.
#[derive(Clone, Copy)]
struct Rotation {
    coarse: usize,
    detail: usize,
    cos: f64,
    sin: f64,
}

impl Rotation {
    /// The one that moves all of a `constant`'s entry at `detail` to `coarse`, as it then does.
    fn clearing(constant: &mut [f64], coarse: usize, detail: usize) -> Self {
        let length = constant[coarse].hypot(constant[detail]);
        let rotation = Self { coarse, detail, cos: constant[coarse] / length, sin: constant[detail] / length };
        rotation.turn(constant, Lines::ONE);
        rotation
    }

    fn reversed(self) -> Self {
        Self { sin: -self.sin, ..self }
    }

    fn turn(self, x: &mut [f64], Lines { count, stride }: Lines) {
        for line in 0..count {
            let (coarse, detail) = (self.coarse * stride + line, self.detail * stride + line);
            (x[coarse], x[detail]) =
                (self.cos * x[coarse] + self.sin * x[detail], self.cos * x[detail] - self.sin * x[coarse]);
        }
    }
}

/// Lines that lie side by side, with this stride between the entries of each.
#[derive(Clone, Copy)]
struct Lines {
    count: usize,
    stride: usize,
}

impl Lines {
    const ONE: Self = Self { count: 1, stride: 1 };
}

/// One level along one axis, with the rotations that come before and after its filters.
struct Level {
    length: usize,
    before: Option<Rotation>,
    after: Vec<Rotation>,
}

pub struct Wavelets<const TAPS: usize> {
    filters: Filters<TAPS>,
    /// From the finest on. A line has no levels down.
    across: Vec<Level>,
    down: Vec<Level>,
}

impl<const TAPS: usize> Wavelets<TAPS> {
    pub fn new(low: [f64; TAPS], Extent { rows, columns, .. }: Extent) -> Self {
        let high = std::array::from_fn(|tap| if tap % 2 == 0 { low[TAPS - 1 - tap] } else { -low[TAPS - 1 - tap] });
        let phases = [(); 2].map(|()| zeros(rows.max(columns) / 2 + TAPS));
        let (extended, image) = (zeros(rows.max(columns) + 2 * TAPS), zeros(if rows > 1 { rows * columns } else { 0 }));
        let mut filters = Filters { low, high, columns, extended, phases, image };
        let shortest = if rows > 1 { rows.min(columns) } else { columns };
        let count = (1..usize::BITS).take_while(|level| shortest >> level >= TAPS - 1).count();
        let (across, down) = (filters.levels(columns, count), filters.levels(rows, if rows > 1 { count } else { 0 }));
        Self { filters, across, down }
    }

    pub fn analyse(&mut self, x: &mut [f64]) {
        let Self { filters, across, down } = self;
        for (k, across) in across.iter().enumerate() {
            for line in x.chunks_exact_mut(filters.columns).take(down.get(k).map_or(1, |down| down.length)) {
                across.forwards(line, Lines::ONE, |line, length| filters.split(&mut line[..length]));
            }
            if let Some(down) = down.get(k) {
                let lines = Lines { count: across.length, stride: filters.columns };
                down.forwards(x, lines, |x, rows| filters.split_rows(x, rows, across.length));
            }
        }
    }

    pub fn synthesise(&mut self, x: &mut [f64]) {
        let Self { filters, across, down } = self;
        for (k, across) in across.iter().enumerate().rev() {
            if let Some(down) = down.get(k) {
                let lines = Lines { count: across.length, stride: filters.columns };
                down.backwards(x, lines, |x, rows| filters.merge_rows(x, rows, across.length));
            }
            for line in x.chunks_exact_mut(filters.columns).take(down.get(k).map_or(1, |down| down.length)) {
                across.backwards(line, Lines::ONE, |line, length| filters.merge(&mut line[..length]));
            }
        }
    }
}

impl Level {
    /// `split` gets the even length that it is to work on.
    fn forwards(&self, x: &mut [f64], lines: Lines, split: impl FnOnce(&mut [f64], usize)) {
        self.before.iter().for_each(|rotation| rotation.turn(x, lines));
        split(x, self.length / 2 * 2);
        self.after.iter().for_each(|rotation| rotation.turn(x, lines));
    }

    fn backwards(&self, x: &mut [f64], lines: Lines, merge: impl FnOnce(&mut [f64], usize)) {
        self.after.iter().rev().for_each(|rotation| rotation.reversed().turn(x, lines));
        merge(x, self.length / 2 * 2);
        self.before.iter().for_each(|rotation| rotation.reversed().turn(x, lines));
    }
}

struct Filters<const TAPS: usize> {
    low: [f64; TAPS],
    high: [f64; TAPS],
    columns: usize,
    /// A line that is extended around its ends, and its even and its odd samples.
    extended: Vec<f64>,
    phases: [Vec<f64>; 2],
    image: Vec<f64>,
}

impl<const TAPS: usize> Filters<TAPS> {
    /// Follows a constant line of some `length` through `count` levels.
    fn levels(&mut self, length: usize, count: usize) -> Vec<Level> {
        let mut constant = vec![1.0; length];
        let level = |length: usize| {
            let half = length / 2;
            let before = (length % 2 == 1).then(|| Rotation::clearing(&mut constant, length - 2, length - 1));
            self.split(&mut constant[..2 * half]);
            let mut after = Vec::new();
            for k in 0..half {
                // The weight of the low filter lies early and that of the high one late, so this is the nearest.
                let coarse = (k + (TAPS - 2) / 3) % half;
                if constant[half + k].abs() > ROUNDING * constant[coarse].abs() {
                    after.push(Rotation::clearing(&mut constant, coarse, half + k));
                }
            }
            Level { length, before, after }
        };
        (0..count).map(|level| length >> level).map(level).collect()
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

    fn split_rows(&mut self, x: &mut [f64], rows: usize, columns: usize) {
        self.filter_rows(x, rows, columns, |filters, row, tap| {
            let weight = if 2 * row < rows { filters.low[tap] } else { filters.high[tap] };
            (weight, Self::wrapped(2 * (row % (rows / 2)) + tap, rows))
        });
    }

    fn merge_rows(&mut self, x: &mut [f64], rows: usize, columns: usize) {
        // Half of the taps of each filter reach a row.
        self.filter_rows(x, rows, columns, |filters, row, term| {
            let place = row + TAPS / 2 - 1 + rows;
            let tap = term / 2 * 2 + place % 2;
            let pair = (place - tap) / 2 % (rows / 2);
            if term % 2 == 0 { (filters.low[tap], pair) } else { (filters.high[tap], rows / 2 + pair) }
        });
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
            let terms: [(f64, usize); TAPS] = std::array::from_fn(|k| term(self, row, k));
            assign(&mut line[..columns], terms.map(|(_, old)| &self.image[old * columns..]), move |values| {
                (0..TAPS).fold(0.0, |sum, k| sum + terms[k].0 * values[k])
            });
        }
    }

    fn split(&mut self, line: &mut [f64]) {
        let (length, half, margin) = (line.len(), line.len() / 2, TAPS / 2 - 1);
        let extended = &mut self.extended[..length + 2 * margin];
        extended[..margin].copy_from_slice(&line[length - margin..]);
        extended[margin..][..length].copy_from_slice(line);
        extended[margin + length..].copy_from_slice(&line[..margin]);
        let [even, odd] = &mut self.phases;
        for ((even, odd), pair) in even.iter_mut().zip(odd).zip(extended.as_chunks::<2>().0) {
            [*even, *odd] = *pair;
        }
        let sources: [&[f64]; TAPS] = std::array::from_fn(|tap| &self.phases[tap % 2][tap / 2..][..half]);
        for (out, filter) in line.chunks_exact_mut(half).zip([self.low, self.high]) {
            assign(out, sources, move |values| (0..TAPS).fold(0.0, |sum, tap| sum + filter[tap] * values[tap]));
        }
    }

    fn merge(&mut self, line: &mut [f64]) {
        let (length, half, margin) = (line.len(), line.len() / 2, TAPS / 2 - 1);
        // The coarse and the fine half, each extended around its ends.
        let (coarse, fine) = self.extended.split_at_mut(half + 2 * margin);
        for (extended, part) in [&mut *coarse, &mut *fine].into_iter().zip(line.chunks_exact(half)) {
            extended[..margin].copy_from_slice(&part[half - margin..]);
            extended[margin..][..half].copy_from_slice(part);
            extended[margin + half..][..margin].copy_from_slice(&part[..margin]);
        }
        for (parity, phase) in self.phases.iter_mut().enumerate() {
            // Half of the taps of each filter reach a sample.
            let tap = |term: usize| term / 2 * 2 + (parity + margin) % 2;
            let weights: [f64; TAPS] = std::array::from_fn(|term| [self.low, self.high][term % 2][tap(term)]);
            let source = |term: usize| &[&*coarse, &*fine][term % 2][(parity + 3 * margin - tap(term)) / 2..];
            assign(&mut phase[..half], std::array::from_fn::<_, TAPS, _>(source), move |values| {
                (0..TAPS).fold(0.0, |sum, term| sum + weights[term] * values[term])
            });
        }
        for ((pair, &even), &odd) in
            line[..length].as_chunks_mut().0.iter_mut().zip(&self.phases[0]).zip(&self.phases[1])
        {
            *pair = [even, odd];
        }
    }
}
