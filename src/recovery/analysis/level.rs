//! A noise level or a radius, by a search for the penalty that gives it.
//!
//! Each solve gives a lower bound on the optimum. Once two solves lie on either side of the level, a blend of them meets
//! it, and is within the square of their distance of that bound.

use super::objective::Figures;
use super::penalised::Penalised;
use crate::engine::{Effort, Halt, Settings, Status, Verdict};
use crate::error::Result;
use crate::linalg::assign;
use crate::recovery::solver::{FINEST_NOISE, Optimum, noise_too_small, ratio};

const MAX_SOLVES: usize = 60;
/// Until the level is bracketed, the penalty changes by a factor between these.
const MIN_STRIDE: f64 = 1.3;
const MAX_STRIDE: f64 = 100.0;
/// A misfit that is still too large at this share of the first penalty is as small as it gets.
const HOPELESS: f64 = 1e-8;
/// An objective of zero counts as this share of the data's size.
const ZERO_OBJECTIVE: f64 = 1e-6;

#[derive(Clone, Copy)]
pub enum Level {
    Noise(f64),
    Radius(f64),
}

/// A solve on one side of the level.
struct Side {
    penalty: f64,
    x: Vec<f64>,
    /// What the level bounds.
    size: f64,
    /// The logarithm of its ratio to the level, in the sign that rises with the penalty.
    excess: f64,
}

/// The latest solves with a penalty that is too small, and with one that is too large.
#[derive(Default)]
struct Bracket {
    low: Option<Side>,
    high: Option<Side>,
    /// Whether the last solve that had another across from it was the high one.
    was_high: Option<bool>,
}

impl Bracket {
    /// The Illinois rule: a side that is left standing twice in a row counts for half.
    fn add(&mut self, side: Side) {
        let is_high = side.excess > 0.0;
        let (own, other) = if is_high { (&mut self.high, &mut self.low) } else { (&mut self.low, &mut self.high) };
        if let Some(other) = other {
            if self.was_high == Some(is_high) {
                other.excess *= 0.5;
            }
            self.was_high = Some(is_high);
        }
        *own = Some(side);
    }

    /// By false position on logarithms if there are two sides.
    fn next_penalty(&self) -> f64 {
        let stride = |side: &Side| (1.5 * side.excess.abs()).exp().clamp(MIN_STRIDE, MAX_STRIDE);
        match (&self.low, &self.high) {
            (Some(low), Some(high)) => {
                let share = low.excess / (low.excess - high.excess);
                let share = if share > 0.0 && share < 1.0 { share } else { 0.5 };
                low.penalty * (high.penalty / low.penalty).powf(share)
            }
            (Some(low), None) => low.penalty * stride(low),
            (None, Some(high)) => high.penalty / stride(high),
            (None, None) => unreachable!("there has been a solve"),
        }
    }
}

/// The level, with the sizes that make its test free of units.
struct Goal {
    level: Level,
    /// The size of the quantity that is bounded.
    scale: f64,
    /// What an objective of zero counts as.
    floor: f64,
}

impl Goal {
    fn new(level: Level, problem: &Penalised) -> Self {
        let energy = problem.objective.energy;
        let total = problem.objective.reach * problem.pair.x.len() as f64;
        match level {
            Level::Noise(0.0) => Self { level, scale: energy.sqrt(), floor: ZERO_OBJECTIVE * total },
            Level::Noise(noise) => {
                Self { level, scale: noise.max(FINEST_NOISE * energy.sqrt()), floor: ZERO_OBJECTIVE * total }
            }
            Level::Radius(radius) => Self { level, scale: radius, floor: ZERO_OBJECTIVE * energy },
        }
    }

    fn limit(&self) -> f64 {
        let (Level::Noise(limit) | Level::Radius(limit)) = self.level;
        limit
    }

    fn bounded(&self, figures: Figures) -> f64 {
        match self.level {
            Level::Noise(_) => figures.misfit.sqrt(),
            Level::Radius(_) => figures.norm,
        }
    }

    fn minimised(&self, figures: Figures, penalty: f64) -> f64 {
        match self.level {
            Level::Noise(_) => figures.norm,
            Level::Radius(_) => figures.objective - penalty * figures.norm,
        }
    }

    /// See [`Side::excess`].
    fn excess(&self, size: f64) -> f64 {
        match self.level {
            Level::Noise(noise) => (size / noise).ln(),
            Level::Radius(radius) => -(size / radius).ln(),
        }
    }

    fn lower_bound(&self, figures: Figures, penalty: f64) -> f64 {
        match self.level {
            Level::Noise(noise) => (figures.objective - figures.gap - 0.5 * noise * noise) / penalty,
            Level::Radius(radius) => figures.objective - figures.gap - penalty * radius,
        }
    }

    /// The share of the penalised objective that is the minimised quantity's.
    fn share(&self, figures: Figures, penalty: f64) -> f64 {
        let weight = if let Level::Noise(_) = self.level { penalty } else { 1.0 };
        (weight * (self.minimised(figures, penalty) + self.floor) / figures.objective).clamp(1e-4, 1.0)
    }

    /// The residual is at most the penalty times ‖D‖ on each sample, so a noise level is approached from below.
    fn first_penalty(&self, problem: &Penalised, tolerance: f64) -> f64 {
        let Level::Noise(noise) = self.level else { return problem.typical_penalty() };
        let blocks = problem.objective.norm.blocks;
        let groups = (blocks.count * blocks.length) as f64;
        let misfit = noise.max(0.5 * tolerance * self.scale);
        let penalty = problem.objective.gain() * misfit / (blocks.bound * groups.sqrt());
        if penalty.is_normal() { penalty } else { problem.typical_penalty() }
    }
}

pub fn solve(problem: &mut Penalised, level: Level, settings: &Settings) -> Result<Optimum> {
    let goal = Goal::new(level, problem);
    let tolerance = settings.tolerance;
    let first = goal.first_penalty(problem, tolerance);
    let mut effort = Effort::new(settings);
    let mut bracket = Bracket::default();
    let mut penalty = first;
    let mut bound = 0.0_f64;
    let mut share = 1.0;
    for solves in 1.. {
        let finer = Settings { tolerance: 0.5 * share * tolerance, ..effort.next() };
        let (mut run, mut figures) = problem.at_penalty(penalty, &finer)?;
        effort.count(&mut run);
        // Far from the solution the dual value is the difference of two huge numbers, and mere rounding.
        if figures.gap <= 0.5 * figures.objective {
            bound = bound.max(goal.lower_bound(figures, penalty));
        }
        share = goal.share(figures, penalty);
        let size = goal.bounded(figures);
        bracket.add(Side { penalty, x: problem.pair.x.clone(), size, excess: goal.excess(size) });
        if let (Some(low), Some(high)) = (&bracket.low, &bracket.high) {
            let along = (goal.limit() - low.size) / (high.size - low.size);
            assign(&mut problem.pair.x, [&low.x, &high.x], |[low, high]| low + along * (high - low));
            figures = problem.figures();
        }
        let size = goal.bounded(figures);
        let objective = goal.minimised(figures, penalty);
        run.residual = ratio(objective - bound, objective + goal.floor).max(ratio(size - goal.limit(), goal.scale));
        let verdict = Verdict { residual: run.residual };
        let is_hopeless = matches!(level, Level::Noise(_)) && bracket.low.is_none() && penalty <= HOPELESS * first;
        if !figures.objective.is_finite() {
            run.residual = f64::INFINITY;
            run.halt(Halt::Undefined, settings);
        } else if verdict.passes(tolerance) {
            run.certify(verdict, tolerance);
        } else if run.status == Status::Converged && is_hopeless {
            run.halt(Halt::Infeasible, settings);
            run.message = noise_too_small(goal.limit(), size);
        } else if !effort.has_room() {
            effort.reach_limit(&mut run);
        } else if solves == MAX_SOLVES || !matches!(run.status, Status::Converged | Status::Stalled) {
            run.halt(Halt::Stalled, settings);
        } else {
            penalty = bracket.next_penalty();
            continue;
        }
        effort.finish(&mut run);
        return Ok(Optimum {
            run,
            objective,
            gap: (objective - bound).max(0.0),
            misfit: figures.misfit,
            radius: figures.norm,
            penalty,
        });
    }
    unreachable!("the solves are limited")
}
