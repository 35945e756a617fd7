//! The polynomial pieces through some points.

use serde::{Deserialize, Serialize};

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
        let widths: Vec<f64> = at.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let chords: Vec<f64> =
            values.windows(2).zip(&widths).map(|(pair, width)| (pair[1] - pair[0]) / width).collect();
        let padded = |inner: &dyn Fn(usize) -> f64| -> Vec<f64> {
            [0.0].into_iter().chain((0..widths.len()).map(inner)).chain([0.0]).collect()
        };
        let constants = [&values[..1], values].concat();
        let slopes = match self {
            Self::Previous => return vec![constants],
            Self::Linear => return vec![constants, padded(&|k| chords[k])],
            Self::Cubic => spline_slopes(&widths, &chords),
            Self::Monotone => monotone_slopes(&widths, &chords),
        };
        vec![
            constants,
            padded(&|k| slopes[k]),
            padded(&|k| (3.0 * chords[k] - 2.0 * slopes[k] - slopes[k + 1]) / widths[k]),
            padded(&|k| (slopes[k] + slopes[k + 1] - 2.0 * chords[k]) / widths[k].powi(2)),
        ]
    }
}

/// The slope at one end of the parabola through three points, from the nearer and the farther interval.
fn end_slope([near, far]: [f64; 2], [near_chord, far_chord]: [f64; 2]) -> f64 {
    ((2.0 * near + far) * near_chord - near * far_chord) / (near + far)
}

/// One equation of a tridiagonal system.
struct Row {
    below: f64,
    diagonal: f64,
    above: f64,
    right: f64,
}

/// `h` are the widths of the intervals, and `chords` the slopes across them.
fn spline_slopes(h: &[f64], chords: &[f64]) -> Vec<f64> {
    let last = h.len();
    match (h, chords) {
        (_, &[chord]) => return vec![chord; 2],
        (&[a, b], &[first, second]) => {
            let middle = (b * first + a * second) / (a + b);
            return vec![end_slope([a, b], [first, second]), middle, end_slope([b, a], [second, first])];
        }
        _ => {}
    }
    let end = |near: usize, far: usize| {
        let span = h[near] + h[far];
        ((h[near] + 2.0 * span) * h[far] * chords[near] + h[near].powi(2) * chords[far]) / span
    };
    let mut rows = vec![Row { below: 0.0, diagonal: h[1], above: h[0] + h[1], right: end(0, 1) }];
    for k in 1..last {
        let right = 3.0 * (h[k] * chords[k - 1] + h[k - 1] * chords[k]);
        rows.push(Row { below: h[k], diagonal: 2.0 * (h[k - 1] + h[k]), above: h[k - 1], right });
    }
    let right = end(last - 1, last - 2);
    rows.push(Row { below: h[last - 1] + h[last - 2], diagonal: h[last - 2], above: 0.0, right });
    for k in 1..=last {
        let factor = rows[k].below / rows[k - 1].diagonal;
        rows[k].diagonal -= factor * rows[k - 1].above;
        rows[k].right -= factor * rows[k - 1].right;
    }
    let mut slopes = vec![0.0; last + 2];
    for (k, Row { diagonal, above, right, .. }) in rows.into_iter().enumerate().rev() {
        slopes[k] = (right - above * slopes[k + 1]) / diagonal;
    }
    slopes.truncate(last + 1);
    slopes
}

fn monotone_slopes(h: &[f64], chords: &[f64]) -> Vec<f64> {
    let last = h.len();
    if last == 1 {
        return vec![chords[0]; 2];
    }
    let end = |near: usize, far: usize| {
        let limit = 3.0 * chords[near];
        end_slope([h[near], h[far]], [chords[near], chords[far]]).clamp(limit.min(0.0), limit.max(0.0))
    };
    let inner = |k: usize| {
        let (before, after) = (2.0 * h[k] + h[k - 1], h[k] + 2.0 * h[k - 1]);
        let is_steady = chords[k - 1] * chords[k] > 0.0;
        if is_steady { (before + after) / (before / chords[k - 1] + after / chords[k]) } else { 0.0 }
    };
    [end(0, 1)].into_iter().chain((1..last).map(inner)).chain([end(last - 1, last - 2)]).collect()
}
