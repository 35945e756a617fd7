//! The model's functions at a single instant, in the user's units.

use crate::control::lower::Staged;
use crate::control::model::{Statement, TIME};
use crate::expr::{Buffer, Expr, Graph, Kernel, Output};

/// The arguments of the model's functions.
#[derive(Clone, Copy)]
pub(super) struct Instant<'a> {
    pub state: &'a [f64],
    pub control: &'a [f64],
    pub time: f64,
    pub final_time: f64,
}

/// A list of expressions, evaluated together.
pub(super) struct Functions {
    kernel: Kernel,
    values: Vec<f64>,
}

impl Functions {
    fn new(values: &[Expr<'_>], build: fn(&[Output<'_>]) -> Kernel) -> Self {
        Self { kernel: build(&Output::list(3, 0, values)), values: vec![0.0; values.len()] }
    }

    pub fn at(&mut self, Instant { state, control, time, final_time }: Instant<'_>) -> &[f64] {
        let times = [time, final_time];
        let [state, control, times] = [state, control, &times].map(|numbers| Buffer::read(numbers, 0));
        self.kernel.run_once(&mut [state, control, times, Buffer::write(&mut self.values, 0)]);
        &self.values
    }
}

pub struct Continuous {
    /// The rate of each state, then the running cost.
    pub(super) rates: Functions,
    /// The value of each row, then the terminal cost.
    pub(super) conditions: Functions,
    /// Whether the rates may hold a brief pulse that an adaptive integrator would step over.
    pub(super) may_pulse: bool,
}

impl Continuous {
    pub fn new(graph: &Graph, statement: &Statement, staged: &Staged) -> Self {
        let rates = statement.rates(graph);
        let rows = staged.rows.iter().map(|row| graph.at(row.constraint.value));
        let conditions: Vec<Expr> = rows.chain([statement.terminal_cost(graph)]).collect();
        let uses_time = graph.sum(rates.iter().map(|rate| rate.abs())).depends_on(&[graph.input(TIME, 0)]);
        Self {
            may_pulse: uses_time || !graph.kinks(&rates, &statement.symbols(graph)).is_empty(),
            rates: Functions::new(&rates, Kernel::compiled),
            conditions: Functions::new(&conditions, Kernel::interpreted),
        }
    }

    pub fn prepare(&mut self, parameters: &[f64]) {
        self.rates.kernel.prepare(parameters);
        self.conditions.kernel.prepare(parameters);
    }
}
