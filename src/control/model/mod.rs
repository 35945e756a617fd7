//! What the user wrote, validated.

mod builder;
mod grid;
mod statement;

pub use builder::Model;
pub use grid::{Grid, Horizon};
pub(super) use statement::{CONTROL, Constraint, Place, STATE, Statement, TIME, Variable};
