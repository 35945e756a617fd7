//! What an optimum on the grid is worth on the continuous system, what can be read off it, and why a search failed.

mod algebraic;
mod arcs;
mod continuous;
mod covariance;
mod diagnosis;
mod explicit;
mod functions;
mod implicit;
mod iteration_matrix;
mod jacobian;
mod node_values;
mod outputs;
mod plant;
mod process;
mod replay;
mod right_hand_side;
mod simulation;
mod spectrum;
mod statistics;
mod stiffness;
mod switching;
#[cfg(test)]
mod tests;
mod verdict;

pub use continuous::Continuous;
pub use diagnosis::Diagnosis;
pub use functions::{Functions, Inputs};
pub use outputs::Outputs;
pub use plant::Plant;
pub use process::{Process, remember};
pub use replay::Comparison;
pub use statistics::Statistics;
pub use stiffness::{is_unstable, stiffness};
pub use switching::refine;
pub use verdict::{DISAGREEMENT, Verdict};
