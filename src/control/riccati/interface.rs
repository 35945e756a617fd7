//! What a recursion offers.

use std::panic::UnwindSafe;

use crate::control::integrator::Integrator;
use crate::control::shooting::Layout;
use crate::engine::Regularisation;
use crate::linalg::Rows;

pub(in crate::control) trait Riccati: Send + Sync + UnwindSafe {
    /// Shares the code, and has workspaces of its own.
    fn duplicate(&self) -> Box<dyn Riccati>;

    /// Whether the problem is a linear program.
    fn is_linear(&self) -> bool;

    /// Whether the problem is known to be a convex quadratic program. Call it after [`Self::linearise`].
    fn is_convex(&mut self) -> bool {
        false
    }

    /// The numbers that it stores on this layout.
    fn memory(&self, layout: &Layout) -> usize;

    /// Makes room for a layout, and forgets all that earlier linearisations have left.
    fn prepare(&mut self, layout: &Layout, uniforms: &[f64]);

    /// `integrators` has an entry for each run.
    fn linearise(&mut self, layout: &Layout, x: &[f64], integrators: &mut [Option<Integrator>]);

    /// False if the system is not convex along its constraints.
    fn factor(&mut self, layout: &Layout, diagonal: &[f64], regularisation: Regularisation) -> bool;

    /// These three are those of [`crate::engine::Structured`]. `room` is given only if there may be a working set.
    fn solve(&mut self, layout: &Layout, rhs: &mut [f64], room: Option<[&[f64]; 2]>);

    fn max_working_set(&self, _layout: &Layout) -> usize {
        0
    }

    fn extend_inverse(&mut self, _layout: &Layout, _places: &mut [usize], _known: usize, _inverse: Rows<&mut [f64]>) {}

    /// From the last factors: for each step that has controls, their derivatives with respect to its state, by rows.
    fn feedback(&mut self, layout: &Layout, controls: usize) -> Vec<f64>;
}

impl Clone for Box<dyn Riccati> {
    fn clone(&self) -> Self {
        self.duplicate()
    }
}
