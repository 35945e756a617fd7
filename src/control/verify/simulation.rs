//! The continuous system under given controls, by an adaptive integrator that shares nothing with the grid's scheme.

use std::cell::RefCell;

use nalgebra::DVector;
use ode_solvers::dop_shared::{OutputType, SolverResult};
use ode_solvers::{Dopri5, System};

use super::continuous::{Continuous, Functions, Inputs};
use super::course::{Course, state_at};
use crate::control::lifted::Measure;
use crate::control::lower::{INSIDE, Plain, Staged};
use crate::control::model::Place;
use crate::control::search::Found;
use crate::linalg::all_finite;

/// A watched simulation takes at least this many steps, so that it sees brief pulses and brief violations.
const WATCHES: f64 = 1000.0;
const MOST_STEPS: u32 = 100_000;

/// What a simulation runs on.
pub struct Plant<'a> {
    pub continuous: &'a mut Continuous,
    pub staged: &'a Staged,
    pub plain: &'a Plain,
    /// Whether time has run out.
    pub is_cancelled: &'a dyn Fn() -> bool,
}

/// The rates of the scaled states and of the scaled running cost, under constant controls.
struct Flow<'a> {
    rates: RefCell<&'a mut Functions>,
    state: RefCell<&'a mut [f64]>,
    measures: &'a [Measure],
    inputs: &'a Inputs,
    window: (f64, f64),
}

impl System<f64, DVector<f64>> for Flow<'_> {
    fn system(&self, share: f64, y: &DVector<f64>, slope: &mut DVector<f64>) {
        let Self { measures, inputs, window, .. } = *self;
        let final_time = inputs.final_time;
        let (mut rates, mut state) = (self.rates.borrow_mut(), self.state.borrow_mut());
        unscale(measures, y, &mut state);
        let rates = rates.at(&state, share.max(window.0).min(window.1) * final_time, inputs);
        for ((slope, rate), measure) in slope.as_mut_slice().iter_mut().zip(rates).zip(measures) {
            *slope = rate * final_time / measure.unit;
        }
    }
}

fn unscale(measures: &[Measure], y: &DVector<f64>, state: &mut [f64]) {
    for ((state, &y), measure) in state.iter_mut().zip(y.as_slice()).zip(measures) {
        *state = measure.unscaled(y);
    }
}

/// A simulation under way. Its clock is the share of the horizon that has passed.
pub(super) struct Simulation<'p, 'a> {
    plant: &'p mut Plant<'a>,
    measures: Vec<Measure>,
    /// The controls in it are held until they are changed.
    pub inputs: Inputs,
    phase: usize,
    /// The clock when that phase began.
    began: f64,
    tolerance: f64,
    /// The longest step of the integrator.
    pub longest: f64,
    clock: f64,
    stride: f64,
    /// The states, then the running cost so far.
    pub state: Vec<f64>,
    /// The worst violation of each row, if they are watched.
    pub violations: Option<Vec<f64>>,
}

impl<'p, 'a> Simulation<'p, 'a> {
    /// From the first state of what was `found`, and with its variables.
    pub fn new(plant: &'p mut Plant<'a>, found: &Found, final_time: f64, tolerance: f64) -> Self {
        let Found { scales, layout, trajectory, .. } = found;
        let cost = Measure { origin: 0.0, unit: scales.objective };
        let inputs = Course { plain: plant.plain, staged: plant.staged, layout, trajectory }.inputs();
        Self {
            measures: [&scales.unknowns[plant.staged.states.clone()], &[cost]].concat(),
            state: [state_at(&trajectory.states, 0), vec![0.0]].concat(),
            plant,
            inputs: Inputs { final_time, ..inputs },
            phase: 0,
            began: 0.0,
            tolerance,
            longest: 1.0,
            clock: 0.0,
            stride: 1e-2,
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
        let window = (self.clock + margin, until - margin);
        let (steps, output) = self.integrate(until, window)?;
        let (clocks, states) = output.get();
        if self.violations.is_some() && self.has_path() {
            for (&clock, y) in clocks.iter().zip(states) {
                unscale(&self.measures, y, &mut self.state);
                self.clock = clock.max(window.0).min(window.1);
                let has_begun = clock > self.began;
                self.watch(|place| place == Place::Step || (place == Place::Node && has_begun));
            }
        }
        unscale(&self.measures, states.last()?, &mut self.state);
        self.clock = until;
        self.stride = if steps > 1 { 1.5 * span / f64::from(steps) } else { self.stride.max(span) };
        (all_finite(&self.state) && !(self.plant.is_cancelled)()).then_some(())
    }

    /// The number of steps taken, and the scaled state after each.
    fn integrate(&mut self, until: f64, window: (f64, f64)) -> Option<(u32, SolverResult<f64, DVector<f64>>)> {
        let scaled = self.state.iter().zip(&self.measures).map(|(&x, measure)| measure.scaled(x));
        let y = DVector::from_iterator(self.measures.len(), scaled);
        let flow = Flow {
            rates: RefCell::new(&mut self.plant.continuous.phases[self.phase].rates),
            state: RefCell::new(&mut self.state),
            measures: &self.measures,
            inputs: &self.inputs,
            window,
        };
        let (span, tolerance) = (until - self.clock, self.tolerance);
        let longest = span.min(self.longest);
        // The crate's own defaults for the step controller, which it has no shorter way to keep.
        let (safety, beta, least_factor, most_factor) = (0.9, 0.04, 0.2, 10.0);
        let mut integrator = Dopri5::from_param(
            flow,
            self.clock,
            until,
            span,
            y,
            tolerance,
            tolerance,
            safety,
            beta,
            least_factor,
            most_factor,
            longest,
            self.stride.min(longest),
            MOST_STEPS,
            u32::MAX,
            OutputType::Sparse,
        );
        let steps = integrator.integrate().ok()?.accepted_steps;
        Some((steps, integrator.into()))
    }

    fn time(&self) -> f64 {
        self.clock * self.inputs.final_time
    }

    fn watch(&mut self, is_due: impl Fn(Place) -> bool) -> &[f64] {
        let (time, rows) = (self.time(), self.plant.staged.rows_of(self.phase));
        let values = self.plant.continuous.phases[self.phase].conditions.at(&self.state, time, &self.inputs);
        let worst = self.violations.iter_mut().flat_map(|all| &mut all[rows.clone()]);
        for ((worst, row), &value) in worst.zip(&self.plant.staged.rows[rows.clone()]).zip(values) {
            if is_due(row.constraint.place) {
                *worst = worst.max(row.constraint.violation(value));
            }
        }
        values
    }

    fn add_cost(&mut self, cost: f64) {
        *self.state.last_mut().expect("the cost follows the states") += cost;
    }

    /// Adds the cost of a fit at this `node` of its mesh.
    pub fn sample(&mut self, node: usize) {
        self.inputs.node = node;
        let time = self.time();
        let misfit = self.plant.continuous.misfit.at(&self.state, time, &self.inputs).iter().sum();
        self.add_cost(misfit);
    }

    /// Takes the phase's terminal cost and its jump, and returns the value of each of its rows.
    pub fn end_phase(&mut self) -> Vec<f64> {
        let mut rows = self.watch(|place| place == Place::End).to_vec();
        self.add_cost(rows.pop().unwrap_or(0.0));
        let time = self.time();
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

/// Where a simulation ends.
pub(super) struct Ending {
    /// The value of each row of the last phase at the final time.
    pub rows: Vec<f64>,
    pub objective: f64,
    /// The worst violation of each row, if they were watched.
    pub violations: Vec<f64>,
}
