//! One interior-point iteration: factor, choose μ, solve, search.

use super::curvature::Curvature;
use super::filter::{Filter, Merit};
use super::pairs::{Lengths, Pairs};
use super::search::Trial;
use crate::engine::driver::{Budget, Ending, Iteration};
use crate::engine::{Certificate, Halt, Shape, Start, Structured};
use crate::linalg::{norm_max, zeros};

const LEAST_MU: f64 = 1e-18;
/// μ stays above this share of the other residuals, and all but still while the problem is not convex.
const LAG: f64 = 0.1;
const HOLD: f64 = 0.95;
/// Scaled variables this large are running away.
const RUNAWAY: f64 = 1e13;
/// A step this short, or under such a shift, makes no headway. A few in a row call for elastic mode, and many end the attempt.
const SHORT_STEP: f64 = 0.03;
const HOPELESS_SHIFT: f64 = 1e11;
const JAMMED: usize = 5;
const STUCK: usize = 30;

pub(super) struct Newton<'p> {
    pub problem: &'p mut dyn Structured,
    pub shape: Shape,
    pub start: Start,
    /// In elastic mode, the bound on the multipliers.
    pub elasticity: Option<f64>,
    pub x: Vec<f64>,
    pub value: Vec<f64>,
    pub trial: Vec<f64>,
    pub trial_value: Vec<f64>,
    pub step: Vec<f64>,
    pub pairs: Pairs,
    pub curvature: Curvature,
    pub merit: Merit,
    pub filter: Filter,
    pub certificate: Certificate,
    pub mu: f64,
    pub evaluations: usize,
    short_steps: usize,
    /// The cost when it last fell markedly.
    landmark: f64,
    /// The candidate is `trial`, on its active bounds, while the iteration goes on from `x`.
    snapped: bool,
}

impl<'p> Newton<'p> {
    pub fn new(problem: &'p mut dyn Structured, x: Vec<f64>, start: Start, elasticity: Option<f64>) -> Self {
        let (shape, merit) = (problem.shape(), Merit::default());
        let [value, trial, trial_value, step] = [(); 4].map(|()| zeros(shape.size));
        let mut this = Self {
            problem,
            shape,
            start,
            elasticity,
            x,
            value,
            trial,
            trial_value,
            step,
            pairs: Pairs::default(),
            curvature: Curvature::new(shape),
            merit,
            filter: Filter::new(&merit),
            certificate: Certificate::undefined(),
            mu: 0.0,
            evaluations: 0,
            short_steps: 0,
            landmark: f64::MAX,
            snapped: false,
        };
        this.enter_interior();
        if let Some(first) = this.try_lengths(Lengths::NONE) {
            this.filter = Filter::new(&first.merit);
            this.accept(&first);
        }
        this
    }

    pub fn into_elastic(self, bound: f64) -> Self {
        Self::new(self.problem, self.x, self.start, Some(bound))
    }

    pub fn wants_elastic(&self, ending: Ending) -> bool {
        let wanted = if self.elasticity.is_some() { Halt::Infeasible } else { Halt::Stalled };
        self.shape.elastic < self.shape.size && ending == Ending::Halted(wanted)
    }

    fn accept(&mut self, trial: &Trial) {
        self.pairs.advance(trial.lengths);
        std::mem::swap(&mut self.x, &mut self.trial);
        std::mem::swap(&mut self.value, &mut self.trial_value);
        self.merit = trial.merit;
        self.certificate = self.problem.certify(&self.x, &self.value);
    }

    /// Takes the predictor whole, with every bound that it all but reaches made active.
    fn snap(&mut self) -> Certificate {
        self.place_trial(Lengths::FULL);
        self.pairs.snap(&mut self.trial);
        self.problem.evaluate(&self.trial, &mut self.trial_value);
        self.problem.certify(&self.trial, &self.trial_value)
    }

    /// Mehrotra's μ from the predictor, within the safeguards of a minimisation. Returns the weight of the corrector.
    fn choose_mu(&mut self, reach: Lengths) -> f64 {
        let (lengths, mean) = (self.shortened(reach, 1.0), self.pairs.mean_product());
        let mut mu = mean * (self.pairs.mean_product_after(lengths) / mean).powi(3).clamp(1e-4, 1.0);
        if self.shape.has_potential {
            let held = if self.curvature.is_concave() { HOLD * self.mu } else { 0.0 };
            mu = mu.max(LAG * self.merit.error()).max(held).min(self.mu);
        }
        if mu < 0.5 * self.mu {
            self.filter.clear();
        }
        self.mu = mu.max(LEAST_MU);
        lengths.primal.min(lengths.dual).sqrt()
    }

    /// Withholds success from a stationary point where the objective curves downwards.
    fn unless_saddle(&mut self, certificate: Certificate, tolerance: f64) -> Certificate {
        if self.shape.has_potential && certificate.residual <= tolerance && self.curvature.is_saddle(self.problem) {
            return Certificate { residual: self.curvature.shift.max(2.0 * tolerance), ..certificate }
                .halted(Halt::Saddle);
        }
        certificate
    }

    fn halt(&self, tolerance: f64) -> Option<Halt> {
        let (is_feasible, multipliers) =
            (self.certificate.violation <= tolerance.max(1e-9), &self.x[self.shape.elastic..]);
        let is_settled = |bound: f64| self.merit.error().max(self.pairs.mean_product()) < 1e-7 * bound;
        match self.elasticity {
            _ if norm_max(&self.x[..self.shape.primal]) > RUNAWAY => {
                let is_descent =
                    self.merit.cost < -RUNAWAY.sqrt() && self.merit.infeasibility < 1e-6 * -self.merit.cost;
                Some(if is_feasible || is_descent { Halt::Unbounded } else { Halt::Stalled })
            }
            Some(bound) if !is_feasible && is_settled(bound) && norm_max(multipliers) > 0.999 * bound => {
                Some(Halt::Infeasible)
            }
            None if !is_feasible && !multipliers.is_empty() && self.short_steps >= JAMMED => Some(Halt::Stalled),
            _ => (self.short_steps >= STUCK).then_some(Halt::Stalled),
        }
    }
}

impl Iteration for Newton<'_> {
    fn name(&self) -> &str {
        "interior-point"
    }

    fn step(&mut self, budget: &Budget<'_>) -> Certificate {
        let (tolerance, just_snapped) = (budget.settings.tolerance, std::mem::take(&mut self.snapped));
        if self.certificate.halt.is_some() {
            return self.certificate;
        }
        self.problem.linearise(&self.x);
        if !self.curvature.factor(self.problem, &self.pairs) {
            return self.certificate.halted(Halt::Undefined);
        }
        let mut correction = 0.0;
        if !self.pairs.is_empty() {
            let reach = self.direction(0.0, 0.0);
            if !just_snapped && self.certificate.residual <= 0.1 * tolerance.sqrt() {
                let certificate = self.snap();
                // While this iteration can still do better, a rough point is not worth stopping for.
                let is_timely = !certificate.rough || self.certificate.residual <= tolerance;
                self.snapped = certificate.residual <= tolerance && is_timely;
                if self.snapped {
                    return self.unless_saddle(certificate, tolerance);
                }
            }
            correction = self.choose_mu(reach);
        }
        if self.shape.has_potential {
            self.curvature.seek_descent(self.problem, &self.pairs, &self.value, self.merit.error());
        }
        let found = self.search(correction);
        self.curvature.adapt(found.as_ref().map(|(_, halvings)| *halvings));
        if let Some((trial, _)) = found {
            self.filter.pass(&trial.merit, &self.merit, self.mu);
            self.accept(&trial);
            let is_short = trial.lengths.primal < SHORT_STEP || self.curvature.shift > HOPELESS_SHIFT;
            self.short_steps = if is_short { self.short_steps + 1 } else { 0 };
        } else {
            self.filter.clear();
            self.short_steps += 3;
        }
        // A long descent through a concave region is progress, though the residual does not show it.
        let moved_on = self.curvature.is_concave()
            && self.merit.infeasibility < 0.1
            && self.merit.cost < self.landmark - 1e-3 * self.landmark.abs();
        self.landmark = if moved_on { self.merit.cost } else { self.landmark };
        let rough = self.certificate.rough || !self.pairs.is_empty();
        self.unless_saddle(Certificate { rough, moved_on, halt: self.halt(tolerance), ..self.certificate }, tolerance)
    }

    fn point(&self) -> &[f64] {
        if self.snapped { &self.trial } else { &self.x }
    }

    fn evaluations(&self) -> usize {
        self.evaluations
    }

    fn is_lifted(&self) -> bool {
        true
    }

    fn patience(&self) -> usize {
        if self.shape.has_potential { 150 } else { 30 }
    }
}
