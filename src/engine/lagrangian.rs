//! Constraints for methods that know only an operator and a projection: the augmented Lagrangian's saddle operator.
//!
//! With ŷ = y + ρ·c(x), cut off at zero for an inequality, it is (∇f + Jᵀŷ, (y − ŷ)/ρ). That is monotone if the
//! problem is convex, and its zeros are the KKT points, so a method needs no outer loop on the multipliers.

use super::{Certificate, Problem, lipschitz};
use crate::linalg::update;

/// Minimise f(x) on a set, subject to rows c(x) ≤ 0 or c(x) = 0.
pub(crate) trait Constrained {
    /// The numbers of unknowns and of rows.
    fn shape(&self) -> (usize, usize);

    fn is_equality(&self, row: usize) -> bool;

    fn constraints(&mut self, x: &[f64], out: &mut [f64]);

    /// Overwrites `out` with ∇f + Jᵀ·`multipliers`, at the last point given to `constraints`.
    fn gradient(&mut self, multipliers: &[f64], out: &mut [f64]);

    fn project(&self, x: &mut [f64]);

    /// Judges the point and multipliers of the last `gradient`.
    fn certify(&mut self) -> Certificate;
}

/// The least ρ for rows of unit scale, and how many times harder than the objective the constraints pull.
const EMPHASIS: f64 = 3.0;
/// A weight on the constraints beside which the objective is negligible.
const DOMINANT: f64 = 1e6;

/// The variational inequality in (x, y/σ).
pub(crate) struct Saddle<C> {
    pub inner: C,
    /// ρ.
    penalty: f64,
    /// σ.
    unit: f64,
}

impl<C: Constrained> Saddle<C> {
    /// Chooses ρ and σ so that all blocks of the operator change alike around `start`, whose multipliers it rescales.
    pub fn new(mut inner: C, start: &mut [f64]) -> Self {
        let (unknowns, rows) = inner.shape();
        if rows == 0 {
            return Self { inner, penalty: 1.0, unit: 1.0 };
        }
        let (x, y) = start.split_at_mut(unknowns);
        let mut first = y.to_vec();
        let mut change = y.to_vec();
        let mut value = x.to_vec();
        inner.constraints(x, &mut first);
        // The slope of ∇f + weight·Jᵀ(c − c₀).
        let mut slope_with = |weight: f64| {
            let mut gradient = |x: &[f64], out: &mut [f64]| {
                inner.constraints(x, &mut change);
                update(&mut change, [&first], |now, [first]| weight * (now - first));
                inner.gradient(&change, out);
            };
            gradient(x, &mut value);
            lipschitz::estimate(gradient, x, &value)
        };
        let of_objective = slope_with(0.0);
        // About ‖J‖².
        let square = slope_with(DOMINANT) / DOMINANT;
        let penalty = EMPHASIS * (of_objective / square).max(1.0);
        let unit = penalty * square.sqrt();
        update(y, [], |y, []| y / unit);
        Self { inner, penalty, unit }
    }
}

impl<C: Constrained> Problem for Saddle<C> {
    fn operator(&mut self, point: &[f64], out: &mut [f64]) {
        let Self { penalty, unit, .. } = *self;
        let (unknowns, _) = self.inner.shape();
        let (x, y) = point.split_at(unknowns);
        let (gradient, shifted) = out.split_at_mut(x.len());
        self.inner.constraints(x, shifted);
        for (row, (shifted, y)) in shifted.iter_mut().zip(y).enumerate() {
            let free = unit * y + penalty * *shifted;
            *shifted = if free < 0.0 && !self.inner.is_equality(row) { 0.0 } else { free };
        }
        self.inner.gradient(shifted, gradient);
        update(shifted, [y], |shifted, [y]| unit * (unit * y - shifted) / penalty);
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) {
        let (unknowns, _) = self.inner.shape();
        self.inner.project(&mut point[..unknowns]);
    }

    fn certify(&mut self, _: &[f64], _: &[f64]) -> Certificate {
        self.inner.certify()
    }
}
