//! What an optimum on the grid is worth on the continuous system, and why a search failed.

mod arcs;
mod continuous;
mod diagnosis;
mod replay;
mod simulation;
mod switching;

pub use continuous::Continuous;
pub use diagnosis::Diagnosis;
pub use replay::Comparison;
pub use simulation::Plant;
pub use switching::refine;
