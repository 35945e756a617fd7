//! All the model's functions of continuous time, phase by phase.

use super::functions::{Functions, OUTPUT};
use super::jacobian::Jacobian;
use crate::control::lower::{Plain, Role};
use crate::control::model::{CONTROL, NOW, RATE, START, STATE, Statement, TIME};
use crate::control::scheme::Scheme;
use crate::expr::{Expr, Graph, Id, Kernel, Reading};

pub(super) struct PhaseFunctions {
    /// The rate of each state, then the running cost.
    pub rates: Functions,
    /// Of the rates. It is made when it is first needed, which for most models is never.
    pub jacobian: Option<Jacobian>,
    /// The value of each row, then the terminal cost.
    pub conditions: Functions,
    pub jump: Functions,
    /// The cost of a fit at a node of the schedule.
    pub misfit: Functions,
    /// Each definition, each measured quantity, then the input of each reading.
    pub outputs: Functions,
    /// For each output, whether it uses an algebraic unknown.
    pub uses_algebraic: Vec<bool>,
    pub readings: Vec<Reading>,
}

pub struct Continuous {
    pub(super) phases: Vec<PhaseFunctions>,
    /// The events and then the restarts of the plain form.
    pub(super) jumps: Functions,
    /// Whether the rates may hold a brief pulse that an adaptive integrator would step over.
    pub(super) may_pulse: bool,
    /// Whether anything uses the rate of a control.
    pub(super) uses_rates: bool,
    /// Whether simulations are implicit from the start.
    pub(super) is_stiff: bool,
    /// As last prepared.
    pub(super) uniforms: Vec<f64>,
}

impl Continuous {
    pub fn new(graph: &Graph, plain: &Plain, statement: &Statement, scheme: Scheme) -> Self {
        let starts = plain.starts.iter().enumerate().map(|(k, &start)| (graph.input(START, k), graph.at(start)));
        let starts = Vec::from_iter(starts);
        let mut may_pulse = false;
        let mut uses_rates = false;
        let mut phases = Vec::new();
        for (k, phase) in plain.phases.iter().enumerate() {
            let measured = listed(graph, statement.measurements.iter().map(|one| statement.measured(k, one)));
            let measured = graph.substitute(&measured, &starts);
            let rates = listed(graph, phase.rates.iter().copied());
            let roots = phase.roots(graph);
            let unknowns = [graph.inputs(STATE, 0..plain.states.len()), graph.inputs(CONTROL, 0..plain.controls.len())];
            may_pulse |= graph.any_depends_on(&rates, graph.input(TIME, NOW));
            may_pulse |= !graph.kinks(&rates, &unknowns.concat()).is_empty();
            uses_rates |= roots.iter().any(|root| root.reads(&[RATE]));
            let mut readings = graph.readings(&[&roots[..], &measured].concat());
            readings.retain(|reading| !graph.at(reading.input).reads(&[START]));
            let conditions = listed(graph, phase.rows.iter().map(|row| row.constraint.value).chain([phase.terminal]));
            let definitions = listed(graph, phase.definitions.iter().map(|definition| definition.value));
            let outputs = [definitions, measured.clone(), listed(graph, readings.iter().map(|reading| reading.input))];
            let outputs = outputs.concat();
            phases.push(PhaseFunctions {
                rates: Functions::of_rates(graph, plain, &rates),
                jacobian: None,
                conditions: Functions::new(&conditions, Kernel::interpreted),
                jump: Functions::new(&listed(graph, phase.jump.iter().copied()), Kernel::interpreted),
                misfit: Functions::new(&[graph.at(phase.misfit)], Kernel::interpreted),
                outputs: Functions::new(&outputs, Kernel::interpreted),
                uses_algebraic: use_algebraic(graph, plain, &outputs),
                readings,
            });
        }
        let jumps = Functions::new(
            &listed(graph, plain.events.iter().chain(&plain.restarts).map(|jump| jump.1)),
            Kernel::interpreted,
        );
        let is_stiff = scheme == Scheme::Radau || algebraic_states(plain).next().is_some();
        Self { phases, jumps, may_pulse, uses_rates, is_stiff, uniforms: Vec::new() }
    }

    /// `uniforms` are the parameters, then the given initial states.
    pub fn prepare(&mut self, uniforms: &[f64]) {
        uniforms.clone_into(&mut self.uniforms);
        self.jumps.prepare(uniforms);
        for PhaseFunctions { rates, jacobian, conditions, jump, misfit, outputs, .. } in &mut self.phases {
            for functions in [rates, conditions, jump, misfit, outputs] {
                functions.prepare(uniforms);
            }
            if let Some(jacobian) = jacobian {
                jacobian.prepare(uniforms);
            }
        }
    }
}

fn listed(graph: &Graph, ids: impl Iterator<Item = Id>) -> Vec<Expr<'_>> {
    ids.map(|id| graph.at(id)).collect()
}

/// The places of the algebraic unknowns among the states.
pub(super) fn algebraic_states(plain: &Plain) -> impl Iterator<Item = usize> {
    (0..plain.states.len()).filter(|&i| plain.states[i].role == Role::Algebraic)
}

/// For each of `values`, whether it uses an algebraic unknown.
fn use_algebraic(graph: &Graph, plain: &Plain, values: &[Expr<'_>]) -> Vec<bool> {
    // They are moved to a buffer that nothing else reads, so that one search of each value finds any of them.
    let marks: Vec<_> = algebraic_states(plain).map(|i| (graph.input(STATE, i), graph.input(OUTPUT, i))).collect();
    if marks.is_empty() {
        return vec![false; values.len()];
    }
    graph.substitute(values, &marks).into_iter().map(|value| value.reads(&[OUTPUT])).collect()
}
