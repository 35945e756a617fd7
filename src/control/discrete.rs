//! The discretised problem: its compiled kernels, and the scales that they run with.

use super::continuous::Continuous;
use super::layout::{HORIZON, Layout, STATES, join};
use super::riccati::Riccati;
use super::stage::{Stage, Uniforms};
use super::statement::{Place, Statement};
use super::{Horizon, Scheme};
use crate::error::Result;
use crate::expr::{Buffer, Graph, Kernel};
use crate::limits;

/// The vectors of the lifted size that a solve holds at once, with its bounds' duals.
const VECTORS: usize = 10;

pub(super) struct Discrete {
    pub graph: Graph,
    pub statement: Statement,
    pub horizon: Horizon,
    pub layout: Layout,
    pub continuous: Continuous,
    /// Changes take effect at the next [`Self::prepare`].
    pub scales: Uniforms<f64>,
    pub riccati: Riccati,
    /// At a step, and at the end.
    operator: [Kernel; 2],
    adjoint: [Kernel; 2],
    rollout: Kernel,
    /// From the last evaluation: N times the scaled running and terminal costs, and N times the costate at time zero.
    pub costs: [f64; 2],
    pub first_costate: Vec<f64>,
}

impl Discrete {
    pub fn new(graph: Graph, statement: Statement, horizon: Horizon, scheme: Scheme) -> Result<Self> {
        let layout = Layout {
            steps: 1,
            states: statement.states.len(),
            controls: statement.controls.len(),
            free: usize::from(horizon.is_free()),
            path: statement.count(Place::Node) + statement.count(Place::Step),
            terminal: statement.count(Place::End),
        };
        let kinks = graph.kinks(&[statement.rates(&graph), statement.conditions(&graph)].concat());
        let stage = Stage::new(&graph, &statement, layout, scheme, &kinks);
        let (operator, adjoint) = (stage.operator(), stage.adjoint());
        Ok(Self {
            continuous: Continuous::new(&graph, &statement, &kinks),
            scales: Uniforms::new(&statement, kinks.len(), || 1.0),
            riccati: Riccati::new(&stage)?,
            rollout: Kernel::compiled(&stage.rollout()),
            operator: [Kernel::across_stages(&operator[0]), Kernel::interpreted(&operator[1])],
            adjoint: [Kernel::compiled(&adjoint[0]), Kernel::interpreted(&adjoint[1])],
            costs: [0.0; 2],
            first_costate: vec![0.0; layout.states],
            graph,
            statement,
            horizon,
            layout,
        })
    }

    /// Changes the number of steps, unless a solve with that many would not fit in memory.
    pub fn set_steps(&mut self, steps: usize) -> Result<()> {
        limits::reserve(VECTORS * Layout { steps, ..self.layout }.size() + steps * self.riccati.width())?;
        self.layout.steps = steps;
        Ok(())
    }

    pub fn prepare(&mut self) {
        self.scales.steps = self.layout.steps as f64;
        self.scales.parameters = self.statement.parameters.iter().map(|parameter| parameter.1).collect();
        let uniforms = self.scales.flatten();
        self.operator
            .iter_mut()
            .chain(&mut self.adjoint)
            .chain([&mut self.rollout])
            .for_each(|kernel| kernel.prepare(&uniforms));
        self.riccati.prepare(self.layout.steps, &uniforms);
        self.continuous.prepare(&self.scales.parameters);
    }

    pub fn final_time(&self, x: &[f64]) -> f64 {
        self.scales.horizon * x[self.layout.range(HORIZON)].first().unwrap_or(&1.0)
    }

    /// The scaled bounds of a control.
    pub fn control_bounds(&self, control: usize) -> (f64, f64) {
        let (variable, scale) = (&self.statement.controls[control], self.scales.controls[control]);
        (variable.min / scale, variable.max / scale)
    }

    pub fn horizon_bounds(&self) -> (f64, f64) {
        (self.horizon.min / self.scales.horizon, self.horizon.max / self.scales.horizon)
    }

    /// Overwrites `value` with F(x), and returns N times the scaled objective.
    pub fn evaluate(&mut self, x: &[f64], value: &mut [f64]) -> f64 {
        let layout = self.layout;
        [STATES, HORIZON].into_iter().for_each(|part| value[layout.range(part)].fill(0.0));
        self.costs = [0.0; 2];
        let mut buffers =
            join(layout.read(x), layout.write(value).into_iter().chain([Buffer::write(&mut self.costs, 0)]));
        self.operator[0].run(0..layout.steps, &mut buffers);
        self.operator[1].run(layout.last(), &mut buffers);
        // The first state is data, so nothing has to balance the pull on it.
        self.first_costate.copy_from_slice(&value[..layout.states]);
        value[..layout.states].fill(0.0);
        self.costs[0] + self.costs[1]
    }

    /// Overwrites `states` with those that the controls and final time in `x` lead to. `x` starts after the states.
    pub fn roll_into(&mut self, states: &mut [f64], x: &[f64]) {
        let Layout { steps, states: n, controls: m, .. } = self.layout;
        for ((first, state), scale) in states.iter_mut().zip(&self.statement.states).zip(&self.scales.states) {
            *first = state.initial / scale;
        }
        self.rollout
            .run(0..steps, &mut [Buffer::write(states, n), Buffer::read(x, m), Buffer::read(&x[steps * m..], 0)]);
    }

    /// Replaces the states in `x` by those that its controls lead to.
    pub fn roll_out(&mut self, x: &mut [f64]) {
        let (states, rest) = x.split_at_mut(self.layout.range(STATES).end);
        self.roll_into(states, rest);
    }

    /// Replaces the costates in `x` by the solution of the adjoint equation.
    pub fn roll_back(&mut self, x: &mut [f64]) {
        let mut buffers = join(self.layout.write(x), [Buffer::write(&mut self.first_costate, 0)]);
        self.adjoint[1].run(self.layout.last(), &mut buffers);
        self.adjoint[0].run_backward(0..self.layout.steps, &mut buffers);
    }
}
