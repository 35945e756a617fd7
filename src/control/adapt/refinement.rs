//! The solves on mesh after mesh that `adaptive` and `accuracy` ask for.
//!
//! - With `accuracy` alone, every step is cut until the replay agrees with the grid.
//! - With `adaptive` alone, the nodes move for as long as that lowers the estimated error.
//! - With both, the nodes move for each number of steps that is tried. That number rises and falls until it is about
//!   the least for which the replay agrees, and halving the steps hardly changes the objective.

use std::time::{Duration, Instant};

use super::errors::Errors;
use super::jumps::Signals;
use super::placement::{Survey, level_for, spread};
use crate::control::compile::Kernels;
use crate::control::lifted::Mesh;
use crate::control::model::Grid;
use crate::control::search::{Found, Hint, search};
use crate::control::verify::Comparison;
use crate::engine::{Run, Settings, Status};
use crate::error::Result;

/// `accuracy` adds no steps past this.
const MOST_STEPS: usize = 1_000_000;
/// The nodes move at most this many times for one number of steps, and while the error falls below this share.
const MOST_MOVES: usize = 8;
const WORTH_A_MOVE: f64 = 0.6;
/// So many numbers of steps are tried at most. The search ends when it could save less than this share of them.
const MOST_COUNTS: usize = 14;
const WORTH_A_COUNT: f64 = 0.1;
/// A phase has at least this many steps when their number is free, since the estimates need neighbours.
const LEAST_STEPS: usize = 4;
/// Two pins that are closer than this share of their phase are one.
const SAME_TIME: f64 = 1e-9;

pub struct Outcome {
    pub found: Found,
    pub comparison: Comparison,
    /// By how much the objective would change if the steps went to zero, relatively.
    pub holding_error: Option<f64>,
}

pub struct Refinement<'a> {
    kernels: &'a mut Kernels,
    compare: &'a mut dyn FnMut(&Found) -> Comparison,
    grid: Grid,
    settings: &'a Settings,
    began: Instant,
    /// The time that the replays took.
    pub comparing: Duration,
    /// The last run, with the work of all before it.
    spent: Option<Run>,
    /// For each phase, the times that have to be nodes.
    pins: Vec<Vec<f64>>,
}

impl<'a> Refinement<'a> {
    pub fn new(
        kernels: &'a mut Kernels,
        compare: &'a mut dyn FnMut(&Found) -> Comparison,
        grid: Grid,
        settings: &'a Settings,
        began: Instant,
    ) -> Self {
        Self { kernels, compare, grid, settings, began, comparing: Duration::ZERO, spent: None, pins: Vec::new() }
    }

    /// `steps` are those of the first mesh.
    pub fn solve(&mut self, steps: usize, signals: &mut [Signals], hint: Hint<'_>) -> Result<Outcome> {
        let mut mesh = Mesh::new(&self.kernels.staged, steps);
        if self.grid.adaptive {
            mesh = self.pin(&mesh, signals);
        }
        let mut found = search(self.kernels, &mesh, hint, self.settings)?;
        if !self.grid.adaptive && self.grid.accuracy.is_none() {
            return Ok(self.judge(found));
        }
        let optima = found.optima.take();
        self.spent = Some(found.run.clone());
        let mut outcome = match self.grid.accuracy {
            Some(accuracy) if self.grid.adaptive => self.find_fewest_steps(found, accuracy)?,
            Some(accuracy) => self.cut_steps(found, accuracy)?,
            None => self.move_nodes(found).map(|(found, _)| self.judge(found))?,
        };
        outcome.found.optima = optima;
        if let Some(spent) = &self.spent {
            outcome.found.run.iterations = spent.iterations;
            outcome.found.run.evaluations = spent.evaluations;
        }
        Ok(outcome)
    }

    fn judge(&mut self, found: Found) -> Outcome {
        let began = Instant::now();
        let comparison = (self.compare)(&found);
        self.comparing += began.elapsed();
        Outcome { found, comparison, holding_error: None }
    }

    /// Solves on another mesh from an earlier answer. `None` if the limits leave no room for that.
    fn solve_again(&mut self, earlier: &Found, mesh: &Mesh) -> Result<Option<Found>> {
        let Some(spent) = self.spent.as_ref().filter(|_| self.kernels.check_room(mesh, 1).is_ok()) else {
            return Ok(None);
        };
        let Some(rest) = self.settings.after(spent, self.began) else { return Ok(None) };
        let hint = Hint { warm: is_converged(earlier).then_some(&earlier.trajectory), controls: None };
        let mut found = search(self.kernels, mesh, hint, &Settings { starts: 1, ..rest })?;
        found.run.include(spent);
        self.spent = Some(found.run.clone());
        Ok(Some(found))
    }

    fn cut_steps(&mut self, found: Found, accuracy: f64) -> Result<Outcome> {
        let mut outcome = self.judge(found);
        while let Some(replay) = outcome.comparison.of_the_grid()
            && is_converged(&outcome.found)
            && replay.relative_error > accuracy
        {
            let (staged, steps) = (&self.kernels.staged, outcome.found.layout.mesh.steps);
            let excess = (replay.relative_error / accuracy).powf(1.0 / self.grid.scheme.order());
            let factor = (1.2 * excess).clamp(2.0, 16.0).ceil() as usize;
            let finer = MOST_STEPS.min(steps * factor) / staged.coarsest * staged.coarsest;
            if finer <= steps {
                break;
            }
            let Some(found) = self.solve_again(&outcome.found, &Mesh::new(staged, finer))? else { break };
            outcome = self.judge(found);
        }
        Ok(outcome)
    }

    /// Notes the samples of a fit and the jumps in time as pins, and returns the mesh with nodes on the jumps too.
    fn pin(&mut self, mesh: &Mesh, signals: &mut [Signals]) -> Mesh {
        let (staged, uniforms) = (self.kernels.staged.clone(), self.kernels.given.uniforms());
        let final_time: f64 = staged.durations.iter().map(|duration| duration.nominal()).sum();
        let samples = staged.nodes.iter().flat_map(|nodes| staged.sampled.iter().map(|&node| nodes[node]));
        let (mut start, mut phases) = (0.0, Vec::new());
        for (phase, duration) in staged.durations.iter().map(|duration| duration.nominal()).enumerate() {
            let (nodes, steps) = (mesh.nodes(phase).unwrap_or_default(), mesh.steps_of(&staged, phase));
            let mut fixed: Vec<f64> = [0.0].into_iter().chain(samples.clone()).chain([duration]).collect();
            fixed.dedup();
            let mut jumps = signals
                .get_mut(phase)
                .map_or(Vec::new(), |signals| signals.jumps(&uniforms, start..start + duration, final_time, steps));
            let near = SAME_TIME * duration;
            jumps.dedup_by(|later, earlier| *later - *earlier < near);
            jumps.retain(|jump| {
                fixed.get(fixed.partition_point(|&time| time < jump - near)).is_some_and(|time| *time > jump + near)
            });
            let mut pins = fixed[1..fixed.len() - 1].to_vec();
            if !jumps.is_empty() && pins.len() + jumps.len() < steps {
                pins.extend(jumps);
                pins.sort_by(f64::total_cmp);
                phases.push(spread(&[0.0, duration], &[0.0, 1.0], steps, &pins));
            } else {
                phases.push(nodes.to_vec());
            }
            self.pins.push(pins);
            start += duration;
        }
        Mesh::through(&staged, phases)
    }

    /// A mesh for these errors: with the old number of steps in each phase, or with about `steps` in all.
    fn place(&self, old: &Mesh, errors: &Errors, steps: Option<usize>) -> Mesh {
        let order = self.grid.scheme.order();
        let survey =
            |phase: usize| Survey { nodes: old.nodes(phase).unwrap_or_default(), errors: &errors.0[phase], order };
        let phases = 0..self.pins.len();
        let parts =
            |phase: usize, level: f64, steps: usize| survey(phase).parts(level, steps / phases.len() + 1).sum::<f64>();
        let counts = steps.map(|steps| {
            let total = |level| phases.clone().map(|phase| parts(phase, level, steps)).sum::<f64>();
            let level = level_for(steps, total);
            let share = |phase| (parts(phase, level, steps) / total(level) * steps as f64).round() as usize;
            Vec::from_iter(phases.clone().map(|phase| share(phase).max(LEAST_STEPS).max(self.pins[phase].len() + 1)))
        });
        let count = |phase: usize| counts.as_ref().map_or(errors.0[phase].len(), |counts| counts[phase]);
        Mesh::through(
            &self.kernels.staged,
            phases.clone().map(|phase| survey(phase).place(count(phase), &self.pins[phase])),
        )
    }

    /// The answer with the least estimated error, and those errors. A failure moves the nodes too, since steps that
    /// are too long may be its cause.
    fn move_nodes(&mut self, mut best: Found) -> Result<(Found, Errors)> {
        let mut errors = Errors::new(self.kernels, &best);
        for _ in 0..MOST_MOVES {
            let is_exact = errors.total() <= self.settings.tolerance;
            let mesh = self.place(&best.layout.mesh, &errors, None);
            let Some(found) = (if is_exact { None } else { self.solve_again(&best, &mesh)? }) else { break };
            let new = Errors::new(self.kernels, &found);
            if std::env::var("TRACE").is_ok() {
                eprintln!(
                    "move {} {:e} -> {:e} {:?} its {} J {}",
                    mesh.steps,
                    errors.total(),
                    new.total(),
                    found.run.status,
                    found.run.iterations,
                    found.objective
                );
            }
            let gain = match (is_converged(&best), is_converged(&found)) {
                (true, false) => f64::INFINITY,
                (false, true) => 0.0,
                _ => new.total() / errors.total(),
            };
            if gain < 1.0 {
                best = found;
                errors = new;
            }
            if gain > WORTH_A_MOVE {
                break;
            }
        }
        Ok((best, errors))
    }

    fn find_fewest_steps(&mut self, mut found: Found, accuracy: f64) -> Result<Outcome> {
        // The most steps that have failed, and the answer with the fewest that has not.
        let (mut too_few, mut best): (usize, Option<Outcome>) = (0, None);
        // The objective in the limit, as the finest mesh so far predicts it.
        let (mut finest, mut limit) = (0, f64::NAN);
        for round in 1.. {
            let (moved, errors) = self.move_nodes(found)?;
            let (mut outcome, mut excess) = (self.judge(moved), f64::INFINITY);
            let (mesh, objective) = (outcome.found.layout.mesh.clone(), outcome.found.objective);
            if is_converged(&outcome.found)
                && let Some(halved) = self.solve_again(&outcome.found, &mesh.cut(&self.kernels.staged, 2))?
                && is_converged(&halved)
            {
                let own = extrapolated(objective, halved.objective, self.grid.scheme.order());
                if mesh.steps > finest {
                    (finest, limit) = (mesh.steps, own);
                }
                let error = (own - objective).abs().max((limit - objective).abs()) / outcome.found.size_of_objective();
                let of_replay = outcome.comparison.of_the_grid().map_or(0.0, |replay| replay.relative_error);
                outcome.holding_error = Some(error);
                excess = error.max(of_replay) / accuracy;
            }
            if std::env::var("TRACE").is_ok() {
                eprintln!("count {} excess {excess} hold {:?}", mesh.steps, outcome.holding_error);
            }
            // Holding a control costs the square of the step, and other errors fall at least as fast.
            let factor =
                if excess.is_finite() { (1.2 * excess).powf(1.0 / self.grid.scheme.order().min(2.0)) } else { 2.0 };
            let mut steps = ((mesh.steps as f64 * factor.clamp(0.25, 8.0)).ceil() as usize).min(MOST_STEPS);
            let fewest = best.as_ref().map(|best| best.found.layout.mesh.steps);
            let enough = if excess <= 1.0 { Some(mesh.steps) } else { fewest };
            too_few = if excess <= 1.0 { too_few } else { mesh.steps };
            if let Some(enough) = enough.filter(|&enough| excess > 1.0 && steps >= enough || steps <= too_few) {
                steps = (too_few * enough).isqrt();
            }
            let next = self.place(&mesh, &errors, Some(steps));
            let saves = enough.is_none_or(|enough| (next.steps as f64) < (1.0 - WORTH_A_COUNT) * enough as f64);
            let is_hopeless = enough.is_none() && !is_converged(&outcome.found) && round > 1;
            let is_due = saves && next.steps > too_few && round < MOST_COUNTS && !is_hopeless;
            let again = if is_due { self.solve_again(&outcome.found, &next)? } else { None };
            let Some(again) = again else { return Ok(best.filter(|_| excess > 1.0).unwrap_or(outcome)) };
            if excess <= 1.0 {
                best = Some(outcome);
            }
            found = again;
        }
        unreachable!("the rounds are limited")
    }
}

fn is_converged(found: &Found) -> bool {
    found.run.status == Status::Converged
}

/// Richardson's limit of an objective, from its values on a mesh and on the halves of that.
fn extrapolated(coarse: f64, fine: f64, order: f64) -> f64 {
    fine + (fine - coarse) / (order.min(2.0).exp2() - 1.0)
}
