//! The optimality test of a control problem, the same for every method.
//!
//! The gap is what the objective could gain, to first order, if every unknown moved by its own scale within its
//! bounds, plus what the multipliers say that the constraints' slack and violation are worth. The residual is the
//! larger of that gap relative to the objective, and the worst violation relative to its constraint's scale.

use super::discrete::Discrete;
use super::layout::{CONTROLS, COSTATES, HORIZON, PATH, STATES, TERMINAL};
use crate::engine::Certificate;
use crate::linalg::{max_over, norm_l1, norm_max, sum_over};

/// An optimum of zero has no size of its own. The gap is then relative to these shares of the objective's
/// sensitivity to the states, and of its scale.
const SENSITIVITY_FLOOR: f64 = 1e-3;
const SCALE_FLOOR: f64 = 1e-4;

/// The first-order gain from moving `x` against `force`, by at most one.
#[inline(always)]
fn gain(x: f64, force: f64, (lower, upper): (f64, f64)) -> f64 {
    let room = if force > 0.0 { x - lower } else { upper - x };
    force.abs() * if room < 1.0 { room } else { 1.0 }
}

impl Discrete {
    /// Judges `x`, at which the last evaluation gave `value`.
    pub fn certify(&self, x: &[f64], value: &[f64]) -> Certificate {
        let (layout, steps) = (self.layout, self.layout.steps as f64);
        let part = |part: usize| [&x[layout.range(part)], &value[layout.range(part)]];
        let multipliers = layout.range(COSTATES).start;

        let mut gap = norm_l1(part(STATES)[1])
            + sum_over([&x[multipliers..], &value[multipliers..]], |[y, slack]| (y * slack).abs());
        gap += sum_over(part(HORIZON), |[time, force]| gain(time, force, self.horizon_bounds()));
        for control in 0..layout.controls {
            let (bounds, [u, forces]) = (self.control_bounds(control), part(CONTROLS));
            gap += match layout.controls {
                1 => sum_over([u, forces], |[u, force]| gain(u, force, bounds)),
                m => u.iter().zip(forces).skip(control).step_by(m).map(|(&u, &force)| gain(u, force, bounds)).sum(),
            };
        }

        let terminal = self.statement.constraints[layout.path..].iter().zip(part(TERMINAL)[1]);
        let missed = terminal.map(|(constraint, slack)| constraint.violation(-slack / steps)).fold(0.0, f64::max);
        let violation = missed.max(max_over([part(PATH)[1]], |[slack]| -slack)).max(norm_l1(part(COSTATES)[1]) / steps);

        // The sensitivity caps the size too, so that adding a constant to the objective loosens nothing.
        let objective = (self.costs[0] + self.costs[1]) / steps;
        let sensitivity = norm_max(part(COSTATES)[0]).max(self.costs[0].abs() / steps).min(1.0 / SENSITIVITY_FLOOR);
        let size = objective.abs().min(sensitivity).max(SENSITIVITY_FLOOR * sensitivity).max(SCALE_FLOOR);
        if !(gap + objective).is_finite() {
            return Certificate::undefined();
        }
        let stated = self.statement.sign() * self.scales.objective * objective;
        Certificate { violation, ..Certificate::new((gap / steps / size).max(violation), Some(stated)) }
    }
}
