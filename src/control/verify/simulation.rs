//! The continuous system under given controls, by an adaptive integrator that shares nothing with the grid's scheme.

use std::ops::Range;

use super::algebraic::first_state;
use super::functions::Inputs;
use super::jacobian::Jacobian;
use super::node_values::NodeValues;
use super::plant::Plant;
use super::right_hand_side::{Leg, RightHandSide, Window, scaled, unscale};
use super::{explicit, implicit};
use crate::control::lower::{INSIDE, Staged};
use crate::control::model::Place;
use crate::control::shooting::Measure;
use crate::control::strategy::Found;
use crate::linalg::all_finite;

/// A watched simulation takes at least this many steps, so that it sees brief pulses and brief violations.
const WATCHES: f64 = 1000.0;
/// The integrator's first step, as a share of the horizon.
const FIRST_STRIDE: f64 = 1e-2;

/// A simulation under way. Its clock is the share of the horizon that has passed.
pub(super) struct Simulation<'p, 'a> {
    plant: &'p mut Plant<'a>,
    /// Of each entry of the state.
    pub measures: Vec<Measure>,
    /// The controls in it are held until they are changed.
    pub inputs: Inputs,
    phase: usize,
    /// The clock when that phase began.
    began: f64,
    tolerance: f64,
    /// The longest step of the integrator.
    pub longest: f64,
    /// Whether it uses the implicit integrator, as it does once the explicit one has failed.
    pub is_stiff: bool,
    clock: f64,
    /// The clocks within which the model was last read.
    window: Window,
    /// The first step of the next leg.
    stride: f64,
    /// The states, then the running cost so far.
    pub state: Vec<f64>,
    /// The worst violation of each row, if they are watched.
    violations: Option<Vec<f64>>,
}

impl<'p, 'a> Simulation<'p, 'a> {
    /// From the first state of what was `found`, and with its variables.
    pub fn new(plant: &'p mut Plant<'a>, found: &Found, final_time: f64, tolerance: f64) -> Self {
        let Found { scales, layout, trajectory, .. } = found;
        let cost = Measure { origin: 0.0, unit: scales.objective };
        let node_values = NodeValues { plain: plant.plain, staged: plant.staged, layout, trajectory };
        let start = node_values.stops().next().expect("a phase has nodes");
        let state = first_state(plant, node_values, start);
        let measures = [&scales.unknowns[plant.staged.states.clone()], &[cost]].concat();
        Self::from_state(plant, &state, measures, Inputs { final_time, ..node_values.inputs() }, tolerance)
    }

    /// The last of the `measures` is that of the cost.
    pub fn from_state(
        plant: &'p mut Plant<'a>,
        state: &[f64],
        measures: Vec<Measure>,
        inputs: Inputs,
        tolerance: f64,
    ) -> Self {
        Self {
            measures,
            state: [state, &[0.0]].concat(),
            is_stiff: plant.continuous.is_stiff,
            plant,
            inputs,
            phase: 0,
            began: 0.0,
            tolerance,
            longest: 1.0,
            clock: 0.0,
            window: Window::at(0.0),
            stride: FIRST_STRIDE,
            violations: None,
        }
    }

    pub fn watched(mut self) -> Self {
        if self.plant.continuous.may_pulse || self.has_path() {
            self.longest = 1.0 / WATCHES;
        }
        self.violations = Some(vec![0.0; self.plant.staged.rows.len()]);
        self
    }

    fn has_path(&self) -> bool {
        self.plant.staged.rows.iter().any(|row| row.constraint.place != Place::End)
    }

    /// Goes on until the clock shows `until`. `None` if the integrator fails, or time runs out.
    pub fn advance(&mut self, until: f64) -> Option<()> {
        let span = until - self.clock;
        if span <= 0.0 {
            return Some(());
        }
        // A jump in time at either end belongs to the step beside this one.
        let margin = if self.plant.staged.has_jumps { INSIDE * span } else { f64::NEG_INFINITY };
        self.window = Window { from: self.clock + margin, until: until - margin };
        if self.is_stiff || self.integrate(until).is_none() {
            self.is_stiff = true;
            self.plant.differentiate(self.phase)?;
            self.integrate(until)?;
        }
        self.clock = until;
        (all_finite(&self.state) && !(self.plant.is_cancelled)()).then_some(())
    }

    /// Moves the state, and watches the path on the way.
    fn integrate(&mut self, until: f64) -> Option<()> {
        let is_watching = self.has_path();
        let Self { plant, measures, inputs, window, began, .. } = self;
        let rows = plant.staged.rows_of(self.phase);
        let functions = &mut plant.continuous.phases[self.phase];
        let mut violations = self.violations.as_mut().filter(|_| is_watching);
        let mut state = self.state.clone();
        // No grid could keep a constraint on the states that is broken as the phase begins, so its first leg is excused.
        let is_first = violations.is_some() && self.clock == *began;
        let first = is_first.then(|| functions.conditions.at(&state, *began * inputs.final_time, inputs).to_vec());
        let is_excused = |row: usize| first.as_ref().is_some_and(|values| values[row] > 0.0);
        let mut observe = |clock: f64, y: &[f64]| {
            let Some(violations) = &mut violations else { return };
            unscale(measures, y, &mut state);
            let values = functions.conditions.at(&state, window.nearest(clock) * inputs.final_time, inputs);
            let is_due =
                |row, place| place == Place::Step || (place == Place::Node && clock > *began && !is_excused(row));
            note_violations(plant.staged, rows.clone(), values, violations, is_due);
        };
        let mut rhs = RightHandSide::new(&mut functions.rates, measures, inputs, *window);
        let leg = Leg {
            from: self.clock,
            until,
            longest: self.longest,
            tolerance: self.tolerance,
            is_cancelled: plant.is_cancelled,
        };
        let mut y = scaled(measures, &self.state);
        self.stride = if self.is_stiff {
            implicit::integrate(&mut rhs, functions.jacobian.as_mut()?, &leg, self.stride, &mut y, &mut observe)?
        } else {
            explicit::integrate(&mut rhs, &leg, self.stride, &mut y, &mut observe)?
        };
        unscale(measures, &y, &mut self.state);
        Some(())
    }

    /// Goes on from other `states`, at another `clock` of the same phase.
    pub fn restart(&mut self, clock: f64, states: &[f64]) {
        self.clock = clock;
        self.state[..states.len()].copy_from_slice(states);
    }

    /// The derivatives of the scaled right-hand side, where the last leg ended.
    pub fn jacobian(&mut self) -> Option<&Jacobian> {
        self.plant.differentiate(self.phase)?;
        let functions = &mut self.plant.continuous.phases[self.phase];
        let mut rhs = RightHandSide::new(&mut functions.rates, &self.measures, &self.inputs, self.window);
        let y = scaled(&self.measures, &self.state);
        let mut slopes = vec![0.0; y.len()];
        rhs.slopes(self.clock, &y, &mut slopes);
        let jacobian = functions.jacobian.as_mut()?;
        jacobian.evaluate(&rhs, self.clock, &y, &slopes);
        Some(jacobian)
    }

    fn time(&self) -> f64 {
        self.clock * self.inputs.final_time
    }

    fn add_cost(&mut self, cost: f64) {
        *self.state.last_mut().expect("the cost follows the states") += cost;
    }

    /// Adds the cost of a fit at this `node` of the schedule.
    pub fn sample(&mut self, node: usize) {
        self.inputs.node = node;
        let time = self.time();
        let misfit = self.plant.continuous.phases[self.phase].misfit.at(&self.state, time, &self.inputs)[0];
        self.add_cost(misfit);
    }

    /// Takes the events or the restart that follow the node of its inputs.
    pub fn jump(&mut self) {
        let (time, plain) = (self.time(), self.plant.plain);
        let amounts = self.plant.continuous.jumps.at(&self.state, time, &self.inputs);
        plain.events.iter().chain(&plain.restarts).zip(amounts).for_each(|(jump, amount)| self.state[jump.0] += amount);
    }

    /// Takes the phase's terminal cost and its jump, and returns the value of each of its rows.
    pub fn end_phase(&mut self) -> Vec<f64> {
        let time = self.time();
        let staged = self.plant.staged;
        let mut rows = self.plant.continuous.phases[self.phase].conditions.at(&self.state, time, &self.inputs).to_vec();
        if let Some(violations) = &mut self.violations {
            note_violations(staged, staged.rows_of(self.phase), &rows, violations, |_, place| place == Place::End);
        }
        self.add_cost(rows.pop().unwrap_or(0.0));
        let after = self.plant.continuous.phases[self.phase].jump.at(&self.state, time, &self.inputs);
        self.state[..after.len()].copy_from_slice(after);
        self.phase += 1;
        self.began = self.clock;
        rows
    }

    /// Ends the last phase.
    pub fn finish(mut self) -> Ending {
        let rows = self.end_phase();
        Ending { rows, objective: self.state.pop().unwrap_or(0.0), violations: self.violations.unwrap_or_default() }
    }
}

/// Raises the `worst` violation so far of each of these `rows` from its value, if its place `is_due`.
fn note_violations(
    staged: &Staged,
    rows: Range<usize>,
    values: &[f64],
    worst: &mut [f64],
    is_due: impl Fn(usize, Place) -> bool,
) {
    for (k, (worst, row)) in worst[rows.clone()].iter_mut().zip(&staged.rows[rows]).enumerate() {
        if is_due(k, row.constraint.place) && row.constraint.slack.is_none() {
            *worst = worst.max(row.constraint.violation(values[k]));
        }
    }
}

/// Where a simulation ends.
pub(super) struct Ending {
    /// The value of each row of the last phase at the final time.
    pub rows: Vec<f64>,
    pub objective: f64,
    /// The worst violation of each row, if they were watched.
    pub violations: Vec<f64>,
}
