//! The polynomial pieces through some points.

use serde::{Deserialize, Serialize};

use crate::linalg::{assign_all, refill};

/// How a [`Table`](super::Table) gets its values between its points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Interpolation {
    /// Straight lines.
    #[default]
    Linear,
    /// Each value holds until the next point.
    Previous,
    /// The cubic spline whose first two and last two pieces are each one cubic (not-a-knot).
    Cubic,
    /// Cubic pieces that rise and fall only where the points do (Fritsch and Butland's).
    Monotone,
}

impl Interpolation {
    /// The number of coefficients of a piece.
    pub(super) fn order(self) -> usize {
        match self {
            Self::Previous => 1,
            Self::Linear => 2,
            Self::Cubic | Self::Monotone => 4,
        }
    }

    /// For each power of the distance from the point on its left, the coefficient in each piece. There is a constant
    /// piece before the first point and after the last.
    pub(super) fn pieces(self, at: &[f64], values: &[f64]) -> Vec<Vec<f64>> {
        let mut powers: [Vec<f64>; 4] = Default::default();
        self.write_pieces(at, values, &mut powers);
        powers.into_iter().take(self.order()).collect()
    }

    /// The same, into the first few of these lists. It allocates nothing if they have room.
    pub(super) fn write_pieces(self, at: &[f64], values: &[f64], powers: &mut [Vec<f64>; 4]) {
        let points = Points { at, values };
        powers[1..self.order()].iter_mut().for_each(|list| refill(list, at.len() + 1));
        let [constants, slopes, squares, cubes] = powers;
        assign_all(constants, values[..1].iter().chain(values).copied());
        let last = at.len() - 1;
        match self {
            Self::Previous => return,
            Self::Linear => return (0..last).for_each(|k| slopes[k + 1] = points.chord(k)),
            Self::Cubic => spline_slopes(points, &mut slopes[1..], squares),
            Self::Monotone => monotone_slopes(points, &mut slopes[1..]),
        }
        for k in 0..last {
            let (width, chord, left, right) = (points.width(k), points.chord(k), slopes[k + 1], slopes[k + 2]);
            squares[k + 1] = (3.0 * chord - 2.0 * left - right) / width;
            cubes[k + 1] = (left + right - 2.0 * chord) / width.powi(2);
        }
        (squares[0], slopes[last + 1]) = (0.0, 0.0);
    }
}

#[derive(Clone, Copy)]
struct Points<'a> {
    at: &'a [f64],
    values: &'a [f64],
}

impl Points<'_> {
    fn width(self, interval: usize) -> f64 {
        self.at[interval + 1] - self.at[interval]
    }

    /// The slope across an interval.
    fn chord(self, interval: usize) -> f64 {
        (self.values[interval + 1] - self.values[interval]) / self.width(interval)
    }

    /// The slope at one end of the parabola through three points, from the nearer and the farther interval.
    fn end_slope(self, near: usize, far: usize) -> f64 {
        let (first, second) = (self.width(near), self.width(far));
        ((2.0 * first + second) * self.chord(near) - first * self.chord(far)) / (first + second)
    }
}

/// One equation of a tridiagonal system.
struct Row {
    below: f64,
    diagonal: f64,
    above: f64,
    right: f64,
}

/// Writes the slope at each point. `pivots` is room for as many numbers.
fn spline_slopes(points: Points<'_>, slopes: &mut [f64], pivots: &mut [f64]) {
    let (last, h, chord) = (slopes.len() - 1, |k| points.width(k), |k| points.chord(k));
    if last == 1 {
        return slopes.fill(chord(0));
    } else if last == 2 {
        let middle = (h(1) * chord(0) + h(0) * chord(1)) / (h(0) + h(1));
        return slopes.copy_from_slice(&[points.end_slope(0, 1), middle, points.end_slope(1, 0)]);
    }
    let end = |near: usize, far: usize| {
        let span = h(near) + h(far);
        ((h(near) + 2.0 * span) * h(far) * chord(near) + h(near).powi(2) * chord(far)) / span
    };
    let row = |k: usize| match k {
        0 => Row { below: 0.0, diagonal: h(1), above: h(0) + h(1), right: end(0, 1) },
        _ if k == last => Row { below: h(k - 1) + h(k - 2), diagonal: h(k - 2), above: 0.0, right: end(k - 1, k - 2) },
        _ => {
            let right = 3.0 * (h(k) * chord(k - 1) + h(k - 1) * chord(k));
            Row { below: h(k), diagonal: 2.0 * (h(k - 1) + h(k)), above: h(k - 1), right }
        }
    };
    (pivots[0], slopes[0]) = (row(0).diagonal, row(0).right);
    for k in 1..=last {
        let Row { below, diagonal, right, .. } = row(k);
        let factor = below / pivots[k - 1];
        (pivots[k], slopes[k]) = (diagonal - factor * row(k - 1).above, right - factor * slopes[k - 1]);
    }
    slopes[last] /= pivots[last];
    for k in (0..last).rev() {
        slopes[k] = (slopes[k] - row(k).above * slopes[k + 1]) / pivots[k];
    }
}

fn monotone_slopes(points: Points<'_>, slopes: &mut [f64]) {
    let (last, h, chord) = (slopes.len() - 1, |k| points.width(k), |k| points.chord(k));
    if last == 1 {
        return slopes.fill(chord(0));
    }
    let end = |near: usize, far: usize| {
        let limit = 3.0 * chord(near);
        points.end_slope(near, far).clamp(limit.min(0.0), limit.max(0.0))
    };
    (slopes[0], slopes[last]) = (end(0, 1), end(last - 1, last - 2));
    for (k, slope) in slopes.iter_mut().enumerate().take(last).skip(1) {
        let (before, after) = (2.0 * h(k) + h(k - 1), h(k) + 2.0 * h(k - 1));
        let is_steady = chord(k - 1) * chord(k) > 0.0;
        *slope = if is_steady { (before + after) / (before / chord(k - 1) + after / chord(k)) } else { 0.0 };
    }
}
