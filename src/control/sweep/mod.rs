//! The structured solve: Newton's system by a Riccati sweep, in time and memory linear in the steps.
//!
//! Going backwards, the cost to go is ½sᵀPs − pᵀs, where s is the change in the shared unknowns and the state. Each
//! row is eliminated first, which adds its Jacobian's square. Then each control is, and at the start each shared
//! unknown. All pivots are positive exactly when the problem is convex along its constraints.

mod dense;
mod store;
mod unrolled;

use std::panic::UnwindSafe;

use super::flow::Flow;
use super::lifted::{Layout, Stage};
use crate::engine::Regularisation;
use crate::error::Result;
use dense::Dense;
use unrolled::Unrolled;

/// A control moves a path constraint of order k by only hᵏ in one step, so inequalities get next to no regularisation.
const PATH_REGULARISATION: f64 = 1e-16;
/// Lets a control that does nothing stay where it is.
const PIVOT_FLOOR: f64 = 1e-12;

/// A path equality adds a huge term to several pivots, and all but the first lose it again. This share of it is put
/// back, so that its rounding error cannot make a linear program look concave.
const CANCELLED: f64 = 4.0 * f64::EPSILON;

pub(super) trait Sweep: Send + Sync + UnwindSafe {
    /// Shares the code, and has workspaces of its own.
    fn duplicate(&self) -> Box<dyn Sweep>;

    /// Whether the problem is a linear program.
    fn is_linear(&self) -> bool;

    /// The numbers that it stores on this layout.
    fn memory(&self, layout: &Layout) -> usize;

    /// Makes room for a layout, and forgets all that earlier linearisations have left.
    fn prepare(&mut self, layout: &Layout, uniforms: &[f64]);

    /// `flows` has an entry for each run.
    fn linearise(&mut self, layout: &Layout, x: &[f64], flows: &mut [Option<Flow>]);

    /// False if the system is not convex along its constraints.
    fn factor(&mut self, layout: &Layout, diagonal: &[f64], regularisation: Regularisation) -> bool;

    /// Overwrites a right-hand side with the solution.
    fn solve(&mut self, layout: &Layout, rhs: &mut [f64]);

    /// From the last factors: for each step that has controls, their derivatives with respect to its state, by rows.
    fn feedback(&mut self, layout: &Layout, controls: usize) -> Vec<f64>;
}

impl Clone for Box<dyn Sweep> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}

/// The dense sweep if the steps are taken by flows, and otherwise the unrolled one.
pub(super) fn sweep_for(stages: &[Stage<'_>], flows: &[Option<Flow>]) -> Result<Box<dyn Sweep>> {
    if flows.iter().any(Option::is_some) {
        Ok(Box::new(Dense::new(stages, flows)?))
    } else {
        Ok(Box::new(Unrolled::new(stages)?))
    }
}
