//! What an optimum on the grid is worth on the continuous system, what can be read off it, and why a search failed.

mod arcs;
mod continuous;
mod course;
mod diagnosis;
mod outputs;
mod replay;
mod simulation;
mod statistics;
mod switching;

pub use continuous::Continuous;
pub use diagnosis::Diagnosis;
pub use outputs::Outputs;
pub use replay::Comparison;
pub use simulation::Plant;
pub use statistics::standard_errors;
pub use switching::refine;
