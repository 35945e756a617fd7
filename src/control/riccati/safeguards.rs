//! What both recursions add to their diagonals.

/// A control moves a path constraint of order k by only hᵏ in one step, so inequalities get next to no regularisation.
pub(super) const PATH_REGULARISATION: f64 = 1e-16;
/// Lets a control that does nothing stay where it is.
pub(super) const PIVOT_FLOOR: f64 = 1e-12;

/// A path equality adds a huge term to several pivots, and all but the first lose it again. This share of it is put
/// back, so that its rounding error cannot make a linear program look concave.
pub(super) const CANCELLED: f64 = 4.0 * f64::EPSILON;
