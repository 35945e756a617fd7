//! The continuous system under given controls, by an adaptive integrator that shares nothing with the grid's scheme.

use std::cell::RefCell;

use nalgebra::DVector;
use ode_solvers::dop_shared::{OutputType, SolverResult};
use ode_solvers::{Dopri5, System};

use super::Replay;
use super::continuous::{Functions, Instant};
use super::discrete::Discrete;
use super::search::Found;
use super::statement::Place;
use crate::linalg::{all_finite, norm_max};

/// On a finer grid the states are compared at about this many nodes, and wherever a control changes.
const CHECKPOINTS: usize = 1000;
/// Constraints are watched at least this many times over the horizon.
const WATCHES: f64 = 1000.0;
const MOST_STEPS: u32 = 100_000;

/// The rates of the scaled states and of the scaled running cost, under constant controls.
struct Flow<'a> {
    rates: RefCell<(&'a mut Functions, &'a mut [f64])>,
    scales: &'a [f64],
    control: &'a [f64],
    final_time: f64,
}

impl System<f64, DVector<f64>> for Flow<'_> {
    fn system(&self, share: f64, y: &DVector<f64>, slope: &mut DVector<f64>) {
        let (Self { scales, control, final_time, .. }, (rates, state)) = (self, &mut *self.rates.borrow_mut());
        state.iter_mut().zip(y.as_slice()).zip(*scales).for_each(|((state, y), scale)| *state = y * scale);
        let rates = rates.at(Instant { state, control, time: share * final_time, final_time: *final_time });
        slope
            .as_mut_slice()
            .iter_mut()
            .zip(rates)
            .zip(*scales)
            .for_each(|((slope, rate), scale)| *slope = rate * final_time / scale);
    }
}

/// A simulation under way. Its clock is the share of the horizon that has passed.
pub(super) struct Simulation<'d> {
    discrete: &'d mut Discrete,
    final_time: f64,
    tolerance: f64,
    clock: f64,
    stride: f64,
    scales: Vec<f64>,
    /// The states, then the running cost so far.
    pub state: Vec<f64>,
    /// The worst violation of each constraint, where they are watched.
    pub violations: Option<Vec<f64>>,
}

impl<'d> Simulation<'d> {
    pub fn new(discrete: &'d mut Discrete, final_time: f64, tolerance: f64, watched: bool) -> Self {
        let state = discrete.statement.states.iter().map(|state| state.initial).chain([0.0]).collect();
        let scales = [&discrete.scales.states[..], &[discrete.scales.objective]].concat();
        let violations = watched.then(|| vec![0.0; discrete.statement.constraints.len()]);
        Self { discrete, final_time, tolerance, clock: 0.0, stride: 1e-2, scales, state, violations }
    }

    /// Holds `control` until the clock shows `until`. `None` if the integrator fails.
    pub fn advance(&mut self, control: &[f64], until: f64) -> Option<()> {
        let (span, final_time, tolerance) = (until - self.clock, self.final_time, self.tolerance);
        if span <= 0.0 {
            return Some(());
        }
        let watched = self.violations.is_some() && self.discrete.layout.path > 0;
        let longest = if watched { span.min(1.0 / WATCHES) } else { span };
        let y =
            DVector::from_iterator(self.scales.len(), self.state.iter().zip(&self.scales).map(|(x, scale)| x / scale));
        let rates = RefCell::new((&mut self.discrete.continuous.rates, &mut self.state[..]));
        let flow = Flow { rates, scales: &self.scales, control, final_time };
        let (first, sparse) = (self.stride.min(longest), OutputType::Sparse);
        let mut integrator = Dopri5::from_param(
            flow,
            self.clock,
            until,
            span,
            y,
            tolerance,
            tolerance,
            0.9,
            0.04,
            0.2,
            10.0,
            longest,
            first,
            MOST_STEPS,
            u32::MAX,
            sparse,
        );
        let steps = integrator.integrate().ok()?.accepted_steps;
        let output = SolverResult::from(integrator);
        let (clocks, states) = output.get();
        let from = if watched { 0 } else { states.len().checked_sub(1)? };
        for (&clock, y) in clocks.iter().zip(states).skip(from) {
            self.state.iter_mut().zip(y).zip(&self.scales).for_each(|((state, y), scale)| *state = y * scale);
            self.clock = clock;
            if watched {
                self.watch(control, |place| place == Place::Step || (place == Place::Node && clock > 0.0));
            }
        }
        (self.clock, self.stride) =
            (until, if steps > 1 { 1.5 * span / f64::from(steps) } else { self.stride.max(span) });
        all_finite(&self.state).then_some(())
    }

    fn watch(&mut self, control: &[f64], due: impl Fn(Place) -> bool) -> &[f64] {
        let Discrete { continuous, statement, .. } = &mut *self.discrete;
        let values = continuous.conditions.at(Instant {
            state: &self.state,
            control,
            time: self.clock * self.final_time,
            final_time: self.final_time,
        });
        for ((worst, constraint), &value) in
            self.violations.iter_mut().flatten().zip(&statement.constraints).zip(values)
        {
            *worst = if due(constraint.place) { worst.max(constraint.violation(value)) } else { *worst };
        }
        values
    }

    /// At the final time: the value of each constraint, then the objective.
    pub fn finish(&mut self, control: &[f64]) -> Vec<f64> {
        let mut values = self.watch(control, |place| place == Place::End).to_vec();
        values.iter_mut().rev().zip(self.state.last()).for_each(|(terminal, running)| *terminal += running);
        values
    }
}

impl Discrete {
    /// `None` if the integrator fails, or `cancelled` ends it.
    pub fn replay(&mut self, found: &Found, tolerance: f64, cancelled: impl Fn() -> bool) -> Option<Replay> {
        let (steps, states, controls) = (self.layout.steps, &found.trajectory.states.0, &found.trajectory.controls.0);
        let sizes: Vec<f64> = states
            .values()
            .zip(&self.scales.states)
            .map(|(values, scale)| norm_max(values).max(1e-3 * scale))
            .collect();
        let mut simulation = Simulation::new(self, found.trajectory.final_time, tolerance, true);
        let (mut replay, mut control) = (Replay::default(), vec![0.0; controls.len()]);
        for k in 1..=steps {
            if k == steps
                || k.is_multiple_of(steps.div_ceil(CHECKPOINTS))
                || controls.values().any(|u| u[k] != u[k - 1])
            {
                control.iter_mut().zip(controls.values()).for_each(|(control, u)| *control = u[k - 1]);
                simulation.advance(&control, k as f64 / steps as f64).filter(|()| !cancelled())?;
                for ((exact, values), size) in simulation.state.iter().zip(states.values()).zip(&sizes) {
                    let error = (exact - values[k]).abs();
                    (replay.max_state_error, replay.relative_error) =
                        (replay.max_state_error.max(error), replay.relative_error.max(error / size));
                }
            }
        }
        replay.objective = simulation.finish(&control).pop().filter(|objective| objective.is_finite())?;
        for (violation, scale) in simulation.violations?.into_iter().zip(&self.scales.constraints) {
            (replay.violation, replay.relative_error) =
                (replay.violation.max(violation), replay.relative_error.max(violation / scale));
        }
        let size = found.objective.abs().max(1e-3 * self.scales.objective);
        Some(Replay {
            relative_error: replay.relative_error.max((replay.objective - found.objective).abs() / size),
            ..replay
        })
    }
}
