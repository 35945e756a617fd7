//! How well the grid stands for the continuous system.

use super::node_values::{NodeValues, Stop};
use super::plant::Plant;
use super::simulation::{Ending, Simulation};
use crate::control::lower::Role;
use crate::control::shooting::Measure;
use crate::control::solution::Replay;
use crate::control::strategy::Found;
use crate::control::trajectory::range_of;

/// On a finer grid the states are compared at about this many nodes, and wherever a control changes.
const CHECKPOINTS: usize = 1000;
/// The dynamics are unstable if the replay's error is this many times the sum of the steps' own errors.
const AMPLIFIED: f64 = 100.0;
/// The integrator's tolerance is this share of the error that is allowed, and no looser than the limit.
const TOLERANCE_SHARE: f64 = 1e-2;
const LOOSEST_TOLERANCE: f64 = 1e-10;
/// A state's range, and the objective, count as no less than this share of their scales.
const MIN_SIZE: f64 = 1e-3;
/// An objective of more than this many scales is mostly a constant.
const MAX_SIZE: f64 = 1e3;

#[derive(Clone, Copy, PartialEq)]
enum Mode {
    /// The controls alone drive the system from its initial state.
    OpenLoop,
    /// Each step starts from the grid's own state, and the errors add up.
    Stepwise,
}

#[derive(Clone, Copy)]
struct Replayed {
    replay: Replay,
    /// The part of its relative error that is in the states.
    state_error: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Comparison {
    /// `None` if the integrator failed, or time ran out.
    pub open_loop: Option<Replay>,
    /// Made only if the open loop disagrees with the grid.
    pub stepwise: Option<Replay>,
    /// The open loop's largest error in a state, relative to that state's range.
    pub state_error: Option<f64>,
}

impl Comparison {
    /// `allowed` is the relative error that counts as agreement.
    pub fn new(plant: &mut Plant<'_>, found: &Found, allowed: f64) -> Self {
        let tolerance = (TOLERANCE_SHARE * allowed).min(LOOSEST_TOLERANCE);
        let open_loop = replay(plant, found, tolerance, Mode::OpenLoop);
        let agrees = open_loop.is_some_and(|replayed| replayed.replay.relative_error <= allowed);
        let stepwise = if agrees { None } else { replay(plant, found, tolerance, Mode::Stepwise) };
        Self {
            open_loop: open_loop.map(|replayed| replayed.replay),
            stepwise: stepwise.map(|replayed| replayed.replay),
            state_error: open_loop.map(|replayed| replayed.state_error),
        }
    }

    /// The open loop's error, if it comes from unstable dynamics. No finer grid would mend that.
    pub fn instability(&self) -> Option<f64> {
        let error = self.open_loop.map_or(f64::INFINITY, |replay| replay.relative_error);
        (error > AMPLIFIED * self.stepwise?.relative_error).then_some(error)
    }

    /// The comparison that the grid is judged by.
    pub fn of_the_grid(&self) -> Option<Replay> {
        if self.instability().is_some() { self.stepwise } else { self.open_loop }
    }
}

/// `None` if the integrator fails, or time runs out.
fn replay(plant: &mut Plant<'_>, found: &Found, tolerance: f64, mode: Mode) -> Option<Replayed> {
    let staged = plant.staged;
    let trajectory = &found.trajectory;
    let states = &trajectory.states.0;
    let interval = found.layout.mesh.steps.div_ceil(CHECKPOINTS);
    let node_values = NodeValues { plain: plant.plain, staged, layout: &found.layout, trajectory };
    let measures = &found.scales.unknowns[staged.states.clone()];
    let checks_all = staged.has_jumps || plant.continuous.uses_rates || staged.is_uneven;
    let mut simulation = Simulation::new(plant, found, trajectory.final_time, tolerance).watched();
    let mut errors = vec![0.0; states.len()];
    for stop @ Stop { node, step, .. } in node_values.stops() {
        if stop.is_first {
            if stop.phase > 0 {
                simulation.end_phase();
            }
        } else {
            let is_checkpoint = checks_all || stop.is_last || node.is_multiple_of(interval);
            if !is_checkpoint && trajectory.controls.0.values().all(|u| u[step] == u[step - 1]) {
                continue;
            }
            node_values.steer(&mut simulation.inputs, stop.arriving());
            simulation.advance(trajectory.time[node] / trajectory.final_time)?;
        }
        for (i, (exact, values)) in simulation.state.iter_mut().zip(states.values()).enumerate() {
            let miss = (*exact - values[node]).abs();
            match node_values.plain.states[i].role {
                role if role.remembered().is_some() => *exact = values[node],
                // It follows from the others, and so does its error. The next leg takes it only as a guess.
                Role::Algebraic if stop.is_first && stop.phase > 0 => *exact = values[node + 1],
                Role::Algebraic if stop.is_first || mode == Mode::OpenLoop => {}
                Role::Algebraic => *exact = values[node],
                _ if mode == Mode::OpenLoop => errors[i] = miss.max(errors[i]),
                _ => {
                    errors[i] += miss;
                    *exact = values[node];
                }
            }
        }
        if let Some((marked, true)) = node_values.on_schedule(stop.phase, node) {
            simulation.sample(marked);
            if found.layout.mesh.has_jump(staged, stop.phase, node - node_values.nodes(stop.phase).start) {
                node_values.steer(&mut simulation.inputs, stop);
                simulation.jump();
            }
        }
    }
    judge(found, measures, &errors, &simulation.finish())
}

/// From the `errors` in the states, which have these `measures`. `None` if the objective is not finite.
fn judge(found: &Found, measures: &[Measure], errors: &[f64], ending: &Ending) -> Option<Replayed> {
    let states = found.trajectory.states.0.values().zip(measures);
    let sizes = states.map(|(values, measure)| range_of(values).max(MIN_SIZE * measure.unit));
    let of_states = errors.iter().zip(sizes).map(|(error, size)| error / size).fold(0.0, f64::max);
    let of_rows = ending.violations.iter().zip(&found.scales.rows).map(|(violation, scale)| violation / scale);
    let of_objective = (ending.objective - found.objective).abs() / objective_size(found);
    let replay = Replay {
        objective: ending.objective,
        max_state_error: errors.iter().copied().fold(0.0, f64::max),
        violation: ending.violations.iter().copied().fold(0.0, f64::max),
        relative_error: of_rows.fold(of_objective.max(of_states), f64::max),
    };
    ending.objective.is_finite().then_some(Replayed { replay, state_error: of_states })
}

/// The objective itself, unless it is near zero or mostly a constant.
fn objective_size(found: &Found) -> f64 {
    found.objective.abs().clamp(MIN_SIZE * found.scales.objective, MAX_SIZE * found.scales.objective)
}
