//! Directions, and the line search along them.

use super::filter::Merit;
use super::iteration::Newton;
use super::pairs::Lengths;
use crate::engine::Start;
use crate::linalg::{add_scaled, assign, norm_l1, norm_max, update};

const MOST_HALVINGS: usize = 14;

/// A point that the line search has evaluated.
pub(super) struct Trial {
    pub lengths: Lengths,
    pub merit: Merit,
}

impl Newton<'_> {
    /// Solves for the step towards products of `mu`, and returns the lengths at which it reaches the boundary.
    pub fn direction(&mut self, mu: f64, correction: f64) -> Lengths {
        assign(&mut self.step, [&self.value], |[value]| -value);
        self.complete_direction(mu, correction)
    }

    fn complete_direction(&mut self, mu: f64, correction: f64) -> Lengths {
        add_scaled(&mut self.step[..self.curvature.nudge.len()], 1.0, &self.curvature.nudge);
        self.pairs.aim(mu, correction, &mut self.step);
        self.problem.solve(&mut self.step);
        self.pairs.follow(&self.step)
    }

    /// The longest steps that go no more than `share` of the way to the boundary.
    pub fn shortened(&self, reach: Lengths, share: f64) -> Lengths {
        let (primal, dual) = ((share * reach.primal).min(1.0), (share * reach.dual).min(1.0));
        if self.shape.has_potential {
            Lengths { primal, dual }
        } else {
            Lengths { primal: primal.min(dual), dual: primal.min(dual) }
        }
    }

    /// As `shortened`. A shifted Hessian gives a direction but no length, so such a step is held to the point's size.
    fn trusted(&self, reach: Lengths, share: f64) -> Lengths {
        let mut lengths = self.shortened(reach, share);
        if self.shape.has_potential && self.curvature.shift > 0.0 {
            let size = |vector: &[f64]| norm_max(&vector[..self.shape.primal]);
            lengths.primal = lengths.primal.min(size(&self.x).max(1.0) / size(&self.step));
        }
        lengths
    }

    pub fn place_trial(&mut self, lengths: Lengths) {
        assign(&mut self.trial, [&self.x, &self.step], |[x, step]| x + lengths.primal * step);
        self.pairs.settle(&self.x, &self.step, lengths, &mut self.trial);
        self.evaluations += 1;
    }

    /// Evaluates a step; `None` if it leaves the problem's domain.
    pub fn try_lengths(&mut self, lengths: Lengths) -> Option<Trial> {
        self.place_trial(lengths);
        let trial = self.measure_trial(lengths);
        let strays = trial.as_ref().is_none_or(|trial| trial.merit.infeasibility > self.merit.infeasibility.max(1e-2));
        if self.start != Start::Closed || !strays {
            return trial;
        }
        self.problem.close(&mut self.trial);
        self.evaluations += 1;
        self.measure_trial(lengths)
    }

    fn measure_trial(&mut self, lengths: Lengths) -> Option<Trial> {
        let objective = self.problem.evaluate(&self.trial, &mut self.trial_value);
        let (primal, stages) = (self.shape.primal, self.shape.stages as f64);
        let changes = self.pairs.norm_changes(&self.trial_value, primal, lengths);
        let penalty = self.elasticity.map_or(0.0, |_| self.pairs.penalty(lengths));
        let merit = Merit {
            imbalance: (norm_l1(&self.trial_value[..primal]) + changes.0) / stages,
            infeasibility: (norm_l1(&self.trial_value[primal..]) + changes.1) / stages,
            cost: (objective + penalty) / stages,
            log_room: self.merit.log_room + self.pairs.log_change(lengths) / stages,
        };
        (merit.imbalance + merit.infeasibility + merit.cost).is_finite().then_some(Trial { lengths, merit })
    }

    fn is_progress(&self, trial: &Trial) -> bool {
        let error = |merit: &Merit, product: f64| merit.imbalance + merit.infeasibility + product;
        let falls_by = |share: f64| {
            error(&trial.merit, self.pairs.mean_product_after(trial.lengths))
                <= (1.0 - share) * error(&self.merit, self.pairs.mean_product())
        };
        if !self.shape.has_potential {
            return falls_by(1e-4 * trial.lengths.primal);
        }
        // Near a solution the objective's changes drown in rounding, while the error still shows progress.
        self.filter.accepts(&trial.merit, &self.merit, self.mu) || (self.merit.error() < 1e-4 && falls_by(0.5))
    }

    /// The corrected step if it is accepted whole; else the plain one, bent back to the constraints or halved.
    /// With the number of halvings.
    pub fn search(&mut self, correction: f64) -> Option<(Trial, usize)> {
        let share = (1.0 - self.mu).clamp(0.99, 0.9999);
        let mut reach = self.direction(self.mu, correction);
        if correction > 0.0 {
            let lengths = self.trusted(reach, share);
            if lengths.primal.min(lengths.dual) >= 0.5 * correction
                && let Some(trial) = self.try_lengths(lengths).filter(|trial| self.is_progress(trial))
            {
                return Some((trial, 0));
            }
            reach = self.direction(self.mu, 0.0);
        }
        let mut lengths = self.trusted(reach, share);
        for halvings in 0..=MOST_HALVINGS {
            match self.try_lengths(lengths) {
                Some(trial) if self.is_progress(&trial) => return Some((trial, halvings)),
                Some(trial)
                    if halvings == 0
                        && self.shape.has_potential
                        && trial.merit.infeasibility >= self.merit.infeasibility =>
                {
                    if let Some(bent) = self.bend(lengths, share) {
                        return Some((bent, 0));
                    }
                    self.direction(self.mu, 0.0);
                }
                _ => {}
            }
            lengths.primal *= 0.5;
            lengths.dual = if self.shape.has_potential { lengths.dual } else { lengths.primal };
        }
        None
    }

    /// The second-order correction: solves again with the curvature that the constraints showed along the last trial.
    fn bend(&mut self, lengths: Lengths, share: f64) -> Option<Trial> {
        let (primal, length) = (self.shape.primal, lengths.primal);
        // The trial's residual, less the share 1 − α of the current one that a linear constraint would have left.
        assign(&mut self.step, [&self.trial_value, &self.value], |[trial, value]| trial - (1.0 - length) * value);
        self.pairs.forces(lengths, |variable, force| self.step[variable] -= force);
        self.pairs.forces(Lengths::NONE, |variable, force| self.step[variable] += (1.0 - length) * force);
        self.step[..primal].fill(0.0);
        update(&mut self.step, [&self.value], |curvature, [value]| -value - curvature / length);
        let reach = self.complete_direction(self.mu, 0.0);
        self.try_lengths(self.trusted(reach, share)).filter(|trial| self.is_progress(trial))
    }
}
