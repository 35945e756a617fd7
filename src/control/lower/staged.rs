//! The staged form: runs of steps, in the user's units. The sweep and the engine see nothing else.
//!
//! A step has a state and a control. It has a map to the next state, a cost, and rows of equalities and
//! inequalities. Shared unknowns, such as a free final time, are the same at every step.

use std::ops::Range;

use crate::control::model::Constraint;
use crate::expr::Id;

/// The buffers that the staged form's symbols are inputs of. In `STATES`, a step's next state follows its own.
pub const STATES: usize = 0;
pub const CONTROLS: usize = 1;
pub const SHARED: usize = 2;

pub struct Staged {
    /// The shared unknowns, the states, then the controls.
    pub unknowns: Vec<Unknown>,
    pub shared: Range<usize>,
    pub states: Range<usize>,
    pub controls: Range<usize>,
    pub runs: Vec<Run>,
    pub rows: Vec<Row>,
    pub duration: Duration,
    /// The factor that turns the objective into one to minimise.
    pub sign: f64,
    pub uniforms: Uniforms,
}

pub struct Unknown {
    pub name: String,
    /// A state's bounds are rows as well, and it is those that hold it.
    pub min: f64,
    pub max: f64,
    /// Where a state has to end.
    pub target: Option<f64>,
    /// A constant for a shared unknown, and a value at each step for a control.
    pub guess: Option<Id>,
}

#[derive(Clone, Copy)]
pub enum Duration {
    Fixed(f64),
    /// The number of the shared unknown that it is.
    Free(usize),
}

/// Where the numbers that are given at run time lie among a kernel's uniforms.
pub struct Uniforms {
    pub parameters: Range<usize>,
    pub initial: Range<usize>,
    pub steps: usize,
    /// The width over which each kink of `abs`, `min` and `max` is rounded.
    pub widths: Range<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Span {
    /// One step of no length, from no state to the first.
    Start,
    /// The steps of the mesh.
    Steps,
    /// One step of no length, from the last state to none.
    End,
}

/// Steps that have their expressions in common.
pub struct Run {
    pub span: Span,
    /// What the step adds to each state. At the start it is added to nothing.
    pub changes: Vec<Id>,
    pub cost: Id,
    /// Those on the next state come first.
    pub rows: Range<usize>,
    /// For each kink, the quantity that is zero on it; zero if the run does not have that kink.
    pub switches: Vec<Id>,
}

/// One constraint at every step of a run.
pub struct Row {
    /// As the model states it.
    pub constraint: Constraint,
    /// In the step's symbols.
    pub value: Id,
    /// The state whose bound or target this is.
    pub state: Option<usize>,
}

impl Staged {
    /// Whether a target settles this bound at the last node. Left in, one that it sits on would have no interior.
    pub fn is_settled_at_the_end(&self, row: &Row) -> bool {
        !row.constraint.equality
            && row.state.is_some_and(|state| self.unknowns[self.states.start + state].target.is_some())
    }
}
