//! Colours that stand for numbers.

use super::axis::{Axis, Scale};
use super::image::{Image, Rgb, WHITE};
use crate::report::interval::Interval;

/// A scale has this many colours. The eye tells no more apart, and fewer compress better. The count is odd, so that
/// zero has the middle one of a diverging scale.
const SHADES: usize = 129;
const MAX_TICKS: f64 = 9.0;

/// Matplotlib's viridis, by Smith and van der Walt, whose lightness rises evenly.
#[rustfmt::skip]
const VIRIDIS: [Rgb; 17] = [
    [68, 1, 84], [72, 24, 106], [71, 45, 123], [66, 64, 134], [59, 82, 139], [51, 99, 141], [44, 114, 142],
    [38, 130, 142], [33, 145, 140], [31, 160, 136], [40, 174, 128], [63, 188, 115], [94, 201, 98], [132, 212, 75],
    [173, 220, 48], [216, 226, 25], [253, 231, 37],
];
/// Moreland's diverging map. Its middle is grey, so zero differs from a gap.
#[rustfmt::skip]
const COOL_TO_WARM: [Rgb; 17] = [
    [59, 76, 192], [78, 104, 216], [98, 130, 234], [119, 154, 247], [141, 176, 254], [163, 194, 254], [185, 208, 249],
    [204, 217, 237], [221, 220, 220], [236, 211, 197], [245, 196, 172], [247, 176, 147], [244, 152, 122],
    [235, 125, 98], [221, 95, 75], [202, 59, 55], [180, 4, 38],
];
const PALE_TO_DARK: [Rgb; 3] = [[247, 244, 214], [72, 170, 185], [16, 42, 110]];

pub(crate) struct ColourScale {
    pub(super) label: String,
    pub(super) axis: Axis,
    /// From low to high.
    shades: Vec<Rgb>,
}

impl ColourScale {
    /// For a signed quantity: diverging about zero if it has both signs.
    pub fn of_range(label: &str, range: Interval) -> Self {
        let Interval { low, high } = range;
        let size = high.max(-low);
        // A quantity that rests on zero strays past it by rounding. Less than a shade does not count as a sign.
        if high.min(-low) > size / SHADES as f64 {
            Self::new(label, Axis::over(&Scale::Linear, Interval { low: -size, high: size }, MAX_TICKS), &COOL_TO_WARM)
        } else {
            Self::new(label, Axis::over(&Scale::Linear, range, MAX_TICKS), &VIRIDIS)
        }
    }

    /// For scores such as errors, which are coloured by their logarithm if they span decades.
    pub(super) fn of_scores(label: &str, scores: impl Iterator<Item = f64> + Clone) -> Self {
        Self::new(label, Axis::new(&Scale::suiting(scores.clone()), scores, 0.0, MAX_TICKS), &PALE_TO_DARK)
    }

    fn new(label: &str, axis: Axis, stops: &[Rgb]) -> Self {
        let shade = |k: usize| {
            let position = (k * (stops.len() - 1)) as f64 / (SHADES - 1) as f64;
            let below = (position as usize).min(stops.len() - 2);
            std::array::from_fn(|channel| {
                let (from, to) = (f64::from(stops[below][channel]), f64::from(stops[below + 1][channel]));
                (from + (position - below as f64) * (to - from)).round() as u8
            })
        };
        Self { label: label.to_owned(), axis, shades: (0..SHADES).map(shade).collect() }
    }

    /// What is not finite is left blank.
    pub(super) fn colour(&self, value: f64) -> Rgb {
        if !value.is_finite() {
            return WHITE;
        }
        self.shades[(self.axis.share(value) * (SHADES - 1) as f64).round() as usize]
    }

    pub(super) fn bar(&self) -> Image {
        Image { width: 1, height: SHADES, pixels: self.shades.iter().rev().copied().collect() }
    }
}
