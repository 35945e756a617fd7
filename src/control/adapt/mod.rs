//! From one mesh to a better one. `refinement` makes the decisions, and the other modules are its tools.

mod counts;
mod errors;
mod jumps;
mod placement;
mod refinement;

pub use jumps::Signals;
pub use refinement::{Outcome, Refinement};
