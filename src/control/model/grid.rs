//! The time axis: how long it is, and how it is cut into steps.

use crate::control::scheme::Scheme;
use crate::error::{Error, Result, brief};
use crate::limits;

/// The discretisation.
///
/// The default starts with 100 steps of RK4. While its `steps` and `scheme` are left as they are, a solve goes on to
/// Radau if the model is stiff, and to more steps if the error is above 1%. A grid from [`Grid::new`] stays as it is.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Grid {
    /// The number N of steps, in each phase that has no number of its own.
    pub steps: usize,
    /// The rule for one step.
    pub scheme: Scheme,
    /// Add steps until the replay agrees with the grid to this relative error. If the dynamics are unstable, the
    /// steps are compared one by one.
    pub accuracy: Option<f64>,
    /// Move the nodes to where they matter. The steps are equal without this, unless a fit needs other nodes.
    ///
    /// With `accuracy`, the error of holding each control constant over a step counts too, and the number of steps is
    /// the least that is found to reach it.
    pub adaptive: bool,
    pub(in crate::control) is_named: bool,
}

impl Default for Grid {
    fn default() -> Self {
        Self { steps: 100, scheme: Scheme::Rk4, accuracy: None, adaptive: false, is_named: false }
    }
}

impl Grid {
    /// A fixed grid.
    pub fn new(steps: usize, scheme: Scheme) -> Self {
        Self { steps, scheme, is_named: true, ..Self::default() }
    }

    /// Whether the user has left both the steps and the scheme to us.
    pub(in crate::control) fn is_default(&self) -> bool {
        !self.is_named && (self.steps, self.scheme) == (Self::default().steps, Self::default().scheme)
    }

    pub(in crate::control) fn validate(&self) -> Result<()> {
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

/// The final time T, or the duration of a phase.
#[derive(Clone, Copy, Debug)]
pub struct Horizon {
    pub(in crate::control) min: f64,
    pub(in crate::control) max: f64,
    pub(in crate::control) guess: f64,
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

    pub(in crate::control) fn is_free(&self) -> bool {
        self.min != self.max
    }

    /// The least final time, which is positive even if `min` is not.
    pub(in crate::control) fn shortest(&self) -> f64 {
        if self.min > 0.0 { self.min } else { SHORTEST * self.guess }
    }

    pub(in crate::control) fn validate(self, key: &str) -> Result<()> {
        let Self { min, max, guess } = self;
        let fault = if !(max > 0.0 && min >= 0.0 && min.is_finite()) {
            format!("the {key} must be positive and finite, not {}", brief(if max > 0.0 { min } else { max }))
        } else if min > max {
            format!("the {key} has min = {} above max = {}", brief(min), brief(max))
        } else if !((min..=max).contains(&guess) && guess.is_normal()) {
            format!("the {key}'s guess {} must be positive, and between its min and max", brief(guess))
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault).at(&[key]))
    }
}
