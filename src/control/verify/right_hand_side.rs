//! The differential equations as the integrators see them: scaled, and with the share of the horizon for a clock.

use super::functions::{Functions, Inputs};
use crate::control::shooting::Measure;
use crate::linalg::assign;

/// The rates of the scaled states and of the scaled running cost, under constant controls.
pub(super) struct RightHandSide<'a> {
    rates: &'a mut Functions,
    pub measures: &'a [Measure],
    pub inputs: &'a Inputs,
    window: Window,
    state: Vec<f64>,
    /// What turns each rate into its scaled slope.
    pub factors: Vec<f64>,
}

/// The model is read at no clock outside this.
#[derive(Clone, Copy)]
pub(super) struct Window {
    pub from: f64,
    pub until: f64,
}

impl Window {
    pub fn at(clock: f64) -> Self {
        Self { from: clock, until: clock }
    }

    pub fn nearest(self, clock: f64) -> f64 {
        clock.max(self.from).min(self.until)
    }
}

/// A stretch to integrate over.
pub(super) struct Leg<'a> {
    pub from: f64,
    pub until: f64,
    /// The longest step of the integrator.
    pub longest: f64,
    pub tolerance: f64,
    pub is_cancelled: &'a dyn Fn() -> bool,
}

/// It is shown the clock and the scaled state, at the start of a leg and after each step.
pub(super) type Observer<'a> = &'a mut dyn FnMut(f64, &[f64]);

/// An integrator gives up after this many steps on one leg.
pub(super) const MAX_STEPS: usize = 100_000;

impl<'a> RightHandSide<'a> {
    pub fn new(rates: &'a mut Functions, measures: &'a [Measure], inputs: &'a Inputs, window: Window) -> Self {
        let factors = measures.iter().map(|measure| inputs.final_time / measure.unit).collect();
        Self { rates, measures, inputs, window, state: vec![0.0; measures.len()], factors }
    }

    pub fn time(&self, clock: f64) -> f64 {
        self.window.nearest(clock) * self.inputs.final_time
    }

    pub fn slopes(&mut self, clock: f64, y: &[f64], slopes: &mut [f64]) {
        unscale(self.measures, y, &mut self.state);
        let time = self.time(clock);
        let rates = self.rates.at(&self.state, time, self.inputs);
        assign(slopes, [rates, &self.factors], |[rate, factor]| rate * factor);
    }
}

pub(super) fn scaled(measures: &[Measure], state: &[f64]) -> Vec<f64> {
    state.iter().zip(measures).map(|(&x, measure)| measure.scaled(x)).collect()
}

pub(super) fn unscale(measures: &[Measure], y: &[f64], state: &mut [f64]) {
    for ((state, &y), measure) in state.iter_mut().zip(y).zip(measures) {
        *state = measure.unscaled(y);
    }
}
