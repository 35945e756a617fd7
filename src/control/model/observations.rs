//! What happens at given times: the samples of a fit, the experiments that they come from, and events.

use crate::expr::Id;

/// What a residual r adds to the objective of a [fit](super::Model::fit_weighted), before its weight.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Loss {
    /// r².
    #[default]
    Squared,
    /// r² up to this scale, and 2·scale·|r| − scale² beyond it.
    Huber(f64),
    /// |r|.
    Absolute,
}

#[derive(Clone, Copy)]
pub(in crate::control) struct Observation {
    pub experiment: usize,
    pub time: f64,
    /// A gap is NaN.
    pub value: f64,
    pub weight: f64,
    pub loss: Loss,
}

/// Samples of one quantity.
#[derive(Clone)]
pub(in crate::control) struct Measurement {
    pub name: String,
    pub value: Id,
    pub observations: Vec<Observation>,
}

impl Measurement {
    /// Without the gaps.
    pub fn samples(&self) -> impl Iterator<Item = &Observation> {
        self.observations.iter().filter(|sample| !sample.value.is_nan())
    }
}

#[derive(Clone)]
pub(in crate::control) struct Experiment {
    pub name: String,
    pub horizon: f64,
}

/// A jump of a state.
#[derive(Clone, Copy)]
pub(in crate::control) struct Event {
    /// `None` if it happens in all of them.
    pub experiment: Option<usize>,
    pub time: f64,
    pub state: usize,
    pub amount: Id,
}
