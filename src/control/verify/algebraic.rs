//! Values of the algebraic unknowns that meet their equations, by a damped Newton's method.

use super::continuous::algebraic_states;
use super::jacobian::Jacobian;
use super::node_values::{NodeValues, Stop, state_at};
use super::plant::Plant;
use super::right_hand_side::{RightHandSide, Window, scaled};
use crate::control::lower::{INSIDE, Role};
use crate::control::shooting::Measure;
use crate::linalg::{add_scaled, all_finite, assign, max_over, norm_max};

const MAX_ITERATIONS: usize = 100;
const MAX_HALVINGS: i32 = 30;
/// A whole step must shrink the correction by this share.
const SUFFICIENT_DECREASE: f64 = 0.25;
/// After a correction this small the error is at rounding level.
const SETTLED: f64 = 1e-9;
/// If no step shrinks a correction this small, rounding is the cause.
const NEARLY_SETTLED: f64 = 1e-7;

/// Changes the algebraic entries of `y` only. `None` if it finds no solution.
pub(super) fn settle(rhs: &mut RightHandSide<'_>, jacobian: &mut Jacobian, clock: f64, y: &mut [f64]) -> Option<()> {
    let [mut slopes, mut step, mut next, mut trial] = [(); 4].map(|()| vec![0.0; y.len()]);
    rhs.slopes(clock, y, &mut slopes);
    'newton: for _ in 0..MAX_ITERATIONS {
        jacobian.evaluate(rhs, clock, y, &slopes);
        if !jacobian.factor_equations() {
            return None;
        }
        let size = correction(jacobian, y, &slopes, &mut step)?;
        if size <= SETTLED {
            add_scaled(y, 1.0, &step);
            return Some(());
        }
        // Residuals have no known units, so a step is judged by the correction that would follow it.
        for share in (0..MAX_HALVINGS).map(|k| 0.5_f64.powi(k)) {
            assign(&mut trial, [y, &step], |[y, step]| y + share * step);
            rhs.slopes(clock, &trial, &mut slopes);
            let allowed = (1.0 - SUFFICIENT_DECREASE * share) * size;
            if correction(jacobian, y, &slopes, &mut next).is_some_and(|next| next <= allowed) {
                y.copy_from_slice(&trial);
                continue 'newton;
            }
        }
        return (size <= NEARLY_SETTLED).then_some(());
    }
    None
}

/// Writes Newton's step for the residuals among the `slopes`, and returns its size relative to `y`, if that is finite.
fn correction(jacobian: &mut Jacobian, y: &[f64], slopes: &[f64], step: &mut [f64]) -> Option<f64> {
    for ((step, &slope), &is_algebraic) in step.iter_mut().zip(slopes).zip(&jacobian.is_algebraic) {
        *step = if is_algebraic { slope } else { 0.0 };
    }
    jacobian.matrix.solve(step);
    all_finite(step).then(|| max_over([step, y], |[step, y]| step.abs() / (1.0 + y.abs())))
}

/// The state at the first `stop` of a phase, where the trajectory holds only a guess of each algebraic unknown.
/// Here they meet their equations under the first step's controls, or else are NaN.
pub(super) fn first_state(plant: &mut Plant<'_>, node_values: NodeValues<'_>, stop: Stop) -> Vec<f64> {
    let mut state = state_at(&node_values.trajectory.states, stop.node);
    let algebraic: Vec<usize> = algebraic_states(node_values.plain).collect();
    if algebraic.is_empty() {
        return state;
    }
    // An equation may have several roots, and the end of the first step shows which the solver took.
    let solved = [stop.node + 1, stop.node].into_iter().find_map(|guess| solved_from(plant, node_values, stop, guess));
    for i in algebraic {
        state[i] = solved.as_ref().map_or(f64::NAN, |solved| solved[i]);
    }
    state
}

/// The state at a stop, from the algebraic unknowns of the node `guess`.
fn solved_from(plant: &mut Plant<'_>, node_values: NodeValues<'_>, stop: Stop, guess: usize) -> Option<Vec<f64>> {
    let trajectory = node_values.trajectory;
    let mut state = Vec::new();
    let mut measures = Vec::new();
    for (values, unknown) in trajectory.states.0.values().zip(&node_values.plain.states) {
        let size = norm_max(&values[1..]);
        state.push(values[if unknown.role == Role::Algebraic { guess } else { stop.node }]);
        measures.push(Measure { origin: 0.0, unit: if size.is_normal() { size } else { 1.0 } });
    }
    // The running cost follows the states.
    state.push(0.0);
    measures.push(Measure { origin: 0.0, unit: 1.0 });

    let mut inputs = node_values.inputs();
    node_values.steer(&mut inputs, stop);
    let start = trajectory.time[stop.node];
    let end = trajectory.time[stop.node + 1];
    let inside = if node_values.staged.has_jumps { INSIDE * (end - start) } else { 0.0 };
    let clock = (start + inside) / trajectory.final_time;

    plant.differentiate(stop.phase)?;
    let functions = &mut plant.continuous.phases[stop.phase];
    let mut rhs = RightHandSide::new(&mut functions.rates, &measures, &inputs, Window::at(clock));
    let mut y = scaled(&measures, &state);
    settle(&mut rhs, functions.jacobian.as_mut()?, clock, &mut y)?;
    Some(y.iter().zip(&measures).map(|(&y, measure)| measure.unscaled(y)).collect())
}
