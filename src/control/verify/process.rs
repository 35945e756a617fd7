//! The real plant of a loop: the first phase of a model, taken from one sample to the next.

use super::continuous::Continuous;
use super::functions::Inputs;
use super::plant::Plant;
use super::simulation::Simulation;
use crate::control::lower::{INSIDE, Plain, Staged, cut_into_steps, has_exact_times};
use crate::control::model::{Grid, Purpose, Statement};
use crate::control::shooting::Measure;
use crate::error::Result;
use crate::expr::Graph;
use crate::linalg::all_finite;

const TOLERANCE: f64 = 1e-10;
/// A model that may pulse takes at least this many steps in a sample.
const WATCHES: f64 = 10.0;

/// Moves the `controls` that have been applied into the states that keep them for a delay.
pub fn remember(statement: &Statement, states: &mut [f64], controls: &[f64]) {
    for (k, state) in statement.states.iter().enumerate().rev() {
        if let Purpose::Delayed(control) = state.purpose {
            states[k] =
                if statement.states[k - 1].purpose == state.purpose { states[k - 1] } else { controls[control] };
        }
    }
}

pub struct Process {
    pub graph: Graph,
    pub statement: Statement,
    pub plain: Plain,
    staged: Staged,
    continuous: Continuous,
    /// Of the plain form.
    pub state: Vec<f64>,
    /// The largest that each state, and then the cost of a sample, has been or is likely to be.
    pub sizes: Vec<f64>,
}

impl Process {
    /// The `statement` is expanded.
    pub fn new(graph: Graph, statement: Statement, grid: Grid) -> Result<Self> {
        let plain = Plain::new(&graph, &statement, grid.steps)?;
        // With nothing unrolled, the staged form costs least.
        let staged = cut_into_steps(&graph, &statement, &plain, grid, 0)?;
        let continuous = Continuous::new(&graph, &plain, &statement, grid.scheme);
        let mut state = Vec::from_iter(statement.beginnings.iter().map(|beginning| beginning.value));
        state.resize(plain.states.len(), 0.0);
        Ok(Self { sizes: vec![f64::MIN_POSITIVE; state.len() + 1], graph, statement, plain, staged, continuous, state })
    }

    /// The parameters, and then the state as the initial one.
    pub fn uniforms(&self) -> Vec<f64> {
        let parameters = self.statement.parameters.iter().map(|parameter| parameter.value);
        parameters.chain(self.state.iter().copied()).collect()
    }

    /// How far into a step of this `length` the model is read.
    pub fn inside(&self, length: f64) -> f64 {
        let is_exact = !self.staged.has_jumps || has_exact_times(&self.statement, &self.plain);
        if is_exact { 0.0 } else { INSIDE * length }
    }

    /// Holds the `inputs` over a step of this `length`, and returns its running cost. `None` if the plant blows up.
    pub fn advance(&mut self, inputs: &Inputs, length: f64, is_cancelled: &dyn Fn() -> bool) -> Option<f64> {
        self.continuous.prepare(&self.uniforms());
        let mut next = if self.statement.is_discrete {
            let time = self.inside(length);
            let changes = self.continuous.phases[0].rates.at(&self.state, time, inputs);
            changes.iter().zip(self.state.iter().chain([&0.0])).map(|(change, state)| state + change).collect()
        } else {
            let measures = self.sizes.iter().map(|&unit| Measure { origin: 0.0, unit }).collect();
            let Self { continuous, graph, staged, plain, .. } = self;
            let longest = length / inputs.final_time / if continuous.may_pulse { WATCHES } else { 1.0 };
            let mut plant = Plant { continuous, graph, staged, plain, is_cancelled };
            let mut simulation = Simulation::from_state(&mut plant, &self.state, measures, inputs.clone(), TOLERANCE);
            simulation.longest = longest;
            simulation.advance(length / inputs.final_time)?;
            let (state, is_stiff) = (simulation.state, simulation.is_stiff);
            self.continuous.is_stiff = is_stiff;
            state
        };
        all_finite(&next).then_some(())?;
        self.sizes.iter_mut().zip(&next).for_each(|(size, value)| *size = size.max(value.abs()));
        let cost = next.pop();
        remember(&self.statement, &mut next, &inputs.controls);
        self.state = next;
        cost
    }
}
