//! One call of the engine, and the point that it ends at.

use super::angles::unwind;
use super::certificate::{certify, gap};
use super::newton::{Lifted, TRIFLE, is_terminal_equation};
use super::opening::{Draw, random_course};
use super::reduced::{Reduced, with_exact_controls};
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Point, ROWS, Scales};
use crate::control::lower::{CONTROLS, Staged};
use crate::control::model::Place;
use crate::engine::second_order::{self, Descent};
use crate::engine::{self, Certificate, Halt, Problem, Run, Saddle, Settings, Start, Status};
use crate::error::Result;
use crate::linalg::{all_finite, norm_max, update, zeros};

pub(super) struct Candidate {
    pub point: Point,
    /// F at the point, and the first-order test in the point's own scales.
    pub value: Vec<f64>,
    pub certificate: Certificate,
    /// The gap of that test, in the objective's scale.
    gap: f64,
    pub run: Run,
    pub halt: Option<Halt>,
}

/// Where one row is violated most.
#[derive(Clone, Copy)]
pub struct Breach {
    pub row: usize,
    pub node: usize,
    /// In the constraint's units, and relative to its scale.
    pub amount: f64,
    pub share: f64,
}

impl Candidate {
    pub fn solve(kernels: &mut Kernels, point: Point, start: Start, settings: &Settings) -> Result<Self> {
        let (point, answer) = if settings.method.is_some() {
            by_published_method(kernels, point, settings)?
        } else {
            kernels.with_threads(|kernels| by_newton(kernels, point, start, settings))
        };
        Ok(Self::judged(kernels, point, answer.run, answer.halt))
    }

    fn judged(kernels: &mut Kernels, point: Point, run: Run, halt: Option<Halt>) -> Self {
        let mut problem = Transcription::new(kernels, &point.frame);
        let mut value = zeros(point.x.len());
        problem.evaluate(&point.x, &mut value);
        let certificate = certify(&problem, &point.x, &value);
        let gap = gap(&problem, &point.x, &value);
        Self { point, value, certificate, gap, run, halt }
    }

    pub fn rescaled(self, kernels: &mut Kernels, scales: Scales) -> Self {
        let point = self.point.rescaled(&kernels.staged, scales);
        Self::judged(kernels, point, self.run, self.halt)
    }

    /// With its controls inside their bounds, and the states that they lead to if those are finite.
    pub fn closed(mut self, kernels: &mut Kernels) -> Self {
        let Point { frame, x } = &mut self.point;
        frame.clamp(&kernels.staged, x);
        let mut simulated = x.clone();
        Transcription::new(kernels, frame).roll_out(&mut simulated);
        if all_finite(&simulated) {
            *x = simulated;
        }
        Self::judged(kernels, self.point, self.run, self.halt)
    }

    /// With its kinks exact.
    pub fn unrounded(mut self, kernels: &mut Kernels) -> Self {
        self.point.frame.rounding = 0.0;
        Self::judged(kernels, self.point, self.run, self.halt)
    }

    pub fn is_converged(&self) -> bool {
        self.run.status == Status::Converged
    }

    /// Whether the engine got to the end of what it can do here, and was not stopped by a limit.
    pub fn is_finished(&self) -> bool {
        self.is_converged() || self.halt.is_some()
    }

    /// The objective in the user's units and sign.
    pub fn objective(&self) -> f64 {
        self.certificate.objective.unwrap_or(f64::NAN)
    }

    /// By how much the objective is uncertain, in the user's units.
    pub fn uncertainty(&self) -> f64 {
        self.gap * self.point.frame.scales.objective + 1e-13 * self.objective().abs()
    }

    /// The sum of the rows' worst excesses, each relative to the matching one of `scales`.
    pub fn miss(&self, staged: &Staged, scales: &[f64]) -> f64 {
        self.breaches(staged).iter().zip(scales).map(|(breach, scale)| breach.amount / scale).sum()
    }

    /// Where each row is violated most.
    pub fn breaches(&self, staged: &Staged) -> Vec<Breach> {
        let (frame, layout) = (&self.point.frame, &self.point.frame.layout);
        let breach = |(k, first_node): (usize, usize)| {
            let (row, column) = (&staged.rows[k], layout.rows[k]);
            let shares =
                column.values(&self.value).map(|slack| row.constraint.violation(-slack / layout.weight(column)));
            let (step, share) =
                shares.enumerate().fold((0, 0.0), |worst, next| if next.1 > worst.1 { next } else { worst });
            let node = first_node + step + usize::from(row.constraint.place == Place::Node);
            Breach { row: k, node, amount: share * frame.scales.rows[k], share }
        };
        let runs = staged.runs.iter().zip(&layout.runs);
        runs.flat_map(|(run, place)| run.rows.clone().map(|row| (row, place.first_node))).map(breach).collect()
    }

    /// Leaves out the terminal equation that is missed most, as implied by the others.
    pub fn imply_worst_equation(&mut self, staged: &Staged) {
        let frame = &self.point.frame;
        let equations =
            self.breaches(staged).into_iter().filter(|breach| is_terminal_equation(staged, frame, breach.row));
        let worst = equations.max_by(|a, b| a.share.total_cmp(&b.share));
        if let (Some(implied), Some(worst)) = (&mut self.point.frame.implied, worst) {
            implied.push(worst.row);
        }
    }

    /// Whether an equation that was left out as implied is missed by more than a trifle.
    pub fn misses_an_implied_equation(&self, staged: &Staged) -> bool {
        let frame = &self.point.frame;
        frame.implied.iter().flatten().any(|&row| self.breaches(staged)[row].share > TRIFLE)
    }

    pub fn halted(mut self, halt: Halt, settings: &Settings) -> Self {
        self.run.residual = self.certificate.residual;
        self.run.halt(halt, settings);
        self.halt = Some(halt);
        self
    }

    /// The second-order test: a way down from here, if this is no minimum.
    pub fn find_descent(&self, kernels: &mut Kernels) -> Option<Descent> {
        self.descent(kernels, 10.0 * self.gap)
    }

    /// The same test on the violation alone: a point that misses the constraints by less, if there is one nearby.
    pub fn find_nearer_miss(&self, kernels: &mut Kernels) -> Option<Point> {
        let mut point = self.point.clone();
        let layout = &self.point.frame.layout;
        let heaviest = norm_max(&point.x[layout.range(ROWS)]);
        update(&mut point.x[layout.primal()..], [], |multiplier, []| multiplier / heaviest);
        // In so large a scale the objective counts for nothing.
        point.frame.scales.objective *= 1e30;
        let aimless = Self::judged(kernels, point, self.run.clone(), self.halt);
        // The gap is now the weighted violation.
        let descent = aimless.descent(kernels, 1e-4 * aimless.gap)?;
        Some(Point { frame: self.point.frame.clone(), x: descent.point })
    }

    fn descent(&self, kernels: &mut Kernels, noise: f64) -> Option<Descent> {
        let Point { frame, x } = &self.point;
        let staged = kernels.staged.clone();
        let mut generator = None;
        // The smoothest way down leads to the simplest optimum, so the courses start all but constant.
        let mut roughness: f64 = 0.01;
        let mut stir = |force: &mut [f64]| {
            roughness = (2.0 * roughness).min(1.0);
            let generator = generator.get_or_insert_with(|| Draw { seed: 0, stream: 0 }.generator());
            for unknown in staged.shared.clone().chain(staged.controls.clone()) {
                let column = frame.layout.unknowns[unknown];
                for (index, value) in column.indices().zip(random_course(generator, column.count, roughness)) {
                    force[index] = frame.layout.weight(column) * value;
                }
            }
        };
        let mut lifted = Lifted::new(Transcription::new(kernels, frame), 0.0);
        second_order::find_descent(&mut lifted, x, &self.value, noise, &mut stir)
    }

    /// For each step, the derivative of each control with respect to each state, in scaled units.
    pub fn feedback(&self, kernels: &mut Kernels) -> Option<Vec<f64>> {
        let Point { frame, x } = &self.point;
        let controls = kernels.staged.controls.len();
        let mut lifted = Lifted::new(Transcription::new(kernels, frame), 0.0);
        second_order::factor_for_sensitivity(&mut lifted, x, &self.value)?;
        Some(lifted.problem.sweep().feedback(&frame.layout, controls))
    }
}

fn by_newton(kernels: &mut Kernels, point: Point, start: Start, settings: &Settings) -> (Point, engine::Answer) {
    let Point { frame, x } = point;
    let first_controls = x[frame.layout.range(CONTROLS)][..kernels.staged.controls.len()].to_vec();
    let mut lifted = Lifted::new(Transcription::new(kernels, &frame), settings.tolerance);
    let mut answer = engine::solve_structured(&mut lifted, x, start, settings);
    let mut x = std::mem::take(&mut answer.point);
    if answer.run.status == Status::Converged {
        unwind(&mut lifted.problem, &mut x, &first_controls, settings.tolerance);
    }
    (Point { frame, x }, answer)
}

fn by_published_method(kernels: &mut Kernels, point: Point, settings: &Settings) -> Result<(Point, engine::Answer)> {
    let Point { frame, x } = with_exact_controls(&kernels.staged, point);
    let reduced = Reduced::new(Transcription::new(kernels, &frame), x);
    // As in the papers, a given start may lie outside the bounds.
    let mut start = settings.start.as_ref().map_or_else(|| reduced.start(), |controls| reduced.start_with(controls));
    let previous = settings.previous.as_ref().map(|controls| reduced.start_with(controls));
    let mut problem = Saddle::new(reduced, &mut start);
    let answer = engine::solve(&mut problem, &start, &Settings { start: None, previous, ..settings.clone() })?;
    // This leaves the lifted vector at the answer. The value is not needed, and lands in the spent start.
    problem.operator(&answer.point, &mut start);
    let x = problem.inner.into_lifted();
    Ok((Point { frame, x }, answer))
}
