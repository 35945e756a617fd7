//! Expressions: parsed or built in Rust, differentiated symbolically, and compiled to kernels.

mod arithmetic;
mod derive;
mod elementary;
mod formula;
mod graph;
mod jit;
mod kernel;
mod kinks;
mod lanes;
mod offsets;
mod operation;
mod parse;
mod tape;
#[cfg(test)]
mod tests;

pub(crate) use formula::Formula;
pub use graph::Expr;
pub(crate) use graph::{Graph, Id};
pub(crate) use kernel::{Buffer, Kernel};
pub(crate) use offsets::Shifted;
pub(crate) use parse::{Relation, Scope, check_name, names_in, parse, parse_relation};
pub(crate) use tape::Output;
