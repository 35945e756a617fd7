//! Lib.
pub mod control;
mod engine;
mod error;
mod expr;
mod limits;
mod linalg;
pub mod recovery;
pub mod vi;

pub use engine::{Progress, Run, Seconds, Settings, Status, Stop};
pub use error::{Error, ErrorKind, Result};
pub use linalg::LinearOperator;
pub use nalgebra;
pub use nalgebra_sparse;

/// The published methods, and the rules that they and your own are composed of.
pub mod methods {
    pub use crate::engine::published::{Corrector, Inertia, Method, Outer, Parameter, Point, StepRule};
}
