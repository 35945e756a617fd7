//! The arrival cost of a moving-horizon estimator: what the samples before its window say of the window's first node.
//!
//! It is a Gaussian, which an extended Kalman filter moves on along the estimator's own trajectory.
//!
//! **Citation.** P. Kühl, M. Diehl, T. Kraus, J. Schlöder and H. Bock, Comput. Chem. Eng. 35 (2011).

use nalgebra::{DMatrix, DVector};

/// Of the differences, and added to the covariance so that rounding leaves it positive. Both are shares of the sizes.
const STEP: f64 = 1e-5;
const JITTER: f64 = 1e-14;

/// Of the states and then the estimated parameters, each divided by its size.
pub(super) struct Arrival {
    pub mean: DVector<f64>,
    covariance: DMatrix<f64>,
}

impl Arrival {
    /// Each entry is uncertain by its own size.
    pub fn new(mean: DVector<f64>) -> Self {
        Self { covariance: DMatrix::identity(mean.len(), mean.len()), mean }
    }

    /// The lower triangle S for which the cost is ‖S(z − mean)‖².
    pub fn root_of_information(&self) -> DMatrix<f64> {
        let identity = DMatrix::identity(self.mean.len(), self.mean.len());
        let factor = (&self.covariance + JITTER * &identity).cholesky();
        factor.and_then(|factor| factor.l().solve_lower_triangular(&identity)).unwrap_or(identity)
    }

    /// Moves on by one node. `step` takes the first node and then the disturbances, whose deviation is one. It gives
    /// the next node and then the residuals of its measurements, whose deviation is one too. It is linearised `at` the
    /// estimate. Each entry also wanders by its `drift`.
    pub fn advance(
        &mut self,
        at: &DVector<f64>,
        drift: &DVector<f64>,
        mut step: impl FnMut(&DVector<f64>) -> DVector<f64>,
    ) {
        let (size, centre) = (self.mean.len(), step(at));
        let column = |k: usize| {
            let change = DVector::from_fn(at.len(), |j, _| if j == k { STEP } else { 0.0 });
            (step(&(at + &change)) - step(&(at - &change))) / (2.0 * STEP)
        };
        let jacobian = DMatrix::from_columns(&Vec::from_iter((0..at.len()).map(column)));
        let mut inputs = DMatrix::identity(at.len(), at.len());
        inputs.view_mut((0, 0), (size, size)).copy_from(&self.covariance);
        let mean = &centre + &jacobian * (self.mean.clone().resize_vertically(at.len(), 0.0) - at);
        let joint = &jacobian * inputs * jacobian.transpose();

        let count = centre.len() - size;
        let cross = joint.view((size, 0), (count, size));
        let of_residuals = joint.view((size, size), (count, count)) + DMatrix::identity(count, count);
        let Some(gain) = of_residuals.cholesky().map(|factor| factor.solve(&cross).transpose()) else { return };
        let covariance = joint.view((0, 0), (size, size)) - &gain * cross;
        let mean = mean.rows(0, size) - &gain * mean.rows(size, count);
        if mean.iter().chain(&covariance).all(|entry| entry.is_finite()) {
            self.covariance =
                0.5 * (&covariance + covariance.transpose()) + DMatrix::from_diagonal(&drift.map(|x| x * x));
            self.mean = mean;
        }
    }
}
