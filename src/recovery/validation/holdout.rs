//! Which samples of a signal to hold out. They must resemble its gaps, in length and in spacing, or they choose the
//! wrong model: any smooth curve fills one sample well, and only a model of the tones fills fifty.

use rand::Rng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use crate::recovery::{Extent, Signal};

/// The share of the known samples that a fold holds out.
const HELD: f64 = 0.1;
/// A held-out stretch looks for a place clear of the gaps this many times.
const PLACINGS: usize = 10;
/// No model fills a longer gap well, so none is designed for it.
const LONGEST: usize = 4096;
/// At most this many gaps are kept as examples.
const MOST_EXAMPLES: usize = 20_000;

/// What the gaps of a signal are like.
#[derive(Default)]
pub struct Gaps {
    /// The rows and the columns of each, in rising order of their columns.
    shapes: Vec<(usize, usize)>,
    /// Whether the known samples of a series lie on a coarser grid, as when every second one is missing.
    pub is_regular: bool,
}

impl Gaps {
    pub fn of(signal: &Signal) -> Self {
        let Extent { rows, columns, .. } = signal.extent;
        let stride = (signal.values.iter().filter(|value| value.is_nan()).count() / MOST_EXAMPLES / 16).max(1);
        let mut shapes = Vec::new();
        for plane in signal.planes() {
            let starts =
                (0..plane.len()).filter(|&k| plane[k].is_nan() && (k % columns == 0 || !plane[k - 1].is_nan()));
            for start in starts.step_by(if rows > 1 { stride } else { 1 }) {
                let run = |step: usize, most: usize| {
                    plane[start..].iter().step_by(step).take(most).take_while(|value| value.is_nan()).count()
                };
                shapes.push((run(columns, rows.min(32)), run(1, columns - start % columns)));
            }
        }
        shapes.sort_unstable_by_key(|shape| shape.1);
        let known = signal.values.iter().filter(|value| !value.is_nan()).count();
        let period = shapes.get(shapes.len() / 2).map_or(0, |shape| shape.1 + 1);
        let on_grid = shapes.iter().filter(|shape| (shape.1 + 1) % period == 0).count();
        Self { is_regular: rows == 1 && 10 * on_grid >= 9 * known, shapes }
    }

    pub fn is_empty(&self) -> bool {
        self.shapes.is_empty()
    }

    /// A length of gap within which three quarters of the missing samples lie.
    pub fn long(&self) -> usize {
        let mut left = 3 * self.shapes.iter().map(|shape| shape.1).sum::<usize>() / 4;
        let is_reached = |length: &usize| {
            left = left.saturating_sub(*length);
            left == 0
        };
        self.shapes.iter().map(|shape| shape.1).find(is_reached).unwrap_or(1).min(LONGEST)
    }

    /// A window for short spectra that spans several times a long gap.
    pub fn window(&self, length: usize) -> usize {
        (4 * self.long()).next_power_of_two().max(1024).min((length / 4).next_power_of_two()).max(4)
    }

    /// The places within a plane of `part` to hold out in some `fold`.
    pub fn hold_out(&self, part: &Signal, fold: usize, generator: &mut ChaCha8Rng) -> Vec<usize> {
        let Extent { rows, columns, .. } = part.extent;
        let is_known = Vec::from_iter((0..rows * columns).map(|k| part.planes().any(|plane| !plane[k].is_nan())));
        let known = (0..is_known.len()).filter(|&k| is_known[k]);
        if self.is_regular {
            // Tones that the coarser grid cannot tell apart must be as hard to tell apart here.
            return known.skip(fold % 2).step_by(2).collect();
        }
        let (count, mut is_free) = (known.clone().count(), is_known.clone());
        let mut held = Vec::new();
        for _ in 0..count {
            let &(height, width) = self.shapes.choose(generator).unwrap_or(&(1, 1));
            let (height, width) = (height.min(rows.div_ceil(8)), width.min(columns.div_ceil(8)));
            let cells =
                |first: usize| (0..height).flat_map(move |row| first + row * columns..first + row * columns + width);
            let is_clear = |&first: &usize| {
                cells(first).chain([first.wrapping_sub(1), first + width]).all(|k| is_free.get(k) == Some(&true))
            };
            let places: [usize; PLACINGS] = std::array::from_fn(|_| {
                generator.random_range(0..=rows - height) * columns + generator.random_range(0..=columns - width)
            });
            let first = places.into_iter().find(is_clear).unwrap_or(places[0]);
            held.extend(cells(first).filter(|&k| std::mem::take(&mut is_free[k])));
            if held.len() as f64 >= HELD * count as f64 {
                break;
            }
        }
        held.sort_unstable();
        held
    }
}
