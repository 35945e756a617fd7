//! Models whose unknown is the signal, and whose norm is of its differences or of its short spectra.
//!
//! They are the monotone inequality of `inequality.rs`. For `auto`, the differences of a series go to Newton's method,
//! and all else to primal-dual splitting.

mod analysers;
mod banded;
mod framing;
mod gabor;
mod inequality;
mod level;
mod norm;
mod objective;
mod spectral;
mod split;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use super::signal::{interpolated, level};
use super::solver::{Optimum, Reading, Solver, Visitor, Warm};
use super::{Basis, Extent, Formulation, Model, Sensing, Signal};
use crate::engine::{self, Effort, Pair, Run, Settings, Start, Status};
use crate::error::{Error, Result};
use crate::linalg::{dot, sum_over, update, with_threads_awake, zeros};
use banded::Banded;
use framing::Framing;
use inequality::Inequality;
use level::Level;
use norm::Norm;
use objective::{Figures, Objective, Operator, miss};
use spectral::Spectral;
use split::Splitter;

/// The primal step of the splitting, in the signal's deviation over the penalty: the least, the first and the most.
const STEPS: [f64; 3] = [0.005, 0.02, 0.5];
/// The coefficients of a larger signal would take more memory than its solve.
const MOST_REPORTED: usize = 4_000_000;

pub(super) struct Analysis {
    objective: Objective,
    basis: Basis,
    framing: Framing,
    pair: Pair,
    /// That of the signal that the solve began with.
    deviation: f64,
}

/// Measurements of which some are left out, with the point that they have led to.
pub(super) struct Variant {
    measurements: Arc<Vec<f64>>,
    pair: Pair,
    penalty: f64,
}

impl Analysis {
    pub fn of_measurements(
        sensing: Sensing,
        measurements: &Signal,
        extent: Extent,
        basis: Basis,
        model: &Model,
    ) -> Self {
        let bandwidth = sensing.bandwidth();
        let frequencies = sensing.frequencies().filter(|_| extent.is_image()).map(<[usize]>::to_vec);
        let mut operator = Operator::new(sensing.into_operator(extent, None), bandwidth);
        operator.spectral = frequencies.map(|positions| Spectral::new(positions, extent));
        let objective =
            Objective::new(Norm::new(basis, extent, model), Some(operator), measurements.values.clone(), model.ridge);
        Self { objective, basis, framing: Framing::plain(extent), pair: Pair::default(), deviation: 0.0 }
    }

    /// If it `is_levelled`, each plane's mean is taken off first. Differences do not see that, and gain digits by it.
    pub fn of_samples(samples: &Signal, basis: Basis, model: &Model, is_levelled: bool) -> Self {
        let (framing, given) = (Framing::of_samples(samples, basis, model, is_levelled), &samples.values);
        let values =
            if framing.is_plain() { given.clone() } else { Arc::new(framing.inward(given.to_vec(), f64::NAN)) };
        let objective = Objective::new(Norm::new(basis, framing.inner(), model), None, values, model.ridge);
        Self { objective, basis, framing, pair: Pair::default(), deviation: 0.0 }
    }

    pub fn measurements(&self) -> &[f64] {
        &self.objective.measurements
    }

    /// One that smooths a little, for a search to begin with.
    pub fn typical_penalty(&self) -> f64 {
        0.01 * self.deviation * self.objective.operator.as_ref().map_or(1.0, |operator| operator.bound.powi(2))
    }

    /// What the present point predicts for each measurement, even one that is left out.
    pub fn predictions(&mut self) -> Vec<f64> {
        let Some(operator) = &mut self.objective.operator else { return self.framing.outward(self.pair.x.clone()) };
        operator.inner.apply(&self.pair.x, &mut operator.residual);
        operator.residual.clone()
    }

    pub fn variant(&mut self, left_out: &[usize]) -> Variant {
        let mut measurements = self.objective.measurements.to_vec();
        for &row in left_out {
            measurements[row] = f64::NAN;
        }
        let mut variant = Variant { measurements: Arc::new(measurements), pair: Pair::default(), penalty: 0.0 };
        self.swap(&mut variant);
        self.begin(None);
        self.swap(&mut variant);
        variant
    }

    pub fn swap(&mut self, variant: &mut Variant) {
        std::mem::swap(&mut self.objective.measurements, &mut variant.measurements);
        std::mem::swap(&mut self.pair, &mut variant.pair);
        std::mem::swap(&mut self.objective.penalty, &mut variant.penalty);
    }

    /// Samples are joined by straight lines. Other measurements give the multiple of Aᵀy that fits them best.
    fn own_start(&mut self) -> Vec<f64> {
        let y = &self.objective.measurements;
        let Some(operator) = &mut self.objective.operator else { return interpolated(y, self.framing.inner()) };
        let (known, mut x) = (Vec::from_iter(y.iter().map(|&y| -miss(0.0, y))), zeros(self.framing.extent.size()));
        operator.inner.apply_adjoint(&known, &mut x);
        operator.inner.apply(&x, &mut operator.residual);
        let factor = dot(&x, &x) / dot(&operator.residual, &operator.residual);
        update(&mut x, [], |x, []| if factor.is_finite() { factor * x } else { 0.0 });
        x
    }

    /// Goes to `x`, or else to its own start.
    pub fn begin(&mut self, x: Option<Vec<f64>>) {
        self.pair = Pair::default();
        let own = self.own_start();
        let squares = own.chunks_exact(self.framing.inner().plane()).map(|plane| {
            let mean = level(plane);
            sum_over([plane], |[value]| (value - mean).powi(2))
        });
        let deviation = (squares.sum::<f64>() / own.len() as f64).sqrt().max(1e-3 * self.objective.reach);
        self.deviation = if deviation.is_normal() { deviation } else { 1.0 };
        let rows = self.objective.dualised().map_or(0, |operator| operator.residual.len());
        self.objective.penalty = 0.0;
        self.pair = Pair {
            x: x.map_or(own, |x| self.framing.inward(x, 0.0)),
            dual: zeros(self.objective.norm.blocks.size() + rows),
            step: 0.0,
        };
    }

    fn figures(&mut self) -> Figures {
        let dual = split::dual(&self.objective, &self.pair.dual);
        self.objective.judge(&self.pair.x, dual, &mut zeros(self.pair.x.len()))
    }

    /// Takes over a point that is x and then p, in some units.
    fn adopt(&mut self, point: &[f64], unit_of_x: f64, unit_of_p: f64) -> Figures {
        let ((x, p), (stored_p, stored_u)) = (point.split_at(self.pair.x.len()), split::units(&self.objective));
        let (own_p, own_u) = self.pair.dual.split_at_mut(p.len());
        crate::linalg::assign(&mut self.pair.x, [x], |[x]| unit_of_x * x);
        crate::linalg::assign(own_p, [p], |[p]| p * unit_of_p / stored_p);
        self.objective.norm.project(self.objective.penalty / stored_p, own_p);
        if let Some(operator) = self.objective.operator.as_mut().filter(|_| !own_u.is_empty()) {
            operator.set_residual(&self.pair.x, &self.objective.measurements);
            crate::linalg::assign(own_u, [&operator.residual], |[residual]| residual / stored_u);
        }
        self.figures()
    }

    fn order_for_newton(&self) -> Option<usize> {
        self.basis.order().filter(|_| !self.framing.extent.is_image() && banded::fits(&self.objective))
    }

    fn at_penalty(&mut self, penalty: f64, settings: &Settings) -> Result<(Run, Figures)> {
        let last = std::mem::replace(&mut self.objective.penalty, penalty);
        let (size, count) = (self.pair.x.len(), self.objective.norm.blocks.size());
        let lifted =
            |x: &[f64], unit: f64| Vec::from_iter(x.iter().map(|x| x / unit).chain(std::iter::repeat_n(0.0, count)));
        if settings.method.is_some() {
            let previous = settings.previous.clone().map(|previous| lifted(&self.framing.inward(previous, 0.0), 1.0));
            let mut problem = Inequality { objective: &mut self.objective, spare: zeros(size) };
            let answer = engine::solve(
                &mut problem,
                &lifted(&self.pair.x, 1.0),
                &Settings { start: None, previous, ..settings.clone() },
            )?;
            return Ok((answer.run, self.adopt(&answer.point, 1.0, 1.0)));
        }
        if let Some(order) = self.order_for_newton() {
            let mut problem = Banded::new(&mut self.objective, order, &self.pair.x);
            let unit = problem.unit;
            let answer = engine::solve_structured(&mut problem, lifted(&self.pair.x, unit), Start::Cold, settings);
            drop(problem);
            return Ok((answer.run, self.adopt(&answer.point, unit, penalty)));
        }
        if let Some(spectral) = self.objective.operator.as_mut().and_then(|operator| operator.spectral.as_mut()) {
            spectral.set_measurements(&self.objective.measurements, self.objective.ridge);
        }
        let [least, first, most] = STEPS.map(|step| step * self.deviation / penalty);
        self.pair.step = if last > 0.0 { self.pair.step * last / penalty } else { first };
        update(&mut self.pair.dual, [], |dual, []| if last > 0.0 { dual * penalty / last } else { 0.0 });
        let mut problem = Splitter { objective: &mut self.objective, figures: Figures::default() };
        let mut run =
            with_threads_awake(8 * size, || engine::solve_split(&mut problem, &mut self.pair, least..=most, settings))
                .run;
        // It is the last point that is kept, and not the one with the least residual.
        run.residual = problem.figures.residual;
        Ok((run, problem.figures))
    }
}

impl Solver for Analysis {
    fn is_coarse(&self) -> bool {
        self.order_for_newton().is_none() && !self.basis.is_orthonormal()
    }

    fn restart(&mut self, warm: Option<&Warm>, settings: &Settings) -> Result<()> {
        let samples = self.framing.extent.plane() * self.framing.extent.channels;
        if let Some(given) = warm.map(|warm| warm.signal.real.len()).filter(|&given| given != samples) {
            return Err(Error::invalid(format!("the warm start has {given} unknowns, but the problem has {samples}")));
        }
        let warm = warm.map(|warm| self.framing.extent.planar(&warm.signal.real, warm.signal.imaginary.as_deref()));
        self.begin(warm.or(settings.chosen_start(self.framing.extent.size())?));
        Ok(())
    }

    fn solve(&mut self, formulation: Formulation, settings: &Settings) -> Result<Optimum> {
        match formulation {
            Formulation::Noise(noise) => level::solve(self, Level::Noise(noise), settings),
            Formulation::Radius(radius) => level::solve(self, Level::Radius(radius), settings),
            Formulation::Penalty(penalty) => {
                let (run, Figures { objective, gap, misfit, norm, .. }) = self.at_penalty(penalty, settings)?;
                Ok(Optimum { run, objective, gap, misfit, radius: norm, penalty })
            }
            Formulation::CrossValidated => unreachable!("a penalty has been chosen"),
        }
    }

    fn read(&mut self, is_final: bool) -> Reading {
        let dual = split::dual(&self.objective, &self.pair.dual);
        let (norm, radius) = (&mut self.objective.norm, self.objective.penalty / dual.unit_of_p);
        let coefficients =
            (self.framing.extent.size() <= MOST_REPORTED).then(|| norm.coefficients(&self.pair.x, dual.p, radius));
        let l1_norm = norm.sums(&self.pair.x, dual.p)[0];
        let x = if is_final { std::mem::take(&mut self.pair).x } else { self.pair.x.clone() };
        let intercepts = if self.basis == Basis::Gabor { self.framing.levels.clone() } else { Vec::new() };
        Reading { signal: self.framing.outward(x), coefficients, l1_norm, intercepts }
    }

    fn follow(&mut self, penalties: &[f64], settings: &Settings, visit: Visitor<'_>) -> Result<Run> {
        let mut effort = Effort::new(settings);
        self.begin(None);
        for (k, &penalty) in penalties.iter().enumerate() {
            let (mut run, figures) = self.at_penalty(penalty, &effort.next())?;
            effort.count(&mut run);
            let is_last = k + 1 == penalties.len();
            if run.status == Status::Converged {
                visit(self.read(false), figures.misfit);
                if !is_last && !effort.has_room() {
                    effort.cut_short(&mut run);
                }
            }
            if is_last || run.status != Status::Converged {
                effort.finish(&mut run);
                return Ok(run);
            }
        }
        unreachable!("a path has a penalty")
    }
}
