//! The structured solve: Newton's system by a Riccati recursion, in time and memory linear in the steps.
//!
//! Going backwards, the cost to go is ½sᵀPs − pᵀs, where s is the change in the shared unknowns and the state. Each
//! row is eliminated first, which adds its Jacobian's square. Then each control is, and at the start each shared
//! unknown. All pivots are positive exactly when the problem is convex along its constraints.

mod dense;
mod interface;
mod safeguards;
mod store;
mod unrolled;

use super::integrator::Integrator;
use super::shooting::Stage;
use crate::error::Result;
use dense::Dense;
pub(super) use interface::Riccati;
use unrolled::Unrolled;

/// The dense recursion if the steps are taken by integrators, and otherwise the unrolled one.
pub(super) fn riccati_for(stages: &[Stage<'_>], integrators: &[Option<Integrator>]) -> Result<Box<dyn Riccati>> {
    if integrators.iter().any(Option::is_some) {
        Ok(Box::new(Dense::new(stages, integrators)?))
    } else {
        Ok(Box::new(Unrolled::new(stages)?))
    }
}
