//! Sparse recovery: find a sparse x with Ax ≈ y, by least squares with an ℓ1 ball, an ℓ1 penalty or a noise bound.
//!
//! ```
//! use extragrad::Settings;
//! use extragrad::nalgebra::{dmatrix, dvector};
//! use extragrad::recovery::{Formulation, Model, Problem, Sensing};
//!
//! let matrix = dmatrix![1.0, 0.0, 0.6; 0.0, 1.0, 0.8];
//! let mut problem = Problem::new(Sensing::dense(matrix), dvector![1.2, 1.6], Model::new(Formulation::Noise(0.0)))?;
//! let solution = problem.solve(&Settings::default())?;
//! assert_eq!(solution.support, [2]);
//! # Ok::<(), extragrad::Error>(())
//! ```

mod basis;
mod centred;
mod convolution;
mod cosines;
mod fourier;
mod gap;
mod lasso;
mod model;
mod optimum;
mod problem;
mod sensing;
mod solution;
mod synthetic;
#[cfg(test)]
mod tests;
mod validation;

pub use basis::Basis;
pub use model::{Formulation, Model};
pub use problem::Problem;
pub use sensing::Sensing;
pub use solution::{CrossValidation, Path, Solution};
pub use synthetic::Synthetic;
