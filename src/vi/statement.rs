//! What the user stated.

use super::{Operator, Set};
use crate::engine::Bifunction;

pub(super) struct Statement {
    pub operator: Operator,
    pub set: Set,
    /// A solution must also be a fixed point of this.
    pub map: Option<Operator>,
    pub bifunction: Option<Box<Bifunction>>,
}
