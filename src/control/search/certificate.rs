//! The first-order test of a control problem, the same for every method.
//!
//! The gap is what the objective could gain, to first order, if every unknown moved by its own scale within its
//! bounds, plus what the multipliers say that the constraints' slack and violation are worth. The residual is the
//! larger of that gap relative to the objective, and the worst violation relative to its constraint's scale.

use crate::control::compile::Transcription;
use crate::control::lifted::{COSTATES, Column, Stretch};
use crate::control::lower::STATES;
use crate::engine::Certificate;
use crate::linalg::{max_over, norm_l1, norm_max, sum_over};

/// An optimum of zero has no size of its own. The gap is then relative to these shares of the objective's
/// sensitivity to the states, and of its scale.
const SENSITIVITY_FLOOR: f64 = 1e-3;
const SCALE_FLOOR: f64 = 1e-4;

/// Judges `x`, at which the last evaluation gave `value`.
pub(super) fn certify(problem: &Transcription<'_>, x: &[f64], value: &[f64]) -> Certificate {
    let gap = gap(problem, x, value);
    let violation = violation(problem, value);
    let objective = problem.objective();
    if !(gap + objective).is_finite() {
        return Certificate::undefined();
    }
    // The sensitivity caps the size, so that adding a constant to the objective loosens nothing.
    let costates = &x[problem.layout().range(COSTATES)];
    let sensitivity = norm_max(costates).max(problem.costs.running.abs()).min(1.0 / SENSITIVITY_FLOOR);
    let stated = objective.abs() / problem.frame.scales.objective;
    let size = stated.min(sensitivity).max(SENSITIVITY_FLOOR * sensitivity).max(SCALE_FLOOR);
    Certificate { violation, ..Certificate::new((gap / size).max(violation), Some(objective)) }
}

/// In the objective's scale.
pub(super) fn gap(problem: &Transcription<'_>, x: &[f64], value: &[f64]) -> f64 {
    let (staged, layout) = (problem.staged(), problem.layout());
    let multipliers = layout.primal();
    let mut gap = norm_l1(&value[layout.range(STATES)]);
    gap += sum_over([&x[multipliers..], &value[multipliers..]], |[y, slack]| (y * slack).abs());
    let held = staged.shared.clone().chain(staged.controls.clone());
    for Stretch { column, bounds, .. } in held.flat_map(|unknown| problem.frame.stretches(staged, unknown)) {
        gap += if column.stride == 1 {
            sum_over([&x[column.first..][..column.count], &value[column.first..]], |[x, force]| gain(x, force, bounds))
        } else {
            column.indices().map(|k| gain(x[k], value[k], bounds)).sum()
        };
    }
    gap / layout.stages()
}

/// The first-order gain from moving `x` against `force`, by at most one.
#[inline(always)]
fn gain(x: f64, force: f64, (lower, upper): (f64, f64)) -> f64 {
    let room = if force > 0.0 { x - lower } else { upper - x };
    (force * if room < 1.0 { room } else { 1.0 }).abs()
}

/// The sum of the steps' defects.
pub(super) fn defects(problem: &Transcription<'_>, value: &[f64]) -> f64 {
    norm_l1(&value[problem.layout().range(COSTATES)]) / problem.layout().stages()
}

/// That, or the worst excess of a row.
fn violation(problem: &Transcription<'_>, value: &[f64]) -> f64 {
    let (staged, layout) = (problem.staged(), problem.layout());
    let mut worst = defects(problem, value);
    for run in staged.runs.iter().filter(|run| !run.rows.is_empty()) {
        let Column { first, stride, count } = layout.rows[run.rows.start];
        // Inequalities on many steps are taken all at once, which is much faster.
        let is_bulk = count > 1;
        if is_bulk {
            worst = worst.max(max_over([&value[first..first + stride * count]], |[slack]| -slack));
        }
        for row in run.rows.clone().filter(|&row| !problem.frame.is_implied(row)) {
            let (constraint, column) = (&staged.rows[row].constraint, layout.rows[row]);
            if constraint.equality || !is_bulk {
                let excess = column.values(value).map(|slack| constraint.violation(-slack)).fold(0.0, f64::max);
                worst = worst.max(excess / layout.weight(column));
            }
        }
    }
    worst
}
