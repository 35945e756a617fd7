//! Problems stated in TOML or JSON.
//!
//! ```
//! use extragrad::spec::Spec;
//!
//! let mut spec = Spec::parse("kind = 'vi'\n[operator]\nmatrix = [[2, 1], [-1, 2]]\noffset = [1, -1]")?;
//! spec.set("solver.method", "tseng")?;
//! assert!(spec.build()?.solve()?.run().status.is_success());
//! # Ok::<(), extragrad::Error>(())
//! ```

mod control;
mod document;
mod inequality;
mod inputs;
mod job;
mod kind;
mod locate;
mod recovery;
mod shelf;
mod shipped;
mod solver;
mod values;

pub use document::Spec;
pub use inputs::Inputs;
pub use job::{Answer, Job, Outcome};
pub(crate) use job::{Evidence, schema};
pub(crate) use kind::Kind;
pub(crate) use shelf::Shelf;
pub(crate) use shipped::{SHIPPED, shipped, shipped_files};
