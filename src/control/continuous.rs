//! The model's functions at a single instant, in the user's units.

use super::statement::{CONTROL, Statement};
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

pub(super) struct Continuous {
    /// As [`Statement::rates`] and [`Statement::conditions`].
    pub rates: Functions,
    pub conditions: Functions,
    /// For each kink, the quantity that is zero on it.
    pub kinks: Functions,
    /// Each control's guess; a control with none keeps the value that it is given.
    pub guesses: Functions,
}

impl Continuous {
    pub fn new(graph: &Graph, statement: &Statement, kinks: &[Expr<'_>]) -> Self {
        let guess = |j: usize| statement.controls[j].formula.map_or(graph.input(CONTROL, j), |id| graph.at(id));
        Self {
            rates: Functions::new(&statement.rates(graph), Kernel::compiled),
            conditions: Functions::new(&statement.conditions(graph), Kernel::interpreted),
            kinks: Functions::new(kinks, Kernel::interpreted),
            guesses: Functions::new(&(0..statement.controls.len()).map(guess).collect::<Vec<_>>(), Kernel::interpreted),
        }
    }

    pub fn prepare(&mut self, parameters: &[f64]) {
        for functions in [&mut self.rates, &mut self.conditions, &mut self.kinks, &mut self.guesses] {
            functions.kernel.prepare(parameters);
        }
    }
}
