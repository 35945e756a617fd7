//! Steering angles. Newton's method may leave each step of one on a different turn, which is optimal but can be
//! neither read nor interpolated.

use std::f64::consts::TAU;

use super::certificate::certify;
use crate::control::compile::Transcription;
use crate::control::lower::CONTROLS;
use crate::linalg::zeros;

/// In radians and in degrees.
const TURNS: [f64; 2] = [TAU, 360.0];

/// Takes whole turns out of each control of an optimum, wherever the result is certified as the same optimum.
/// Each stays on the turn of its `first` value in the start, if its bounds allow.
pub(super) fn unwind(problem: &mut Transcription<'_>, x: &mut [f64], first: &[f64], tolerance: f64) {
    let (frame, controls) = (problem.frame, problem.layout().range(CONTROLS));
    for (k, unknown) in problem.staged().controls.clone().enumerate() {
        let (low, high) = frame.layout.unknowns[unknown].extremes(x);
        for turn in TURNS.map(|turn| turn / frame.scales.unknowns[unknown].unit) {
            let bounds = frame.bounds(problem.staged(), unknown);
            let is_even = frame.stretches(problem.staged(), unknown).all(|stretch| stretch.bounds == bounds);
            if !is_even || bounds.1 - bounds.0 <= turn || high.max(first[k]) - low.min(first[k]) < 0.5 * turn {
                continue;
            }
            let mut other = x[controls.clone()].to_vec();
            if !make_continuous(&mut other[k..], first.len(), turn, first[k], bounds) || other == x[controls.clone()] {
                continue;
            }
            let mut value = zeros(x.len());
            let before = problem.evaluate(x, &mut value);
            x[controls.clone()].swap_with_slice(&mut other);
            let after = problem.evaluate(x, &mut value);
            let is_same = (after - before).abs() <= 1e-12 * before.abs().max(frame.layout.stages());
            if !(is_same && certify(problem, x, &value).residual <= tolerance) {
                x[controls.clone()].copy_from_slice(&other);
            }
        }
    }
}

/// Moves every `stride`-th value by whole turns to lie nearest the one before it, and the first nearest `anchor`.
/// Then shifts them together into their bounds, and returns whether they fit.
fn make_continuous(angles: &mut [f64], stride: usize, turn: f64, anchor: f64, (lower, upper): (f64, f64)) -> bool {
    let (mut last, mut low, mut high) = (anchor, f64::INFINITY, f64::NEG_INFINITY);
    for angle in angles.iter_mut().step_by(stride) {
        *angle += turn * ((last - *angle) / turn).round();
        last = *angle;
        low = low.min(last);
        high = high.max(last);
    }
    let (least, most) = (((lower - low) / turn).ceil(), ((upper - high) / turn).floor());
    for angle in angles.iter_mut().step_by(stride) {
        *angle += turn * least.max(0.0).min(most);
    }
    least <= most
}

#[cfg(test)]
mod tests {
    use super::make_continuous;

    #[test]
    fn a_curve_moves_into_its_bounds_whole_or_not_at_all() {
        let unwound = |bounds| {
            let mut angles = [380.0, 710.0, -50.0];
            make_continuous(&mut angles, 1, 360.0, 0.0, bounds).then_some(angles)
        };
        assert_eq!(unwound((f64::NEG_INFINITY, f64::INFINITY)), Some([20.0, -10.0, -50.0]));
        assert_eq!(unwound((0.0, 400.0)), Some([380.0, 350.0, 310.0]));
        assert_eq!(unwound((0.0, 370.0)), None);
    }
}
