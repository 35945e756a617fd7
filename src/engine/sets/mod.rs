//! Projections onto convex sets, and the exact minimum of a quadratic on an ℓ1 set.

mod active_set;
mod half_space;
mod half_spaces;
mod l1;
mod threshold;

pub(super) use active_set::{ActiveSet, Quadratic};
pub(crate) use half_space::project_half_space;
pub(crate) use half_spaces::HalfSpaces;
pub(crate) use l1::{L1, Level, Shrinker, length};
pub(crate) use threshold::{Item, threshold};
