//! Projections onto convex sets.

mod half_space;
mod half_spaces;
mod l1;
mod threshold;

pub(crate) use half_space::project_half_space;
pub(crate) use half_spaces::HalfSpaces;
pub(crate) use l1::{L1, Level, Shrinker, length};
pub(crate) use threshold::threshold;
