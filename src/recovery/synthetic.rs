//! The papers' test problem: a few spikes of ±1, measured by a standard normal matrix with Gaussian noise.

use nalgebra::{DMatrix, DVector};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::{Model, Problem, Sensing};
use crate::error::{Error, Result};
use crate::limits;
use crate::linalg::zeros;

/// Generated data. A seed gives the same numbers on every platform.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Synthetic {
    /// One row for each measurement.
    pub matrix: DMatrix<f64>,
    /// The spikes.
    pub truth: DVector<f64>,
    /// The matrix times the spikes, plus noise.
    pub measurements: DVector<f64>,
}

impl Synthetic {
    /// A matrix of `shape` (measurements, length), and noise of standard deviation `noise`.
    pub fn new(shape: (usize, usize), spikes: usize, noise: f64, seed: u64) -> Result<Self> {
        let (rows, length) = shape;
        limits::LENGTH.check(rows.max(length)).and_then(|()| limits::reserve(rows * length))?;
        if spikes > length {
            return Err(Error::invalid(format!("{spikes} spikes do not fit in a length of {length}")).at(&["spikes"]));
        }
        if !(noise >= 0.0 && noise.is_finite()) {
            return Err(Error::invalid("the noise must be finite, and zero or more").at(&["noise"]));
        }
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut matrix = DMatrix::from_vec(rows, length, zeros(rows * length));
        matrix.as_mut_slice().fill_with(|| rng.sample(StandardNormal));
        let mut measurements = DVector::from_fn(rows, |_, _| noise * rng.sample::<f64, _>(StandardNormal));
        let mut truth = DVector::zeros(length);
        for j in rand::seq::index::sample(&mut rng, length, spikes) {
            truth[j] = if rng.random() { 1.0 } else { -1.0 };
            measurements.axpy(truth[j], &matrix.column(j), 1.0);
        }
        Ok(Self { matrix, truth, measurements })
    }

    /// The problem of recovering the spikes, which reports its error against them.
    pub fn into_problem(self, model: Model) -> Result<Problem> {
        Problem::new(Sensing::dense(self.matrix), self.measurements, model)?.with_truth(self.truth)
    }
}
