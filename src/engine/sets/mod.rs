//! Convex sets, each known by its projection.

mod half_space;
mod l1;
mod polyhedron;
mod set;
mod threshold;

pub(crate) use half_space::project_half_space;
pub(crate) use l1::{L1, Level, Shrinker};
pub use set::Set;
pub(crate) use set::{Outline, Row};
