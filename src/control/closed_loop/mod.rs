//! Model predictive control: a controller, and a loop around it with a plant and an estimator.

mod arrival;
mod controller;
mod data;
mod estimator;
mod receding;
mod record;
mod simulation;

pub use controller::Controller;
pub use simulation::{ClosedLoop, Loop};
