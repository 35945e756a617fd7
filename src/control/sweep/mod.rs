//! The structured solve: Newton's system by a Riccati sweep, in time and memory linear in the steps.
//!
//! Going backwards, the cost to go is ½sᵀPs − pᵀs, where s is the change in the shared unknowns and the state. Each
//! row is eliminated first, which adds its Jacobian's square. Then each control is, and at the start each shared
//! unknown. All pivots are positive exactly when the problem is convex along its constraints.

mod dense;
mod interface;
mod safeguards;
mod store;
mod unrolled;

use super::flow::Flow;
use super::lifted::Stage;
use crate::error::Result;
use dense::Dense;
pub(super) use interface::Sweep;
use unrolled::Unrolled;

/// The dense sweep if the steps are taken by flows, and otherwise the unrolled one.
pub(super) fn sweep_for(stages: &[Stage<'_>], flows: &[Option<Flow>]) -> Result<Box<dyn Sweep>> {
    if flows.iter().any(Option::is_some) {
        Ok(Box::new(Dense::new(stages, flows)?))
    } else {
        Ok(Box::new(Unrolled::new(stages)?))
    }
}
