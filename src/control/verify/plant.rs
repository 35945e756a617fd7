//! The continuous system, with what it was made from.

use super::continuous::Continuous;
use super::jacobian::Jacobian;
use crate::control::lower::{Plain, Staged};
use crate::expr::Graph;

/// What a simulation runs on.
pub struct Plant<'a> {
    pub continuous: &'a mut Continuous,
    pub graph: &'a Graph,
    pub staged: &'a Staged,
    pub plain: &'a Plain,
    /// Whether time has run out.
    pub is_cancelled: &'a dyn Fn() -> bool,
}

impl Plant<'_> {
    /// Gives a phase its Jacobian, unless it has one. `None` if that would be too large.
    pub(super) fn differentiate(&mut self, phase: usize) -> Option<()> {
        let Continuous { phases, uniforms, .. } = &mut *self.continuous;
        if phases[phase].jacobian.is_none() {
            phases[phase].jacobian = Some(Jacobian::new(self.graph, self.plain, phase, uniforms)?);
        }
        Some(())
    }
}
