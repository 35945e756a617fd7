//! One interior-point iteration: factor, choose μ, solve, search.

use std::mem::swap;

use super::filter::{Filter, Merit};
use super::pairs::{Lengths, Pairs};
use crate::engine::driver::{Budget, Ending, Iteration};
use crate::engine::{Certificate, Halt, Shape, Start, Structured};
use crate::linalg::{assign, norm_l1, norm_max};

const FULL: Lengths = Lengths { primal: 1.0, dual: 1.0 };
const FIRST_MU: f64 = 0.1;
const LEAST_MU: f64 = 1e-18;
/// Scaled variables this large are running away.
const RUNAWAY: f64 = 1e13;
/// Curvature below minus this shows that a stationary point is no minimum.
const SADDLE_CURVATURE: f64 = 1e-3;
const MOST_HALVINGS: usize = 14;

pub fn knob(name: &str, default: f64) -> f64 {
    std::env::var(name).ok().and_then(|v| v.parse().ok()).unwrap_or(default)
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Mode {
    Exact(Start),
    /// With this bound on the multipliers.
    Elastic(f64),
}

pub(super) struct Newton<'p> {
    problem: &'p mut dyn Structured,
    shape: Shape,
    mode: Mode,
    x: Vec<f64>,
    value: Vec<f64>,
    trial: Vec<f64>,
    trial_value: Vec<f64>,
    step: Vec<f64>,
    diagonal: Vec<f64>,
    pairs: Pairs,
    merit: Merit,
    filter: Filter,
    certificate: Certificate,
    mu: f64,
    /// The last shift that convexity needed, from which the next search for one starts.
    last_shift: f64,
    /// A floor under the shift that rises when steps overshoot, in the manner of a trust region.
    damping: f64,
    /// How many steps in a row were too short to matter.
    short_steps: usize,
    /// The candidate is `trial`, on its active bounds, while the iteration goes on from `x`.
    snapped: bool,
    evaluations: usize,
}

/// A point that the line search has evaluated.
struct Trial {
    lengths: Lengths,
    merit: Merit,
}

impl<'p> Newton<'p> {
    pub fn new(problem: &'p mut dyn Structured, x: Vec<f64>, mode: Mode) -> Self {
        let shape = problem.shape();
        let [value, trial, trial_value, step, diagonal] = [(); 5].map(|()| vec![0.0; shape.size]);
        let merit = Merit::default();
        let mut this = Self {
            problem,
            shape,
            mode,
            x,
            value,
            trial,
            trial_value,
            step,
            diagonal,
            pairs: Pairs::default(),
            merit,
            filter: Filter::new(&merit),
            certificate: Certificate::undefined(),
            mu: knob("MU0", FIRST_MU),
            last_shift: 0.0,
            damping: 0.0,
            short_steps: 0,
            snapped: false,
            evaluations: 0,
        };
        this.enter_interior();
        let start = this.try_lengths(Lengths { primal: 0.0, dual: 0.0 });
        if let Some(start) = start {
            this.filter = Filter::new(&start.merit);
            this.accept(&start);
        }
        this
    }

    pub fn restart(self, mode: Mode) -> Self {
        Self::new(self.problem, self.x, mode)
    }

    pub fn certificate(&self) -> Certificate {
        self.certificate
    }

    pub fn into_point(self) -> Vec<f64> {
        self.x
    }

    pub fn wants_elastic(&self, ending: Ending) -> bool {
        let wanted = if matches!(self.mode, Mode::Exact(_)) { Halt::Stalled } else { Halt::Infeasible };
        self.shape.elastic < self.shape.size && ending == Ending::Halted(wanted)
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        let (lower, upper) = self.problem.bounds(variable);
        match self.mode {
            Mode::Elastic(bound) if variable >= self.shape.elastic => (lower.max(-bound), upper.min(bound)),
            _ => (lower, upper),
        }
    }

    /// Moves the start off its bounds, and gives each bound a dual with a product near μ.
    fn enter_interior(&mut self) {
        let Shape { size, primal, elastic, stages, .. } = self.shape;
        let warm = self.mode == Mode::Exact(Start::Warm);
        if !warm {
            for variable in 0..primal {
                let bounds = self.bounds(variable);
                self.x[variable] =
                    pushed_inside(self.x[variable], bounds, knob("PUSH", 0.01) * (bounds.1 - bounds.0).min(1.0));
            }
        }
        self.problem.evaluate(&self.x, &mut self.value);
        self.evaluations += 1;
        if let Mode::Elastic(bound) = self.mode {
            self.mu =
                knob("EMU", 0.01) * bound * (norm_l1(&self.value[elastic..]) / stages as f64).clamp(1e-4, 1.0).min(1.0);
        } else if warm {
            let residual = self.problem.certify(&self.x, &self.value).residual;
            self.mu = (knob("WMU", 0.01) * residual).clamp(1e-10, 1e-3);
        }
        let mu = self.mu;
        for variable in 0..size {
            let ((lower, upper), force) = (self.bounds(variable), self.value[variable]);
            if lower == f64::NEG_INFINITY && upper == f64::INFINITY {
                continue;
            }
            let x = &mut self.x[variable];
            if variable >= primal && upper.is_finite() {
                *x = balanced(force, (lower, upper), mu);
            } else if warm {
                *x = pushed_inside(*x, (lower, upper), (mu / force.abs().max(mu.sqrt())).min(0.25 * (upper - lower)));
            } else if variable >= primal {
                *x = lower + mu / force.abs().max(knob("SLACK", 0.01));
            }
            // Without a potential there is no barrier to descend, and the duals start by balancing F instead.
            let balance = |sign: f64| if self.shape.has_potential || warm { 0.0 } else { (sign * force).max(0.0) };
            self.pairs.push(variable, variable < primal, (lower, upper), *x, |sign, gap| mu / gap + balance(sign));
        }
    }

    /// Factors with the least shift found to work, and returns that shift.
    fn factor(&mut self) -> Option<f64> {
        self.problem.linearise(&self.x);
        self.pairs.write_diagonal(&mut self.diagonal);
        if self.problem.factor(&self.diagonal, self.damping) {
            return Some(self.damping);
        }
        let (first, growth) =
            if self.last_shift > 0.0 { (self.last_shift / 3.0, knob("GROW", 8.0)) } else { (1e-4, 30.0) };
        let shifts =
            std::iter::successors(Some(first.max(2.0 * self.damping).max(1e-14)), |shift| Some(shift * growth));
        self.last_shift =
            shifts.take_while(|&shift| shift < 1e40).find(|&shift| self.problem.factor(&self.diagonal, shift))?;
        Some(self.last_shift)
    }

    /// Solves for the step towards products of `mu`, and returns the lengths at which it reaches the boundary.
    fn direction(&mut self, mu: f64, correction: f64) -> Lengths {
        assign(&mut self.step, [&self.value], |[value]| -value);
        self.complete_direction(mu, correction)
    }

    fn complete_direction(&mut self, mu: f64, correction: f64) -> Lengths {
        self.pairs.aim(mu, correction, &mut self.step);
        self.problem.solve(&mut self.step);
        self.pairs.follow(&self.step)
    }

    /// The longest steps that keep `share` of the way to the boundary.
    fn shortened(&self, reach: Lengths, share: f64) -> Lengths {
        let (primal, dual) = ((share * reach.primal).min(1.0), (share * reach.dual).min(1.0));
        if self.shape.has_potential {
            Lengths { primal, dual }
        } else {
            Lengths { primal: primal.min(dual), dual: primal.min(dual) }
        }
    }

    fn place_trial(&mut self, lengths: Lengths) {
        assign(&mut self.trial, [&self.x, &self.step], |[x, step]| x + lengths.primal * step);
        self.pairs.settle(&self.x, &self.step, lengths, &mut self.trial);
        self.evaluations += 1;
    }

    /// Evaluates a step; `None` if it leaves the problem's domain.
    fn try_lengths(&mut self, lengths: Lengths) -> Option<Trial> {
        self.place_trial(lengths);
        let objective = self.problem.evaluate(&self.trial, &mut self.trial_value);
        let (primal, stages) = (self.shape.primal, self.shape.stages as f64);
        let changes = self.pairs.norm_changes(&self.trial_value, primal, lengths);
        let penalty = if let Mode::Elastic(_) = self.mode { self.pairs.penalty(lengths) } else { 0.0 };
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

    fn accept(&mut self, trial: &Trial) {
        self.pairs.advance(trial.lengths);
        swap(&mut self.x, &mut self.trial);
        swap(&mut self.value, &mut self.trial_value);
        self.merit = trial.merit;
        self.certificate = self.problem.certify(&self.x, &self.value);
    }

    /// The corrected step if it is accepted whole; else the plain one, bent back to the constraints or shortened.
    fn search(&mut self, correction: f64) -> Option<(Trial, usize)> {
        let share = (1.0 - self.mu).clamp(knob("TAU", 0.99), 0.9999);
        let mut reach = self.direction(self.mu, correction);
        if correction > 0.0 {
            let lengths = self.shortened(reach, share);
            if lengths.primal.min(lengths.dual) >= knob("CORR", 0.5) * correction
                && let Some(trial) = self.try_lengths(lengths).filter(|trial| self.is_progress(trial))
            {
                return Some((trial, 0));
            }
            reach = self.direction(self.mu, 0.0);
        }
        let mut lengths = self.shortened(reach, share);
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
        self.pairs.forces(Lengths { primal: 0.0, dual: 0.0 }, |variable, force| {
            self.step[variable] += (1.0 - length) * force
        });
        self.step[..primal].fill(0.0);
        crate::linalg::update(&mut self.step, [&self.value], |curvature, [value]| -value - curvature / length);
        let reach = self.complete_direction(self.mu, 0.0);
        self.try_lengths(self.shortened(reach, share)).filter(|trial| self.is_progress(trial))
    }

    /// Takes the predictor whole, with every bound that it all but reaches made active.
    fn snap(&mut self) -> Certificate {
        self.place_trial(FULL);
        self.pairs.snap(&mut self.trial);
        self.problem.evaluate(&self.trial, &mut self.trial_value);
        self.problem.certify(&self.trial, &self.trial_value)
    }

    /// Mehrotra's μ from the predictor, held up while the other residuals lag. Returns the weight of the corrector.
    fn choose_mu(&mut self, reach: Lengths) -> f64 {
        let (lengths, mean) = (self.shortened(reach, 1.0), self.pairs.mean_product());
        let centring =
            (self.pairs.mean_product_after(lengths) / mean).powi(3).clamp(knob("SIGMIN", 1e-4), knob("SIGMAX", 1.0));
        let lag = if self.shape.has_potential { (knob("LAG", 0.1) * self.merit.error()).min(self.mu) } else { 0.0 };
        let mu = (centring * mean)
            .min(knob("RISE", 1.0) * self.mu.max(if self.shape.has_potential { 0.0 } else { mean }))
            .max(lag)
            .max(LEAST_MU);
        if mu < knob("CLEAR", 0.5) * self.mu {
            self.filter.clear();
        }
        self.mu = mu;
        lengths.primal.min(lengths.dual).powf(knob("CPOW", 0.5)) * knob("CW", 1.0)
    }

    fn adapt_damping(&mut self, shift: f64, halvings: usize) {
        self.damping = match halvings {
            0 if self.damping > 1e-7 => self.damping / knob("DDOWN", 10.0),
            0 => 0.0,
            h if (h as f64) < knob("DH", 3.0) => self.damping,
            _ => (knob("DUP", 10.0) * shift).max(knob("DMIN", 1e-4)),
        };
    }

    /// Withholds success from a stationary point where the objective curves downwards.
    fn unless_saddle(&mut self, certificate: Certificate, shift: f64, tolerance: f64) -> Certificate {
        let suspect = self.shape.has_potential && certificate.residual <= tolerance && shift > SADDLE_CURVATURE;
        if suspect && !self.problem.factor(&self.diagonal, SADDLE_CURVATURE) {
            return Certificate { residual: shift.max(2.0 * tolerance), ..certificate }.halted(Halt::Saddle);
        }
        certificate
    }

    fn halt(&self, tolerance: f64) -> Option<Halt> {
        let feasible = self.certificate.violation <= tolerance.max(1e-9);
        match self.mode {
            _ if norm_max(&self.x[..self.shape.primal]) > RUNAWAY => Some(Halt::Unbounded),
            Mode::Elastic(bound)
                if !feasible
                    && self.merit.error().max(self.pairs.mean_product()) < 1e-7 * bound
                    && norm_max(&self.x[self.shape.elastic..]) > 0.999 * bound =>
            {
                Some(Halt::Infeasible)
            }
            Mode::Exact(_)
                if self.shape.elastic < self.shape.size
                    && !feasible
                    && self.short_steps as f64 >= knob("SHORT", 5.0) =>
            {
                Some(Halt::Stalled)
            }
            _ if self.short_steps >= 30 => Some(Halt::Stalled),
            _ => None,
        }
    }
}

impl Iteration for Newton<'_> {
    fn name(&self) -> &str {
        "interior-point"
    }

    fn step(&mut self, budget: &Budget<'_>) -> Certificate {
        let tolerance = budget.settings.tolerance;
        let just_snapped = std::mem::take(&mut self.snapped);
        if self.certificate.halt.is_some() {
            return self.certificate;
        }
        let Some(shift) = self.factor() else { return self.certificate.halted(Halt::Undefined) };
        let mut correction = 0.0;
        if !self.pairs.is_empty() {
            let reach = self.direction(0.0, 0.0);
            if !just_snapped && self.certificate.residual <= knob("SNAP", 0.1) * tolerance.sqrt() {
                let certificate = self.snap();
                self.snapped = certificate.residual <= tolerance;
                if self.snapped {
                    return self.unless_saddle(certificate, shift, tolerance);
                }
            }
            correction = self.choose_mu(reach);
        }
        if let Some((trial, halvings)) = self.search(correction) {
            self.filter.pass(&trial.merit, &self.merit, self.mu);
            self.accept(&trial);
            self.adapt_damping(shift, halvings);
            self.short_steps = if trial.lengths.primal < knob("SHORTA", 0.02) { self.short_steps + 1 } else { 0 };
            if knob("TRACE", 0.0) > 0.0 {
                eprintln!(
                    "res {:8.1e} obj {:12.6e} inf {:8.1e} imb {:8.1e} mu {:8.1e} avg {:8.1e} shift {:8.1e} a {:.4} {:.4} h {} el {}",
                    self.certificate.residual,
                    self.certificate.objective.unwrap_or(0.0),
                    self.merit.infeasibility,
                    self.merit.imbalance,
                    self.mu,
                    self.pairs.mean_product(),
                    shift,
                    trial.lengths.primal,
                    trial.lengths.dual,
                    halvings,
                    if let Mode::Elastic(b) = self.mode { b } else { 0.0 }
                );
            }
        } else {
            self.filter.clear();
            self.damping = (100.0 * shift).max(1e-2);
            self.short_steps += 3;
            if knob("TRACE", 0.0) > 0.0 {
                eprintln!("search failed");
            }
        }
        let rough = self.certificate.rough || !self.pairs.is_empty();
        let certificate = Certificate { rough, halt: self.halt(tolerance), ..self.certificate };
        self.unless_saddle(certificate, shift, tolerance)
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

fn pushed_inside(x: f64, (lower, upper): (f64, f64), margin: f64) -> f64 {
    x.max(lower + margin).min(upper - margin)
}

/// The x between finite bounds at which the barrier's pull μ/(x − lower) − μ/(upper − x) equals `force`.
fn balanced(force: f64, (lower, upper): (f64, f64), mu: f64) -> f64 {
    let (width, moment) = (upper - lower, force.abs() * (upper - lower));
    let gap = 2.0 * mu * width / (moment + 2.0 * mu + moment.hypot(2.0 * mu));
    if force >= 0.0 { lower + gap } else { upper - gap }
}
