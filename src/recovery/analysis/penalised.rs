//! The objective at one penalty after another, with the point that each solve hands to the next.

use std::sync::Arc;

use super::banded::{self, Banded};
use super::inequality::Inequality;
use super::norm::Norm;
use super::objective::{Figures, Objective, Operator, miss};
use super::spectral::Spectral;
use super::split::{self, Splitter};
use crate::engine::{self, Answer, Effort, FINE_TOLERANCE, Pair, Relaxation, Run, Settings, Start};
use crate::error::Result;
use crate::linalg::{Real, assign, convert, converted, dot, sum_over, update, with_threads_awake, zeros};
use crate::recovery::signal::{interpolated, level};
use crate::recovery::{Basis, Extent, Model};

/// The primal step of the splitting, in the signal's deviation over the penalty.
const MIN_STEP: f64 = 0.005;
const FIRST_STEP: f64 = 0.02;
const MAX_STEP: f64 = 0.5;
/// An exact spectral step keeps one length: under total variation, and under an orthonormal basis.
const SPECTRAL_STEP: f64 = 0.016;
const ORTHONORMAL_STEP: f64 = 0.3;
/// The deviation of a nearly constant start is taken as this share of the data's range.
const MIN_DEVIATION: f64 = 1e-3;

/// Within this, the squares of the sizes of a problem are far from the ends of single precision.
const SINGLE: std::ops::Range<f64> = 1e-7..1e7;
/// With a larger residual than this, single precision has lost more of the start than it has gained.
const LOST: f64 = 0.1;

/// What the norm is of.
#[derive(Clone, Copy)]
pub struct Shape {
    pub basis: Basis,
    pub joint: bool,
    pub window: Option<usize>,
}

pub struct Penalised {
    pub objective: Objective,
    pub pair: Pair<f64>,
    pub shape: Shape,
    /// The extent of the unknowns.
    extent: Extent,
    /// The order of the differences, if Newton's method applies to them.
    pub order_for_newton: Option<usize>,
    /// The standard deviation of its own start.
    deviation: f64,
}

impl Penalised {
    /// Without an `operator`, the `measurements` are samples of the unknowns.
    pub fn new(
        operator: Option<Operator>,
        measurements: Arc<Vec<f64>>,
        extent: Extent,
        basis: Basis,
        model: &Model,
    ) -> Self {
        let Model { joint, window, ridge, .. } = *model;
        let objective = Objective::new(Norm::new(basis, extent, joint, window), operator, measurements, ridge);
        let order_for_newton = basis.order().filter(|_| !extent.is_image() && banded::fits(&objective));
        Self {
            objective,
            pair: Pair::default(),
            shape: Shape { basis, joint, window },
            extent,
            order_for_newton,
            deviation: 0.0,
        }
    }

    /// One that smooths a little, for a search to begin with.
    pub fn typical_penalty(&self) -> f64 {
        0.01 * self.deviation * self.objective.gain().powi(2)
    }

    /// Samples are joined by straight lines. Other measurements give the multiple of Aᵀy that fits them best.
    fn own_start(&mut self) -> Vec<f64> {
        let y = &self.objective.measurements;
        let Some(operator) = &mut self.objective.operator else { return interpolated(y, self.extent) };
        let known = Vec::from_iter(y.iter().map(|&y| -miss(0.0, y)));
        let mut x = zeros(self.extent.size());
        operator.inner.apply_adjoint(&known, &mut x);
        operator.inner.apply(&x, &mut operator.residual);
        let factor = dot(&x, &x) / dot(&operator.residual, &operator.residual);
        update(&mut x, [], |x, []| if factor.is_finite() { factor * x } else { 0.0 });
        x
    }

    /// Goes to `x`, or else to its own start.
    pub fn begin(&mut self, x: Option<Vec<f64>>) {
        // Frees the last point before the next is made.
        self.pair = Pair::default();
        let own = self.own_start();
        let squares = own.chunks_exact(self.extent.plane()).map(|plane| {
            let mean = level(plane);
            sum_over([plane], |[value]| (value - mean).powi(2))
        });
        let deviation = (squares.sum::<f64>() / own.len() as f64).sqrt().max(MIN_DEVIATION * self.objective.reach);
        self.deviation = if deviation.is_normal() { deviation } else { 1.0 };
        let rows = self.objective.dualised().map_or(0, |operator| operator.residual.len());
        self.objective.penalty = 0.0;
        self.pair = Pair { x: x.unwrap_or(own), dual: zeros(self.objective.norm.blocks.size() + rows), step: 0.0 };
    }

    pub fn figures(&mut self) -> Figures {
        let dual = split::dual(&self.objective, &self.pair.dual);
        self.objective.judge(&self.pair.x, dual)
    }

    /// `x`, and then a p of zero.
    fn lifted(&self, x: &[f64]) -> Vec<f64> {
        let p = std::iter::repeat_n(0.0, self.objective.norm.blocks.size());
        x.iter().copied().chain(p).collect()
    }

    /// Takes over a point that is x and then p, in some units.
    fn adopt(&mut self, point: &[f64], unit_of_x: f64, unit_of_p: f64) -> Figures {
        let (x, p) = point.split_at(self.pair.x.len());
        let stored = split::units(&self.objective);
        let (own_p, own_u) = self.pair.dual.split_at_mut(p.len());
        assign(&mut self.pair.x, [x], |[x]| unit_of_x * x);
        assign(own_p, [p], |[p]| p * unit_of_p / stored.of_p);
        self.objective.norm.project(self.objective.penalty / stored.of_p, Relaxation::NONE, own_p);
        if let Some(operator) = self.objective.operator.as_mut().filter(|_| !own_u.is_empty()) {
            operator.set_residual(&self.pair.x, &self.objective.measurements);
            assign(own_u, [&operator.residual], |[residual]| residual / stored.of_u);
        }
        self.figures()
    }

    /// Goes on from where it stands. A `previous` point of the `settings` is one of the unknowns.
    pub fn at_penalty(&mut self, penalty: f64, settings: &Settings) -> Result<(Run, Figures)> {
        let last = std::mem::replace(&mut self.objective.penalty, penalty);
        if settings.method.is_some() {
            return self.by_published_method(settings);
        }
        Ok(match self.order_for_newton {
            Some(order) => self.by_newton(order, settings),
            None => self.by_splitting(last, settings),
        })
    }

    fn by_published_method(&mut self, settings: &Settings) -> Result<(Run, Figures)> {
        let start = self.lifted(&self.pair.x);
        let previous = settings.previous.as_ref().map(|previous| self.lifted(previous));
        let mut problem = Inequality { objective: &mut self.objective, samples: self.pair.x.len() };
        let answer = engine::solve(&mut problem, &start, &Settings { start: None, previous, ..settings.clone() })?;
        Ok((answer.run, self.adopt(&answer.point, 1.0, 1.0)))
    }

    fn by_newton(&mut self, order: usize, settings: &Settings) -> (Run, Figures) {
        let mut start = self.lifted(&self.pair.x);
        let mut problem = Banded::new(&mut self.objective, order, &self.pair.x);
        let unit = problem.unit;
        update(&mut start, [], |value, []| value / unit);
        let answer = engine::solve_structured(&mut problem, start, Start::Cold, settings);
        drop(problem);
        (answer.run, self.adopt(&answer.point, unit, self.objective.penalty))
    }

    /// The step and the dual point are rescaled from the `last` penalty, which is zero if there was none.
    fn by_splitting(&mut self, last: f64, settings: &Settings) -> (Run, Figures) {
        let (penalty, extent, Shape { basis, joint, window }) = (self.objective.penalty, self.extent, self.shape);
        self.pair.step = if last > 0.0 { self.pair.step * last / penalty } else { self.steps_at(penalty)[1] };
        update(&mut self.pair.dual, [], |dual, []| if last > 0.0 { dual * penalty / last } else { 0.0 });
        let mut effort = Effort::new(settings);
        let sizes = [penalty, self.objective.reach, self.objective.gain()];
        let is_worthwhile = extent.is_image() && basis == Basis::Tv && self.objective.dualised().is_none();
        if is_worthwhile && settings.tolerance >= FINE_TOLERANCE && sizes.iter().all(|size| SINGLE.contains(size)) {
            let (mut answer, figures) = self.split(Norm::<f32>::of_gradient(extent, joint), settings);
            effort.count(&mut answer.run);
            if answer.halt.is_none() || !effort.has_room() {
                effort.finish(&mut answer.run);
                return (answer.run, figures);
            }
            if answer.run.residual > LOST {
                self.begin(None);
                (self.objective.penalty, self.pair.step) = (penalty, self.steps_at(penalty)[1]);
            }
        }
        let (mut answer, figures) = self.split(Norm::new(basis, extent, joint, window), &effort.next());
        effort.count(&mut answer.run);
        effort.finish(&mut answer.run);
        (answer.run, figures)
    }

    /// The least step, the first, and the greatest.
    fn steps_at(&self, penalty: f64) -> [f64; 3] {
        let is_spectral = self.objective.operator.as_ref().is_some_and(|operator| operator.symbol.is_some());
        let steps = match (is_spectral, self.shape.basis) {
            (true, Basis::Tv) => [SPECTRAL_STEP; 3],
            (true, _) => [ORTHONORMAL_STEP; 3],
            (false, _) => [MIN_STEP, FIRST_STEP, MAX_STEP],
        };
        steps.map(|step| step * self.deviation / penalty)
    }

    /// Iterates in the precision of the `norm`.
    fn split<T: Real>(&mut self, norm: Norm<T>, settings: &Settings) -> (Answer, Figures) {
        let [least, _, most] = self.steps_at(self.objective.penalty);
        let spectral = Spectral::new(&mut self.objective, self.extent, self.shape.basis.is_orthonormal());
        let mut pair = Pair { x: converted(&self.pair.x), dual: converted(&self.pair.dual), step: self.pair.step };
        let mut problem = Splitter::new(&mut self.objective, &mut self.pair, norm, spectral, settings.tolerance);
        let work = 8 * pair.x.len();
        let mut answer =
            with_threads_awake(work, || engine::solve_split(&mut problem, &mut pair, least..=most, settings));
        let Some(figures) = { problem }.figures else { return (answer, self.figures()) };
        convert(&mut self.pair.dual, &pair.dual);
        (self.pair.x, self.pair.step) = (std::mem::take(&mut answer.point), pair.step);
        (answer, figures)
    }
}
