//! Steering angles. Newton's method may leave each step of one on a different turn, which is optimal but can be
//! neither read nor interpolated.

use std::f64::consts::TAU;

use super::discrete::Discrete;
use super::layout::CONTROLS;
use crate::engine::{self, Answer, Status};
use crate::linalg::zeros;

/// In radians and in degrees.
const TURNS: [f64; 2] = [TAU, 360.0];

impl Discrete {
    /// Takes whole turns out of each control of an optimum, wherever the result is certified as the same optimum.
    /// Each stays on the turn of its `first` value in the start, if its bounds allow.
    pub fn unwind(&mut self, Answer { point: x, run, .. }: &mut Answer, first: &[f64], tolerance: f64) {
        if run.status != Status::Converged {
            return;
        }
        let controls = self.layout.range(CONTROLS);
        for (control, turn) in (0..self.layout.controls).flat_map(|control| TURNS.map(|turn| (control, turn))) {
            let (bounds, turn) = (self.control_bounds(control), turn / self.scales.controls[control]);
            if bounds.1 - bounds.0 <= turn {
                continue;
            }
            let mut unwound = x[controls.clone()].to_vec();
            let fits = make_continuous(&mut unwound[control..], self.layout.controls, turn, first[control], bounds);
            if !fits || unwound == x[controls.clone()] {
                continue;
            }
            let mut value = zeros(x.len());
            let before = self.evaluate(x, &mut value);
            x[controls.clone()].swap_with_slice(&mut unwound);
            let after = self.evaluate(x, &mut value);
            let residual = self.certify(x, &value).residual;
            if residual <= tolerance && (after - before).abs() <= 1e-12 * before.abs() {
                (run.residual, run.message) = (residual, engine::certified(residual, tolerance));
            } else {
                x[controls.clone()].copy_from_slice(&unwound);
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
        (last, low, high) = (*angle, low.min(*angle), high.max(*angle));
    }
    let (least, most) = (((lower - low) / turn).ceil(), ((upper - high) / turn).floor());
    angles.iter_mut().step_by(stride).for_each(|angle| *angle += turn * least.max(0.0).min(most));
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
