//! The kinds of spec.

use std::fmt;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::values::decode;
use crate::error::{Error, Result};

/// What sort of problem a spec states.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Kind {
    Control,
    Recovery,
    Vi,
    Equilibrium,
}

impl Kind {
    pub const ALL: [Self; 4] = [Self::Control, Self::Recovery, Self::Vi, Self::Equilibrium];

    pub(super) fn of(spec: &Value) -> Result<Self> {
        let names = Self::ALL.map(|kind| kind.to_string());
        let Some(name) = spec["kind"].as_str() else {
            let error = Error::invalid(format!("a spec starts with its `kind`, one of {}", names.join(", ")));
            return Err(error.at(&["kind"]));
        };
        decode(&spec["kind"]).map_err(|_| {
            Error::invalid(format!("unknown kind `{name}`"))
                .suggest(name, names.iter().map(String::as_str))
                .at(&["kind"])
        })
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
