//! The answer to a recovery problem.

use nalgebra::DVector;
use nalgebra_sparse::CscMatrix;
use serde::Serialize;

use crate::engine::Run;
use crate::linalg::as_list;

/// The recovered signal, with the evidence for it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve went.
    #[serde(flatten)]
    pub run: Run,
    /// What the formulation minimises. After `debias`, ½‖Ax − y‖².
    pub objective: f64,
    /// The duality gap: the objective is at most this far above its minimum.
    pub gap: f64,
    /// ‖Ax − y‖₂.
    pub residual_norm: f64,
    /// The plain ℓ1 norm of the coefficients.
    pub l1_norm: f64,
    /// The radius that gives the same answer.
    pub radius: f64,
    /// The penalty that gives the same answer.
    pub penalty: f64,
    /// ‖signal − truth‖²/n, if the truth is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mse: Option<f64>,
    /// The constant added to every measurement, if the model has one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub intercept: Option<f64>,
    /// How the penalty was chosen, if it was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cross_validation: Option<CrossValidation>,
    /// The positions of the coefficients that are not zero, counted from 0.
    pub support: Vec<usize>,
    /// The recovered signal.
    #[serde(serialize_with = "as_list")]
    pub signal: DVector<f64>,
    /// The signal in its basis, if it has one.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "as_optional_list")]
    pub coefficients: Option<DVector<f64>>,
}

fn as_optional_list<S: serde::Serializer>(vector: &Option<DVector<f64>>, serializer: S) -> Result<S::Ok, S::Error> {
    vector.as_ref().map(DVector::as_slice).serialize(serializer)
}

/// The error in predicting held-out measurements, for each penalty tried.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct CrossValidation {
    /// The number of fifths of the measurements that were held out in turn: five, unless time ran short.
    pub folds: usize,
    /// The penalty with the least error.
    pub chosen: f64,
    /// In falling order.
    pub penalties: Vec<f64>,
    /// The mean squared error, averaged over the folds.
    pub errors: Vec<f64>,
    /// The standard error of that average.
    pub standard_errors: Vec<f64>,
}

/// The solutions for a list of penalties.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Path {
    /// How the solve went. It has converged if every penalty has.
    pub run: Run,
    /// One column for each penalty that was solved, in order.
    pub coefficients: CscMatrix<f64>,
}
