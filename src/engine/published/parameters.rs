//! The one vocabulary of parameters, and their defaults.

use std::ops::{Index, IndexMut};
use std::str::FromStr;
use std::sync::Arc;

use super::{Inertia, Method, Outer, StepRule};
use crate::error::Error;

/// A parameter of the published methods. Each may be a constant or a sequence in n.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Parameter {
    /// λ₁, the first or fixed step.
    Step,
    /// μ, the share of the largest safe step that a step rule takes.
    Safety,
    /// ξ, what an adaptive step may grow by.
    StepGrowth,
    /// ℓ, the factor of a line search.
    Backtrack,
    /// θ, the share of the last move that is repeated.
    Inertia,
    /// ε, the cap on the length of the inertial move.
    InertiaBudget,
    /// a, the weight of the anchor that makes convergence strong.
    Anchor,
    /// c, the factor of the contraction v ↦ cv.
    Contraction,
    /// m, the Mann weight.
    Mix,
    /// p, which scales the predictor's step.
    PredictorScale,
    /// k, which scales the corrector's step.
    CorrectorScale,
    /// r, the relaxation.
    Relaxation,
    /// γ, which scales the contraction.
    ViscosityScale,
    /// D, the factor of the strongly positive operator D·I.
    Damping,
    /// e, the weight of the memory term.
    Memory,
}

const VOCABULARY: [(Parameter, &str, &str); 15] = [
    (Parameter::Step, "step", "λ₁"),
    (Parameter::Safety, "safety", "μ"),
    (Parameter::StepGrowth, "step_growth", "ξ"),
    (Parameter::Backtrack, "backtrack", "ℓ"),
    (Parameter::Inertia, "inertia", "θ"),
    (Parameter::InertiaBudget, "inertia_budget", "ε"),
    (Parameter::Anchor, "anchor", "a"),
    (Parameter::Contraction, "contraction", "c"),
    (Parameter::Mix, "mix", "m"),
    (Parameter::PredictorScale, "predictor_scale", "p"),
    (Parameter::CorrectorScale, "corrector_scale", "k"),
    (Parameter::Relaxation, "relaxation", "r"),
    (Parameter::ViscosityScale, "viscosity_scale", "γ"),
    (Parameter::Damping, "damping", "D"),
    (Parameter::Memory, "memory", "e"),
];

impl Parameter {
    /// The key in `[solver.parameters]`.
    pub fn name(self) -> &'static str {
        VOCABULARY[self as usize].1
    }

    pub(super) fn symbol(self) -> &'static str {
        VOCABULARY[self as usize].2
    }
}

impl FromStr for Parameter {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        let unknown =
            || Error::invalid(format!("unknown parameter `{name}`")).suggest(name, VOCABULARY.map(|entry| entry.1));
        VOCABULARY.iter().find(|entry| entry.1 == name).map(|entry| entry.0).ok_or_else(unknown)
    }
}

pub(super) type Sequence = Arc<dyn Fn(f64) -> f64 + Send + Sync>;

/// Every parameter's value at one n. Those that a method lacks are 1.
pub(super) struct Values([f64; VOCABULARY.len()]);

impl Index<Parameter> for Values {
    type Output = f64;

    fn index(&self, parameter: Parameter) -> &f64 {
        &self.0[parameter as usize]
    }
}

impl IndexMut<Parameter> for Values {
    fn index_mut(&mut self, parameter: Parameter) -> &mut f64 {
        &mut self.0[parameter as usize]
    }
}

/// A sequence for each parameter of a method.
pub(super) struct Schedule(pub Vec<(Parameter, Sequence)>);

impl Schedule {
    pub fn at(&self, n: usize) -> Values {
        let mut values = Values([1.0; VOCABULARY.len()]);
        for (parameter, sequence) in &self.0 {
            values[*parameter] = sequence(n as f64);
        }
        values
    }
}

/// What the defaults need to know of a problem.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    pub lipschitz: f64,
    /// A typical length of x.
    pub size: f64,
}

/// A default, as `methods` shows it and as a function of the problem's scale and n.
pub(super) type Default = (&'static str, fn(Scale, f64) -> f64);

macro_rules! constant {
    ($value:literal) => {
        (stringify!($value), |_, _| $value)
    };
}

/// Every default lies inside the range that the method's theorem covers.
pub(super) fn default(parameter: Parameter, method: &Method) -> Default {
    let (inertia, step, outer) = (method.rules.inertia, method.rules.step, method.rules.outer);
    match parameter {
        Parameter::Step if step == StepRule::Fixed => ("0.7/L", |scale, _| 0.7 / scale.lipschitz),
        Parameter::Step if step == StepRule::Armijo => ("4/L", |scale, _| 4.0 / scale.lipschitz),
        Parameter::Step => ("1/L", |scale, _| 1.0 / scale.lipschitz),
        Parameter::StepGrowth if step == StepRule::Additive => {
            ("10/(L(n+1)^1.1)", |scale, n| 10.0 / (scale.lipschitz * (n + 1.0).powf(1.1)))
        }
        Parameter::StepGrowth => ("1 + 5/(n+1)^1.1", |_, n| 1.0 + 5.0 / (n + 1.0).powf(1.1)),
        Parameter::Safety => constant!(0.6),
        Parameter::Inertia if inertia == Inertia::Capped => constant!(0.3),
        Parameter::Inertia if outer == Outer::Relaxed => constant!(0.8),
        Parameter::Inertia => constant!(0.1),
        Parameter::InertiaBudget => ("100·size/(n+1)^2", |scale, n| 100.0 * scale.size / ((n + 1.0) * (n + 1.0))),
        // The anchor pulls every iterate away from the solution, so a larger one would limit the accuracy.
        Parameter::Anchor => ("1e-10/(n+1)", |_, n| 1e-10 / (n + 1.0)),
        Parameter::Mix if matches!(outer, Outer::Mann(_)) => constant!(0.9),
        Parameter::Mix => constant!(0.4),
        Parameter::Relaxation if outer == Outer::Relaxed => constant!(0.3),
        Parameter::Relaxation if outer == Outer::RelaxedHalpern => constant!(0.9),
        Parameter::Relaxation => constant!(1.5),
        Parameter::PredictorScale => constant!(0.9),
        Parameter::CorrectorScale => constant!(1.1),
        Parameter::Backtrack | Parameter::Contraction => constant!(0.5),
        Parameter::ViscosityScale | Parameter::Damping => constant!(1.0),
        Parameter::Memory => constant!(0.1),
    }
}
