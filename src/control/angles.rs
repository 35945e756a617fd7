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
    pub fn unwind(&mut self, Answer { point: x, run, .. }: &mut Answer, tolerance: f64) {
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
            make_continuous(unwound.iter_mut().skip(control).step_by(self.layout.controls), turn, bounds);
            if unwound == x[controls.clone()] {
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

/// Moves each angle by whole turns, within its bounds, to lie nearest the one before it, and the first nearest zero.
fn make_continuous<'a>(angles: impl Iterator<Item = &'a mut f64>, turn: f64, (lower, upper): (f64, f64)) {
    let mut last = 0.0;
    for angle in angles {
        let turns = |to: f64| (to - *angle) / turn;
        *angle += turn * turns(last).round().max(turns(lower).ceil()).min(turns(upper).floor());
        last = *angle;
    }
}
