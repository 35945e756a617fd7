//! One optimum on one grid: scale, hand the problem to the engine, and read the point back.

use std::time::Instant;

use super::Trajectory;
use super::discrete::Discrete;
use super::layout::{CONTROLS, STATES};
use super::lifted::Lifted;
use super::reduced::Reduced;
use super::start::{Hint, Starts};
use crate::engine::{self, Answer, Halt, Problem, Run, Saddle, Settings, Status};
use crate::error::{Result, significant};
use crate::linalg::{all_finite, max_over, zeros};

/// The last width of the rounded kinks, in tolerances. The rounding then costs less than one tolerance.
const KINK_WIDTH: f64 = 3.0;
const KINK_SHARPENING: f64 = 1e3;
/// A simulation that strays from the grid's states by this share of their scale deserves a warning.
const DRIFT: f64 = 1e-6;

/// In iterations.
const LONG_SEARCH: usize = 100;
const MOST_RESCALINGS: usize = 8;
/// From this many steps on, a solve starts on a tenth of them.
const SKETCHED_STEPS: usize = 800;

pub(super) struct Found {
    pub run: Run,
    pub trajectory: Trajectory,
    pub objective: f64,
    pub violation: f64,
    /// The objective or a constraint is far smaller here than where its scale was chosen.
    pub is_overscaled: bool,
}

impl Found {
    pub fn is_converged(&self) -> bool {
        self.run.status == Status::Converged
    }
}

impl Discrete {
    pub fn search(&mut self, hint: Hint<'_>, settings: &Settings) -> Result<Found> {
        let began = Instant::now();
        let sketch = self.sketch(hint, settings);
        let usable = sketch.as_ref().filter(|sketch| sketch.is_converged() || settings.is_spent(began));
        let hint = Hint { warm: usable.map(|sketch| &sketch.trajectory).or(hint.warm), ..hint };
        let (tame, x) = self.scale_for(hint);
        let spent = sketch.as_ref().map_or(0, |sketch| sketch.run.iterations);
        let continued = settings.continued(began).spent;
        let rest = Settings { max_iterations: settings.max_iterations - spent, spent: continued, ..settings.clone() };
        let mut found = self.attempt(Starts::new(hint, tame), x, &rest)?;
        sketch.iter().for_each(|sketch| found.run.include(&sketch.run));

        // A long search has wandered among several optima, so the other start deserves a try.
        let is_plain = settings.method.is_none() && hint.warm.is_none() && self.scales.kinks.is_empty();
        if is_plain
            && found.is_converged()
            && found.run.iterations > LONG_SEARCH
            && let Some(rest) = settings.after(&found.run, began)
        {
            let rest = Settings { max_iterations: rest.max_iterations.min(LONG_SEARCH), ..rest };
            let mut other =
                self.by_newton(Starts::new(hint, tame).without_first().single(), zeros(self.layout.size()), &rest);
            if other.is_converged() && self.statement.sign() * (other.objective - found.objective) < 0.0 {
                std::mem::swap(&mut found, &mut other);
            }
            found.run.include(&other.run);
        }
        // The optimality test is only as good as the scales, and the answer may show that they were wrong.
        for _ in 0..MOST_RESCALINGS {
            let has_failed =
                settings.method.is_none() && matches!(found.run.status, Status::Stalled | Status::Infeasible);
            if !(found.is_converged() || has_failed) || !(self.refit(&found.trajectory) || found.is_overscaled) {
                break;
            }
            let Some(rest) = settings.after(&found.run, began) else {
                found.run.cut_short(settings);
                break;
            };
            let starts = Starts::new(Hint { warm: Some(&found.trajectory), ..hint }, tame);
            let mut again = self.attempt(starts, zeros(self.layout.size()), &rest)?;
            again.run.include(&found.run);
            found = again;
        }
        if found.run.status == Status::Stalled && !tame {
            found.run.message +=
                ". The guess blows up or oscillates on this grid, so if the model is stiff, use more steps";
        }
        Ok(found)
    }

    fn attempt(&mut self, starts: Starts<'_>, x: Vec<f64>, settings: &Settings) -> Result<Found> {
        if settings.method.is_some() {
            self.by_published_method(starts, x, settings)
        } else {
            Ok(self.by_newton(starts, x, settings))
        }
    }

    /// Whether the guess can be simulated, and a vector of the lifted size.
    fn scale_for(&mut self, hint: Hint<'_>) -> (bool, Vec<f64>) {
        let mut x = zeros(self.layout.size());
        let tame = self.scale_variables(hint, &mut x);
        hint.warm.into_iter().for_each(|warm| _ = self.refit(warm));
        (tame, x)
    }

    /// A rough solution on a coarse grid, where the early iterations cost a fraction as much.
    fn sketch(&mut self, hint: Hint<'_>, settings: &Settings) -> Option<Found> {
        let steps = self.layout.steps;
        let is_cold = hint.warm.is_none() && hint.controls.is_none() && settings.tolerance > 0.0;
        if !is_cold || settings.method.is_some() || steps < SKETCHED_STEPS || settings.max_iterations < 2 * LONG_SEARCH
        {
            return None;
        }
        self.layout.steps = (steps / 10).min(3_000);
        let (tame, x) = self.scale_for(hint);
        let rough =
            Settings { tolerance: settings.tolerance.max(1e-3), max_iterations: LONG_SEARCH, ..settings.clone() };
        let sketch = tame.then(|| self.by_newton(Starts::new(hint, tame), x, &rough));
        self.layout.steps = steps;
        sketch
    }

    fn by_published_method(&mut self, starts: Starts<'_>, mut x: Vec<f64>, settings: &Settings) -> Result<Found> {
        starts.write(self, 0, &mut x);
        self.scale_functions(&x);
        self.prepare();
        let reduced = Reduced::new(self, x.clone());
        let start = reduced.reduce(&x);
        // As in the papers, a given start may lie outside the bounds.
        let given =
            |controls: &Option<Vec<f64>>| controls.as_ref().map(|controls| reduced.with_controls(&start, controls));
        let (previous, mut start) = (given(&settings.previous), given(&settings.start).unwrap_or(start.clone()));
        let mut problem = Saddle::new(reduced, &mut start);
        let answer = engine::solve(&mut problem, &start, &Settings { start: None, previous, ..settings.clone() })?;
        problem.operator(&answer.point, &mut start.clone());
        let point = problem.inner.into_lifted();
        Ok(self.read_back(Answer { point, ..answer }))
    }

    /// Newton's method needs second derivatives, so kinks are rounded, less and less in a series of solves.
    fn by_newton(&mut self, starts: Starts<'_>, mut x: Vec<f64>, settings: &Settings) -> Found {
        let began = Instant::now();
        starts.write(self, 0, &mut x);
        let sizes = self.scale_functions(&x);
        let first = x[self.layout.range(CONTROLS)][..self.layout.controls].to_vec();
        drop(x);
        let last = (KINK_WIDTH * settings.tolerance).max(1e-9);
        let mut width = if sizes.is_empty() || settings.tolerance == 0.0 { last } else { last.max(0.1) };
        let round = |discrete: &mut Self, width: f64, starts: Starts<'_>, settings: Settings| {
            discrete.scales.kinks = sizes.iter().map(|size| width * size).collect();
            discrete.prepare();
            let tolerance = settings.tolerance;
            let mut answer = engine::solve_structured(&mut Lifted::new(discrete, starts, tolerance), &settings);
            discrete.unwind(&mut answer, &first, tolerance);
            discrete.read_back(answer)
        };
        let loosened = |width: f64, settings: Settings| match width > last {
            true => Settings { tolerance: settings.tolerance.max(1e-3 * width), ..settings },
            false => settings,
        };
        let mut found: Found = round(self, width, starts, loosened(width, settings.continued(began)));
        while width > last && found.is_converged() {
            let Some(rest) = settings.after(&found.run, began) else {
                found.run.cut_short(settings);
                break;
            };
            width = last.max(width / KINK_SHARPENING);
            let starts = Starts::new(Hint { warm: Some(&found.trajectory), controls: None }, true).single();
            let mut sharper = round(self, width, starts, loosened(width, rest));
            sharper.run.include(&found.run);
            found = sharper;
        }
        found
    }

    fn read_back(&mut self, Answer { mut run, point: mut x, halt, .. }: Answer) -> Found {
        let (mut value, states) = (zeros(x.len()), self.layout.range(STATES));
        self.scales.kinks.fill(0.0);
        self.prepare();
        let simulated = &mut value[states.clone()];
        self.roll_into(simulated, &x[states.end..]);
        let drift =
            if all_finite(simulated) { max_over([simulated, &x], |[a, b]| (a - b).abs()) } else { f64::INFINITY };
        // An unfinished point need not obey the dynamics, and states that no control leads to would mislead.
        let replaced = run.status != Status::Converged && drift > 0.0 && drift.is_finite();
        if replaced {
            x[states].copy_from_slice(simulated);
        } else if run.status == Status::Converged && drift > DRIFT.max(100.0 * run.residual) {
            let growth = significant(drift, 2);
            run.warnings.push(format!(
                "the dynamics are unstable: rounding errors in these controls grow to {growth} times the states' scale, so apply them with feedback"
            ));
        }
        let objective =
            self.statement.sign() * self.scales.objective * self.evaluate(&x, &mut value) / self.scales.steps;
        if replaced {
            run.residual = self.certify(&x, &value).residual;
        }
        let breaches = self.breaches(&x, &value);
        let violation = breaches.iter().fold(0.0, |worst, breach| breach.amount.max(worst));
        let detail = match halt {
            Some(Halt::Infeasible) => {
                breaches.iter().max_by(|a, b| a.share.total_cmp(&b.share)).map(|worst| worst.to_string())
            }
            Some(Halt::Undefined) => self.explain_failure(&x),
            Some(Halt::Stalled) if drift.is_infinite() => {
                self.explain_failure(&x).map(|cause| format!("progress stopped, and under its controls {cause}"))
            }
            _ => None,
        };
        run.message = detail.unwrap_or(run.message);
        Found { run, trajectory: self.trajectory(&x), objective, violation, is_overscaled: self.is_overscaled(&x) }
    }
}
