//! A control problem as stated, in the user's units.

use rustc_hash::FxHashMap;

use super::Horizon;
use crate::expr::{CLOCK, Expr, Graph, Id};

/// The buffers that a statement's symbols are inputs of.
pub(in crate::control) const STATE: usize = 0;
pub(in crate::control) const CONTROL: usize = 1;
pub(in crate::control) const TIME: usize = CLOCK;
pub(in crate::control) const VARIABLE: usize = 3;
/// Each state's value at time zero.
pub(in crate::control) const START: usize = 4;
/// Each control's rate. After those, for each control: one on a step that has a rate, and zero on a first that has none.
pub(in crate::control) const RATE: usize = 5;

/// The places in [`TIME`] of t, of T, and of the number of the node on the mesh of a fit.
pub(in crate::control) const NOW: usize = 0;
pub(in crate::control) const FINAL: usize = 1;
pub(in crate::control) const NODE: usize = 2;

/// A state, a control or a variable.
#[derive(Clone)]
pub(in crate::control) struct Quantity {
    pub name: String,
    pub unit: Option<String>,
    pub symbol: Id,
}

/// How a state starts, unless [`Key::Initial`] says so.
#[derive(Clone, Copy)]
pub(in crate::control) struct Beginning {
    pub value: f64,
    pub freedom: Option<Freedom>,
    pub is_periodic: bool,
    /// Whether an equation settles it at each instant. Its value is then only a guess, and its rate is the residual.
    pub is_algebraic: bool,
}

/// The range of a value that the solver chooses.
#[derive(Clone, Copy)]
pub(in crate::control) struct Freedom {
    pub min: f64,
    pub max: f64,
    pub guess: Option<f64>,
}

/// What can be said of a quantity, by an expression.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Key {
    Rate,
    Initial,
    Final,
    Min,
    Max,
    Guess,
    MinRate,
    MaxRate,
}

impl Key {
    pub const ALL: [Self; 8] =
        [Self::Rate, Self::Initial, Self::Final, Self::Min, Self::Max, Self::Guess, Self::MinRate, Self::MaxRate];

    /// As a spec spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rate => "rate",
            Self::Initial => "initial",
            Self::Final => "final",
            Self::Min => "min",
            Self::Max => "max",
            Self::Guess => "guess",
            Self::MinRate => "min_rate",
            Self::MaxRate => "max_rate",
        }
    }
}

#[derive(Clone)]
pub(in crate::control) struct Parameter {
    pub name: String,
    pub value: f64,
}

/// Where a constraint holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::control) enum Place {
    /// At nodes 1..=N of its phase.
    Node,
    /// At nodes 0..N, because it involves a control.
    Step,
    End,
}

#[derive(Clone)]
pub(in crate::control) struct Constraint {
    pub name: String,
    /// At most zero, or zero for an equality.
    pub value: Id,
    pub place: Place,
    pub equality: bool,
}

impl Constraint {
    pub fn violation(&self, value: f64) -> f64 {
        if self.equality || value.is_nan() { value.abs() } else { value.max(0.0) }
    }
}

/// The integral of `integrand` is at most `bound`, or equals it.
#[derive(Clone)]
pub(in crate::control) struct Integral {
    pub name: String,
    pub integrand: Id,
    pub bound: Id,
    pub equality: bool,
}

#[derive(Clone)]
pub(in crate::control) struct Definition {
    pub name: String,
    pub value: Id,
}

/// What is said of all phases, or of one.
#[derive(Clone, Default)]
pub(in crate::control) struct Part {
    /// By the symbol that they are said of.
    pub settings: FxHashMap<(Id, Key), Id>,
    pub terminal: Option<Id>,
    pub running: Option<Id>,
    pub constraints: Vec<Constraint>,
    pub integrals: Vec<Integral>,
    pub definitions: Vec<Definition>,
}

#[derive(Clone)]
pub(in crate::control) struct Phase {
    /// `None` for the whole horizon of a problem that names no phases.
    pub name: Option<String>,
    pub duration: Horizon,
    pub steps: Option<usize>,
    pub own: Part,
}

/// Samples of one quantity. A gap is NaN.
#[derive(Clone, Debug)]
pub(crate) struct Measurement {
    pub name: String,
    pub value: Id,
    pub times: Vec<f64>,
    pub samples: Vec<f64>,
    pub weight: f64,
}

impl Measurement {
    /// Each time with its sample, without the gaps.
    pub fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.times.iter().copied().zip(self.samples.iter().copied()).filter(|point| !point.1.is_nan())
    }
}

#[derive(Clone, Default)]
pub(in crate::control) struct Statement {
    pub states: Vec<Quantity>,
    pub beginnings: Vec<Beginning>,
    pub controls: Vec<Quantity>,
    pub variables: Vec<Quantity>,
    pub parameters: Vec<Parameter>,
    pub maximize: bool,
    pub common: Part,
    pub phases: Vec<Phase>,
    pub measurements: Vec<Measurement>,
}

impl Statement {
    /// The factor that turns the objective into one to minimise.
    pub fn sign(&self) -> f64 {
        if self.maximize { -1.0 } else { 1.0 }
    }

    /// The phase's own word on a quantity, or else the common one where that applies.
    pub fn setting<'g>(&self, graph: &'g Graph, phase: usize, of: &Quantity, key: Key) -> Option<Expr<'g>> {
        let inherits = match key {
            Key::Initial => phase == 0,
            Key::Final => phase + 1 == self.phases.len(),
            _ => true,
        };
        let common = if inherits { self.common.settings.get(&(of.symbol, key)) } else { None };
        self.phases[phase].own.settings.get(&(of.symbol, key)).or(common).map(|&id| graph.at(id))
    }

    /// Those of a quantity's bounds that are constant. The others count as infinite.
    pub fn constant_bounds(&self, graph: &Graph, phase: usize, of: &Quantity) -> (f64, f64) {
        let bound = |key| self.setting(graph, phase, of, key).and_then(Expr::as_constant);
        (bound(Key::Min).unwrap_or(f64::NEG_INFINITY), bound(Key::Max).unwrap_or(f64::INFINITY))
    }

    /// Whether `value` uses an algebraic unknown, as an input of this buffer.
    pub fn uses_algebraic(&self, value: Expr<'_>, buffer: usize) -> bool {
        value.any_input(|kind, index| {
            kind == buffer && self.beginnings.get(index).is_some_and(|state| state.is_algebraic)
        })
    }

    /// The common part, and then the phase's own.
    pub fn parts(&self, phase: usize) -> [&Part; 2] {
        [&self.common, &self.phases[phase].own]
    }

    /// The words that name a phase in a message or a result, if there are any.
    pub fn in_phase(&self, phase: usize) -> String {
        self.phases[phase].name.as_ref().map_or_else(String::new, |name| format!(" in {name}"))
    }
}
