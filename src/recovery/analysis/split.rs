//! The objective as primal-dual splitting sees it. The dual is p, and then u if there is an operator
//! that has no exact step.

use super::objective::{Dual, Figures, Objective};
use crate::engine::{Certificate, Split};
use crate::linalg::{update, vectorised};

/// The share of the dual step that goes to p when there is a u too.
const SHARE_OF_NORM: f64 = 0.85;

/// The units in which p and u are stored, which give the whole map a norm of at most 1.
pub struct Units {
    pub of_p: f64,
    pub of_u: f64,
}

pub fn units(objective: &Objective) -> Units {
    let bound = objective.norm.blocks.bound;
    match objective.dualised() {
        Some(operator) => {
            Units { of_p: SHARE_OF_NORM.sqrt() / bound, of_u: (1.0 - SHARE_OF_NORM).sqrt() / operator.bound }
        }
        None => Units { of_p: 1.0 / bound, of_u: 0.0 },
    }
}

pub fn dual<'a>(objective: &Objective, stored: &'a [f64]) -> Dual<'a> {
    let (p, u) = stored.split_at(objective.norm.blocks.size());
    let units = units(objective);
    Dual { p, unit_of_p: units.of_p, u, unit_of_u: units.of_u }
}

pub struct Splitter<'a> {
    pub objective: &'a mut Objective,
    /// Of the point that the engine returns: the one with the least residual, unless it `keeps_last`.
    pub figures: Option<Figures>,
    pub keeps_last: bool,
}

impl Split for Splitter<'_> {
    fn descend(&mut self, step: f64, relaxation: f64, stored: &[f64], x: &mut [f64], leading: &mut [f64]) {
        let Dual { p, unit_of_p, u, unit_of_u } = dual(self.objective, stored);
        let Objective { norm, operator, measurements, ridge, .. } = &mut *self.objective;
        if let Some(spectral) = operator.as_mut().and_then(|operator| operator.spectral.as_mut()) {
            norm.synthesise(p, leading);
            return spectral.descend(step, relaxation, unit_of_p, x, leading);
        }
        let is_sampled = operator.is_none();
        // The samples themselves, or else Aᵀu.
        let data = match operator {
            Some(operator) => {
                operator.inner.apply_adjoint(u, &mut operator.pull);
                &operator.pull[..]
            }
            None => &measurements[..],
        };
        let (of_p, of_u) = (step * unit_of_p, step * unit_of_u);
        let if_free = 1.0 / (1.0 + step * *ridge);
        let if_known = 1.0 / (1.0 + step * (*ridge + 1.0));
        norm.synthesise_with(p, leading, x, |first, forces, x| {
            vectorised(
                #[inline(always)]
                move || {
                    for ((force, x), &datum) in forces.iter_mut().zip(x).zip(&data[first..]) {
                        let moved = *x - of_p * *force;
                        let sampled = if datum.is_nan() { moved * if_free } else { (moved + step * datum) * if_known };
                        let change = if is_sampled { sampled } else { (moved - of_u * datum) * if_free } - *x;
                        *force = *x + 2.0 * change;
                        *x += relaxation * change;
                    }
                },
            );
            0.0
        });
    }

    fn ascend(&mut self, step: f64, relaxation: f64, leading: &[f64], stored: &mut [f64]) {
        let Units { of_p: unit_of_p, of_u: unit_of_u } = units(self.objective);
        let Objective { norm, operator, measurements, penalty, .. } = &mut *self.objective;
        let (p, u) = stored.split_at_mut(norm.blocks.size());
        norm.ascend(step * unit_of_p, relaxation, *penalty / unit_of_p, leading, p);
        if let Some(operator) = operator.as_mut().filter(|_| !u.is_empty()) {
            operator.set_residual(leading, measurements);
            let gain = step * unit_of_u;
            let damping = 1.0 / (1.0 + step * unit_of_u * unit_of_u);
            update(u, [&operator.residual], |u, [residual]| u + relaxation * ((u + gain * residual) * damping - u));
        }
    }

    fn certify(&mut self, x: &[f64], stored: &[f64], spare: &mut [f64]) -> Certificate {
        let figures = self.objective.judge(x, dual(self.objective, stored), spare);
        let certificate = figures.certificate();
        let is_better = self.figures.is_none_or(|best| certificate.residual < best.certificate().residual);
        if is_better || (self.keeps_last && certificate.residual.is_finite()) {
            self.figures = Some(figures);
        }
        certificate
    }
}
