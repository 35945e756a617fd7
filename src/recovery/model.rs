//! What is minimised.

use nalgebra::DVector;

use super::Basis;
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
        if level >= 0.0 && level.is_finite() {
            return Ok(());
        }
        Err(Error::invalid(format!("the {key} must be finite, and zero or more, not {}", brief(level)))
            .at(&["model", key]))
    }
}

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
    /// Refit the support by least squares, which undoes the shrinkage.
    pub debias: bool,
    /// Add a free constant to every measurement.
    pub intercept: bool,
    /// Weight each coefficient by the root mean square of its column, so that the columns' units do not matter.
    pub standardize: bool,
}

impl Model {
    /// A formulation with no options.
    pub fn new(formulation: Formulation) -> Self {
        Self { formulation, ..Self::default() }
    }

    pub(super) fn validate(&self, unknowns: usize) -> Result<()> {
        let fault = match &self.weights {
            Some(weights) if weights.len() != unknowns => {
                format!("there are {} weights for {unknowns} unknowns", weights.len())
            }
            Some(weights)
                if let Some(k) = weights.iter().position(|weight| !(*weight >= 0.0 && weight.is_finite())) =>
            {
                format!("weights must be finite, and zero or more, but number {} is {}", k + 1, brief(weights[k]))
            }
            _ => return self.formulation.validate(),
        };
        Err(Error::invalid(fault).at(&["model", "weights"]))
    }
}
