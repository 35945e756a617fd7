//! The ends of a convolution.

use serde::{Deserialize, Serialize};

/// What a convolution takes the signal to be beyond its ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Edges {
    /// Zero.
    Zero,
    /// Its mirror image, in which the last sample stands twice.
    Reflect,
    /// Periodic.
    Wrap,
}
