//! Constraints for methods that know only an operator and a projection: the augmented Lagrangian's saddle operator.
//!
//! With ŷ = y + ρ·c(x), cut off at zero for an inequality, it is (∇f + Jᵀŷ, (y − ŷ)/ρ). That is monotone if the
//! problem is convex, and its zeros are the KKT points, so a method needs no outer loop on the multipliers.

use super::{Certificate, Problem};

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

/// ρ, for rows and unknowns of unit scale.
const PENALTY: f64 = 3.0;

/// The variational inequality in (x, y).
pub(crate) struct Saddle<C>(pub C);

impl<C: Constrained> Problem for Saddle<C> {
    fn operator(&mut self, point: &[f64], out: &mut [f64]) {
        let (x, y) = point.split_at(self.0.shape().0);
        let (gradient, shifted) = out.split_at_mut(x.len());
        self.0.constraints(x, shifted);
        for (row, (shifted, y)) in shifted.iter_mut().zip(y).enumerate() {
            let free = y + PENALTY * *shifted;
            *shifted = if free < 0.0 && !self.0.is_equality(row) { 0.0 } else { free };
        }
        self.0.gradient(shifted, gradient);
        shifted.iter_mut().zip(y).for_each(|(shifted, y)| *shifted = (y - *shifted) / PENALTY);
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) {
        let unknowns = self.0.shape().0;
        self.0.project(&mut point[..unknowns]);
    }

    fn certify(&mut self, _: &[f64], _: &[f64]) -> Certificate {
        self.0.certify()
    }
}
