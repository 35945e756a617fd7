//! Many solves at once: methods side by side, a grid of runs, and the papers' tables.

pub(crate) mod compare;
mod median;
pub(crate) mod reproduce;
mod shared;
pub(crate) mod sweep;

pub(crate) use shared::Shared;
