//! From what the user wrote to the staged form.
//!
//! First each feature is rewritten in continuous time, to the plain form. Then that is cut into steps.

mod constraints;
mod fit;
mod plain;
mod staged;
mod steps;
mod unknowns;

pub use fit::node_at;
pub use plain::Plain;
pub use staged::{CONTROLS, Duration, Kink, Role, Run, SHARED, STATES, Span, Staged, Unknown};
pub use steps::{INSIDE, cut_into_steps};
