//! What is minimised.

use nalgebra::DVector;

use super::Basis;
use crate::engine::Settings;
use crate::error::{Error, Result, brief};

/// How the fit is traded against sparsity. The ℓ1 norm is weighted, and is of the coefficients if there is a basis.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Formulation {
    /// Minimise ½‖Ax − y‖² subject to ‖x‖₁ ≤ this radius.
    Radius(f64),
    /// Minimise ½‖Ax − y‖² plus this penalty times ‖x‖₁.
    Penalty(f64),
    /// Minimise ‖x‖₁ subject to ‖Ax − y‖₂ ≤ this noise level. Zero is basis pursuit.
    Noise(f64),
    /// The penalty that predicts held-out measurements best.
    #[default]
    CrossValidated,
}

impl Formulation {
    pub(super) fn validate(self) -> Result<()> {
        let (key, level) = match self {
            Self::Radius(radius) => ("radius", radius),
            Self::Penalty(penalty) => ("penalty", penalty),
            Self::Noise(noise) => ("noise", noise),
            Self::CrossValidated => return Ok(()),
        };
        if is_size(level) {
            return Ok(());
        }
        Err(Error::invalid(format!("the {key} must be finite, and zero or more, not {}", brief(level)))
            .at(&["model", key]))
    }
}

/// Coefficients that are zero or not together. The norm is then the sum of the lengths of the groups.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Groups {
    /// This many adjacent coefficients in each.
    Size(usize),
    /// A label for each coefficient.
    Labels(Vec<i64>),
}

/// The penalties of a path.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Penalties {
    /// This many, evenly spread over three decades. They start at the largest useful penalty if the basis is
    /// orthonormal, and otherwise have the solution's own in their middle.
    Count(usize),
    /// These. Falling order is fastest.
    List(Vec<f64>),
}

/// The last penalty of a counted path, as a share of its first.
pub(super) const PATH_SPAN: f64 = 1e-3;
/// The tolerance that is sensible where only first-order steps can be afforded.
pub(crate) const COARSE_TOLERANCE: f64 = 1e-4;

/// A formulation and its options, which are all off by default.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Model {
    /// How the fit is traded against sparsity.
    pub formulation: Formulation,
    /// The basis in which the signal is sparse, if it is not so itself.
    pub basis: Option<Basis>,
    /// Allow no negative coefficient.
    pub nonnegative: bool,
    /// The weight of each coefficient in the ℓ1 norm. A zero leaves its coefficient free.
    pub weights: Option<DVector<f64>>,
    /// Refit the support by least squares, which undoes the shrinkage of the norm. A ridge stays.
    pub debias: bool,
    /// Add a free constant to every measurement.
    pub intercept: bool,
    /// Weight each coefficient by the root mean square of its column, so that the columns' units do not matter.
    pub standardize: bool,
    /// The groups of a channel's coefficients.
    pub groups: Option<Groups>,
    /// Put the matching coefficients of all channels in one group, so that they share a support.
    pub joint: bool,
    /// Add this times ½‖x‖² to the objective.
    pub ridge: f64,
    /// The number of samples in a window of [`Basis::Gabor`], which is even. By default it suits the gaps.
    pub window: Option<usize>,
    /// Also solve for these penalties.
    pub path: Option<Penalties>,
    /// In place of a finer tolerance of the settings, for images and wherever else Newton's method cannot be afforded.
    /// Without it, 1e-4 takes the place of the settings' default of 1e-8 there, and any other tolerance holds as it is.
    pub coarse_tolerance: Option<f64>,
}

impl Model {
    /// A formulation with no options.
    pub fn new(formulation: Formulation) -> Self {
        Self { formulation, ..Self::default() }
    }

    /// A tolerance of zero stays so, since it asks for a number of iterations.
    pub(super) fn coarsened(&self, tolerance: f64) -> f64 {
        match self.coarse_tolerance {
            Some(coarse) if tolerance > 0.0 => tolerance.max(coarse),
            None if tolerance == Settings::default().tolerance => COARSE_TOLERANCE,
            _ => tolerance,
        }
    }

    /// Whether an intercept is to escape a ridge, which only an orthonormal basis or none can arrange.
    pub(super) fn has_intercept_and_ridge(&self) -> bool {
        self.intercept && self.ridge > 0.0
    }

    /// Whether it has an option that needs an orthonormal basis or none.
    pub(crate) fn acts_on_coefficients(&self) -> bool {
        self.option_on_coefficients().is_some()
    }

    /// The key of the first such option.
    pub(super) fn option_on_coefficients(&self) -> Option<&'static str> {
        let options = [
            ("nonnegative", self.nonnegative),
            ("weights", self.weights.is_some()),
            ("groups", self.groups.is_some()),
            ("debias", self.debias),
            ("standardize", self.standardize),
        ];
        options.into_iter().find_map(|(key, is_set)| is_set.then_some(key))
    }

    /// `unknowns` are those of one channel.
    pub(super) fn validate(&self, unknowns: usize) -> Result<()> {
        let refuse = |key: &str, fault: String| Err(Error::invalid(fault).at(&["model", key]));
        if let Some(fault) = self.groups.as_ref().and_then(|groups| groups.fault(unknowns)) {
            return refuse("groups", fault);
        }
        if !is_size(self.ridge) {
            return refuse("ridge", format!("the ridge must be finite, and zero or more, not {}", brief(self.ridge)));
        }
        if let Some(window) = self.window.filter(|&window| window < 4 || window % 2 == 1 || window > 2 * unknowns + 4) {
            return refuse(
                "window",
                format!("a window must be even, at least 4, and within twice the signal, not {window}"),
            );
        }
        if self.coarse_tolerance.is_some_and(|tolerance| !is_size(tolerance)) {
            return Err(Error::invalid("the tolerance must be finite, and zero or more").at(&["solver", "tolerance"]));
        }
        if let Some(fault) = self.path.as_ref().and_then(Penalties::fault) {
            return refuse("path", fault.into());
        }
        if let Some(weights) = &self.weights {
            if weights.len() != unknowns {
                return refuse("weights", format!("there are {} weights for {unknowns} unknowns", weights.len()));
            }
            if let Some(k) = weights.iter().position(|&weight| !is_size(weight)) {
                let fault =
                    format!("weights must be finite, and zero or more, but number {} is {}", k + 1, brief(weights[k]));
                return refuse("weights", fault);
            }
        }
        self.formulation.validate()
    }
}

/// Whether it is finite, and zero or more.
fn is_size(value: f64) -> bool {
    value >= 0.0 && value.is_finite()
}

impl Groups {
    fn fault(&self, unknowns: usize) -> Option<String> {
        match self {
            Self::Size(size) if *size == 0 || !unknowns.is_multiple_of(*size) => {
                Some(format!("{unknowns} unknowns cannot be cut into groups of {size}"))
            }
            Self::Labels(labels) if labels.len() != unknowns => {
                Some(format!("there are {} labels of groups for {unknowns} unknowns", labels.len()))
            }
            _ => None,
        }
    }
}

impl Penalties {
    fn fault(&self) -> Option<&'static str> {
        match self {
            Self::Count(0) => Some("a path needs at least one penalty"),
            Self::List(list) if list.is_empty() || !list.iter().copied().all(is_size) => {
                Some("a path needs at least one penalty, and each must be finite, and zero or more")
            }
            _ => None,
        }
    }

    pub(super) fn count(&self) -> usize {
        match self {
            Self::Count(count) => *count,
            Self::List(list) => list.len(),
        }
    }

    pub(super) fn falling_from(&self, first: f64) -> Vec<f64> {
        match self {
            Self::Count(count) => {
                (0..*count).map(|k| first * PATH_SPAN.powf(k as f64 / (count - 1).max(1) as f64)).collect()
            }
            Self::List(list) => list.clone(),
        }
    }
}
