//! The objective at one penalty after another, with the point that each solve hands to the next.

use super::banded::{self, Banded};
use super::inequality::Inequality;
use super::objective::{Figures, Objective, miss};
use super::split::{self, Splitter};
use crate::engine::{self, Pair, Run, Settings, Start};
use crate::error::Result;
use crate::linalg::{assign, dot, sum_over, update, with_threads_awake, zeros};
use crate::recovery::Extent;
use crate::recovery::signal::{interpolated, level};

/// The primal step of the splitting, in the signal's deviation over the penalty.
const MIN_STEP: f64 = 0.005;
const FIRST_STEP: f64 = 0.02;
const MAX_STEP: f64 = 0.5;
/// The deviation of a nearly constant start is taken as this share of the data's range.
const MIN_DEVIATION: f64 = 1e-3;

pub struct Penalised {
    pub objective: Objective,
    pub pair: Pair,
    /// The extent of the unknowns.
    extent: Extent,
    /// The order of the differences, if Newton's method applies to them.
    pub order_for_newton: Option<usize>,
    /// The standard deviation of its own start.
    deviation: f64,
}

impl Penalised {
    /// `order` is that of the differences, if the norm is of those.
    pub fn new(objective: Objective, extent: Extent, order: Option<usize>) -> Self {
        let order_for_newton = order.filter(|_| !extent.is_image() && banded::fits(&objective));
        Self { objective, pair: Pair::default(), extent, order_for_newton, deviation: 0.0 }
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
        self.objective.judge(&self.pair.x, dual, &mut zeros(self.pair.x.len()))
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
        self.objective.norm.project(self.objective.penalty / stored.of_p, own_p);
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
        let mut problem = Inequality { objective: &mut self.objective, spare: zeros(self.pair.x.len()) };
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
        let penalty = self.objective.penalty;
        if let Some(spectral) = self.objective.operator.as_mut().and_then(|operator| operator.spectral.as_mut()) {
            spectral.set_measurements(&self.objective.measurements, self.objective.ridge);
        }
        let [least, first, most] = [MIN_STEP, FIRST_STEP, MAX_STEP].map(|step| step * self.deviation / penalty);
        self.pair.step = if last > 0.0 { self.pair.step * last / penalty } else { first };
        update(&mut self.pair.dual, [], |dual, []| if last > 0.0 { dual * penalty / last } else { 0.0 });
        let work = 8 * self.pair.x.len();
        let mut problem =
            Splitter { objective: &mut self.objective, figures: None, keeps_last: settings.tolerance == 0.0 };
        let solve = || engine::solve_split(&mut problem, &mut self.pair, least..=most, settings);
        let answer = with_threads_awake(work, solve);
        let Some(figures) = problem.figures else { return (answer.run, self.figures()) };
        self.pair.x = answer.point;
        (answer.run, figures)
    }
}
