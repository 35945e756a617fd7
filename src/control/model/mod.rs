//! What the user wrote, validated.

mod algebraic;
mod builder;
mod discrete;
mod grid;
mod statement;
mod validation;

pub(crate) use builder::ACCESSORS;
pub use builder::Model;
pub use grid::{Grid, Horizon};
pub(super) use statement::{
    Beginning, CONTROL, Constraint, Definition, FINAL, Freedom, Integral, NODE, NOW, Part, Phase, Place, Purpose,
    Quantity, RATE, START, STATE, Sensor, Statement, TIME, VARIABLE,
};
pub(crate) use statement::{Key, Measurement};
pub(super) use validation::{crossed, key_of};
