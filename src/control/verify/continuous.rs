//! The model's functions at a single instant, in the user's units.

use crate::control::lower::Plain;
use crate::control::model::{CONTROL, Measurement, RATE, START, STATE, TIME, VARIABLE};
use crate::expr::{Buffer, Expr, Graph, Id, Kernel, Output, Reading};

const OUTPUT: usize = RATE + 1;

/// The arguments of the model's functions, other than the state and the time.
#[derive(Clone, Default)]
pub(super) struct Inputs {
    pub controls: Vec<f64>,
    /// As the statement lists them: each control's rate, then whether it has one.
    pub rates: Vec<f64>,
    pub variables: Vec<f64>,
    pub final_time: f64,
    /// On the mesh of a fit.
    pub node: usize,
}

/// A list of expressions, evaluated together.
pub(super) struct Functions {
    kernel: Kernel,
    values: Vec<f64>,
}

impl Functions {
    fn new(values: &[Expr<'_>], build: fn(&[Output<'_>]) -> Kernel) -> Self {
        Self { kernel: build(&Output::list(OUTPUT, 0, values)), values: vec![0.0; values.len()] }
    }

    pub fn at(&mut self, state: &[f64], time: f64, inputs: &Inputs) -> &[f64] {
        let times = [time, inputs.final_time, inputs.node as f64];
        let mut buffers = [(); OUTPUT + 1].map(|()| Buffer::read(&[], 0));
        for (kind, numbers) in [
            (STATE, state),
            (CONTROL, &inputs.controls),
            (TIME, &times),
            (VARIABLE, &inputs.variables),
            (RATE, &inputs.rates),
        ] {
            buffers[kind] = Buffer::read(numbers, 0);
        }
        buffers[OUTPUT] = Buffer::write(&mut self.values, 0);
        self.kernel.run_once(&mut buffers);
        &self.values
    }
}

pub(super) struct PhaseFunctions {
    /// The rate of each state, then the running cost.
    pub rates: Functions,
    /// The value of each row, then the terminal cost.
    pub conditions: Functions,
    pub jump: Functions,
    /// Each definition, each measured quantity, then the input of each reading.
    pub outputs: Functions,
    pub readings: Vec<Reading>,
}

pub struct Continuous {
    pub(super) phases: Vec<PhaseFunctions>,
    /// The cost of a fit at a node.
    pub(super) misfit: Functions,
    /// Whether the rates may hold a brief pulse that an adaptive integrator would step over.
    pub(super) may_pulse: bool,
    /// Whether anything uses the rate of a control.
    pub(super) uses_rates: bool,
}

impl Continuous {
    pub fn new(graph: &Graph, plain: &Plain, measurements: &[Measurement]) -> Self {
        let listed = |ids: &mut dyn Iterator<Item = Id>| -> Vec<Expr> { ids.map(|id| graph.at(id)).collect() };
        let starts = plain.starts.iter().enumerate().map(|(k, &start)| (graph.input(START, k), graph.at(start)));
        let measured =
            graph.substitute(&listed(&mut measurements.iter().map(|one| one.value)), &Vec::from_iter(starts));
        let (mut may_pulse, mut uses_rates) = (false, false);
        let mut phases = Vec::new();
        for phase in &plain.phases {
            let (rates, roots) = (listed(&mut phase.rates.iter().copied()), phase.roots(graph));
            let unknowns = [graph.inputs(STATE, 0..plain.states.len()), graph.inputs(CONTROL, 0..plain.controls.len())];
            may_pulse |= graph.any_depends_on(&rates, graph.input(TIME, 0));
            may_pulse |= !graph.kinks(&rates, &unknowns.concat()).is_empty();
            uses_rates |= roots.iter().any(|root| root.reads(&[RATE]));
            let mut readings = graph.readings(&[&roots[..], &measured].concat());
            readings.retain(|reading| !graph.at(reading.input).reads(&[START]));
            let conditions = listed(&mut phase.rows.iter().map(|row| row.constraint.value).chain([phase.terminal]));
            let definitions = listed(&mut phase.definitions.iter().map(|definition| definition.value));
            let outputs = [definitions, measured.clone(), listed(&mut readings.iter().map(|reading| reading.input))];
            phases.push(PhaseFunctions {
                rates: Functions::new(&rates, Kernel::compiled),
                conditions: Functions::new(&conditions, Kernel::interpreted),
                jump: Functions::new(&listed(&mut phase.jump.iter().copied()), Kernel::interpreted),
                outputs: Functions::new(&outputs.concat(), Kernel::interpreted),
                readings,
            });
        }
        let misfit = Functions::new(&listed(&mut plain.fit.iter().map(|fit| fit.misfit)), Kernel::interpreted);
        Self { phases, misfit, may_pulse, uses_rates }
    }

    /// `uniforms` are the parameters, then the given initial states.
    pub fn prepare(&mut self, uniforms: &[f64]) {
        self.misfit.kernel.prepare(uniforms);
        for PhaseFunctions { rates, conditions, jump, outputs, .. } in &mut self.phases {
            for functions in [rates, conditions, jump, outputs] {
                functions.kernel.prepare(uniforms);
            }
        }
    }
}
