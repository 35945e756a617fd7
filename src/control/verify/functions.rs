//! A list of the model's expressions at a single instant, in the user's units.

use crate::control::lower::Plain;
use crate::control::model::{CONTROL, RATE, STATE, TIME, VARIABLE};
use crate::expr::{Buffer, Expr, Graph, Kernel, LinearMap, Output};

pub(super) const OUTPUT: usize = RATE + 1;

/// The arguments of the model's functions, other than the state and the time.
#[derive(Clone, Default)]
pub struct Inputs {
    pub controls: Vec<f64>,
    /// As the statement lists them: each control's rate, then whether it has one.
    pub rates: Vec<f64>,
    pub variables: Vec<f64>,
    pub final_time: f64,
    /// The last of the schedule that has been reached.
    pub node: usize,
}

/// A list of expressions, evaluated together.
pub struct Functions {
    kernel: Kernel,
    values: Vec<f64>,
    /// What is added to the kernel's values, as a map of `point`.
    linear: Option<LinearMap>,
    /// The states, then the controls.
    point: Vec<f64>,
}

impl Functions {
    pub fn new(values: &[Expr<'_>], build: fn(&[Output<'_>]) -> Kernel) -> Self {
        Self {
            kernel: build(&Output::list(OUTPUT, 0, values)),
            values: vec![0.0; values.len()],
            linear: None,
            point: Vec::new(),
        }
    }

    /// In machine code, and with any dense linear part as a matrix.
    pub fn of_rates(graph: &Graph, plain: &Plain, rates: &[Expr<'_>]) -> Self {
        let point =
            [graph.inputs(STATE, 0..plain.states.len()), graph.inputs(CONTROL, 0..plain.controls.len())].concat();
        let mut parts = graph.linear_parts(rates, &point);
        if !LinearMap::is_worthwhile(&parts, point.len()) {
            return Self::new(rates, Kernel::compiled);
        }
        let mut rests = Vec::new();
        for part in &mut parts {
            rests.push(std::mem::replace(&mut part.rest, graph.constant(0.0)));
        }
        let linear = Some(LinearMap::new(&parts, point.len()));
        Self { linear, point: vec![0.0; point.len()], ..Self::new(&rests, Kernel::compiled) }
    }

    pub fn prepare(&mut self, uniforms: &[f64]) {
        self.kernel.prepare(uniforms);
        if let Some(linear) = &mut self.linear {
            linear.prepare(uniforms);
        }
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
        if let Some(linear) = &self.linear {
            let count = self.point.len() - inputs.controls.len();
            self.point[..count].copy_from_slice(&state[..count]);
            self.point[count..].copy_from_slice(&inputs.controls);
            linear.add_values(1.0, &self.point, &mut self.values);
        }
        &self.values
    }
}
