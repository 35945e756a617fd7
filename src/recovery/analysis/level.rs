//! A noise level or a radius, by a search for the penalty that gives it.
//!
//! Each solve gives a lower bound on the optimum. Once two solves lie on either side of the level, a blend of them meets
//! it, and is within the square of their distance of that bound.

use super::Analysis;
use super::objective::Figures;
use crate::engine::{Effort, Halt, Settings, Status};
use crate::error::{Result, brief};
use crate::linalg::assign;
use crate::recovery::solver::Optimum;
use crate::recovery::synthesis::ratio;

const MOST_SOLVES: usize = 60;
/// Until the level is bracketed, the penalty changes by a factor between these.
const STRIDES: (f64, f64) = (1.3, 100.0);
/// A misfit that is still too large at this share of the first penalty is as small as it gets.
const HOPELESS: f64 = 1e-8;
/// As for working sets, a misfit is compared with the noise no more finely than this share of ‖y‖.
const FINEST_NOISE: f64 = 1e-3;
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

/// The level, with the sizes that make its test free of units.
struct Goal {
    level: Level,
    /// Of the quantity that is bounded, and the floor under the objective.
    scale: f64,
    floor: f64,
}

impl Goal {
    fn new(level: Level, analysis: &Analysis) -> Self {
        let (energy, total) = (analysis.objective.energy, analysis.objective.reach * analysis.pair.x.len() as f64);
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

    /// The quantity that is bounded, and the one that is minimised.
    fn split(&self, figures: Figures, penalty: f64) -> (f64, f64) {
        match self.level {
            Level::Noise(_) => (figures.misfit.sqrt(), figures.norm),
            Level::Radius(_) => (figures.norm, figures.objective - penalty * figures.norm),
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
        (weight * (self.split(figures, penalty).1 + self.floor) / figures.objective).clamp(1e-4, 1.0)
    }

    /// The residual is at most the penalty times ‖D‖ on each sample, so a noise level is approached from below.
    fn first_penalty(&self, analysis: &Analysis, tolerance: f64) -> f64 {
        let Level::Noise(noise) = self.level else { return analysis.typical_penalty() };
        let (blocks, gain) = (
            analysis.objective.norm.blocks,
            analysis.objective.operator.as_ref().map_or(1.0, |operator| operator.bound),
        );
        let penalty = gain * noise.max(0.5 * tolerance * self.scale)
            / (blocks.bound * ((blocks.count * blocks.length) as f64).sqrt());
        if penalty.is_normal() { penalty } else { analysis.typical_penalty() }
    }
}

/// The next penalty, by the Illinois rule on logarithms if there are two sides.
fn next_penalty(sides: &[Option<Side>; 2]) -> f64 {
    let stride = |side: &Side| (1.5 * side.excess.abs()).exp().clamp(STRIDES.0, STRIDES.1);
    match sides {
        [Some(low), Some(high)] => {
            let share = Some(low.excess / (low.excess - high.excess)).filter(|share| *share > 0.0 && *share < 1.0);
            low.penalty * (high.penalty / low.penalty).powf(share.unwrap_or(0.5))
        }
        [Some(low), None] => low.penalty * stride(low),
        [None, Some(high)] => high.penalty / stride(high),
        [None, None] => unreachable!("there has been a solve"),
    }
}

pub fn solve(analysis: &mut Analysis, level: Level, settings: &Settings) -> Result<Optimum> {
    let (goal, tolerance, mut effort) = (Goal::new(level, analysis), settings.tolerance, Effort::new(settings));
    let first = goal.first_penalty(analysis, tolerance);
    let (mut penalty, mut bound, mut share) = (first, 0.0_f64, 1.0);
    // For a penalty that is too small and one that is too large, and which of them came last.
    let (mut sides, mut last_side): ([Option<Side>; 2], _) = ([None, None], None);
    for solves in 1.. {
        let (mut run, mut figures) =
            analysis.at_penalty(penalty, &Settings { tolerance: 0.5 * share * tolerance, ..effort.next() })?;
        effort.count(&mut run);
        bound = bound.max(goal.lower_bound(figures, penalty));
        share = goal.share(figures, penalty);
        let size = goal.split(figures, penalty).0;
        let excess = (size / goal.limit()).ln() * if let Level::Noise(_) = level { 1.0 } else { -1.0 };
        let side = usize::from(excess > 0.0);
        if let Some(other) = sides[1 - side].as_mut().filter(|_| last_side.replace(side) == Some(side)) {
            other.excess *= 0.5;
        }
        sides[side] = Some(Side { penalty, x: analysis.pair.x.clone(), size, excess });
        if let [Some(low), Some(high)] = &sides {
            let along = (goal.limit() - low.size) / (high.size - low.size);
            assign(&mut analysis.pair.x, [&low.x, &high.x], |[low, high]| low + along * (high - low));
            figures = analysis.figures();
        }
        let (size, objective) = goal.split(figures, penalty);
        run.residual = ratio(objective - bound, objective + goal.floor).max(ratio(size - goal.limit(), goal.scale));
        let is_hopeless = matches!(level, Level::Noise(_)) && sides[0].is_none() && penalty <= HOPELESS * first;
        if run.residual <= tolerance && tolerance > 0.0 {
            run.certify(run.residual, tolerance);
        } else if run.status == Status::Converged && is_hopeless {
            run.halt(Halt::Infeasible, settings);
            run.message = format!(
                "no signal fits within noise = {}; the least residual is {}, so raise `noise` above that",
                brief(goal.limit()),
                brief(size)
            );
        } else if !effort.has_room() {
            effort.reach_limit(&mut run);
        } else if solves == MOST_SOLVES || !matches!(run.status, Status::Converged | Status::Stalled) {
            run.halt(Halt::Stalled, settings);
        } else {
            penalty = next_penalty(&sides);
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
