//! The time axis: how long it is, and how it is cut into steps.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result, brief};
use crate::limits;

/// The rule that carries the state over one step, with the controls held constant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scheme {
    /// Explicit Euler, of order 1, as in the papers.
    Euler,
    /// The classical Runge–Kutta method, of order 4.
    #[default]
    Rk4,
}

impl Scheme {
    /// For each slope: how far along the one before it is taken, and its weight.
    pub(super) fn tableau(self) -> &'static [(f64, f64)] {
        match self {
            Self::Euler => &[(0.0, 1.0)],
            Self::Rk4 => &[(0.0, 1.0 / 6.0), (0.5, 1.0 / 3.0), (0.5, 1.0 / 3.0), (1.0, 1.0 / 6.0)],
        }
    }

    pub(super) fn order(self) -> f64 {
        self.tableau().len() as f64
    }
}

/// The discretisation. The default is 100 steps of RK4.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grid {
    /// The number N of equal steps.
    pub steps: usize,
    /// The rule for one step.
    pub scheme: Scheme,
    /// Add steps until the replay agrees with the grid to this relative error.
    pub accuracy: Option<f64>,
}

impl Default for Grid {
    fn default() -> Self {
        Self::new(100, Scheme::Rk4)
    }
}

impl Grid {
    /// A fixed grid.
    pub fn new(steps: usize, scheme: Scheme) -> Self {
        Self { steps, scheme, accuracy: None }
    }

    pub(super) fn validate(&self) -> Result<()> {
        limits::STEPS.check(self.steps).map_err(|error| error.at(&["grid", "steps"]))?;
        if self.steps == 0 {
            return Err(Error::invalid("the grid needs at least one step").at(&["grid", "steps"]));
        }
        if self.accuracy.is_some_and(|accuracy| !(1e-11..1.0).contains(&accuracy)) {
            return Err(Error::invalid("accuracy is a relative error from 1e-11 up to 1").at(&["grid", "accuracy"]));
        }
        Ok(())
    }
}

/// The final time T.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    pub(super) min: f64,
    pub(super) max: f64,
    pub(super) guess: f64,
}

/// A free final time stays above this share of its guess.
const SHORTEST: f64 = 1e-6;

impl Horizon {
    /// A given final time.
    pub fn fixed(time: f64) -> Self {
        Self { min: time, max: time, guess: time }
    }

    /// A final time to be optimised. It stays positive even if `min` is zero, and `max` may be infinite.
    pub fn free(min: f64, max: f64, guess: f64) -> Self {
        Self { min, max, guess }
    }

    pub(super) fn is_free(&self) -> bool {
        self.min != self.max
    }

    pub(super) fn validated(self) -> Result<Self> {
        let Self { min, max, guess } = self;
        let fault = if !(max > 0.0 && min >= 0.0 && min.is_finite()) {
            format!("the horizon must be positive and finite, not {}", brief(if max > 0.0 { min } else { max }))
        } else if min > max {
            format!("the horizon has min = {} above max = {}", brief(min), brief(max))
        } else if !((min..=max).contains(&guess) && guess.is_normal()) {
            format!("the horizon's guess {} must be positive, and between its min and max", brief(guess))
        } else {
            return Ok(Self { min: if min > 0.0 { min } else { SHORTEST * guess }, ..self });
        };
        Err(Error::invalid(fault).at(&["horizon"]))
    }
}
