//! The values that an earlier solve found, as parameters of another spec.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use nalgebra::DMatrix;
use serde::Deserialize;

use crate::error::{Error, Result};
use crate::expr::{Constant, entry_name};

/// What is needed of a `result.json`, or of one experiment in it.
#[derive(Deserialize)]
pub(super) struct Saved {
    name: String,
    status: Option<String>,
    #[serde(default)]
    variables: IndexMap<String, Option<f64>>,
    #[serde(default)]
    states: IndexMap<String, Vec<Option<f64>>>,
    #[serde(default)]
    experiments: Vec<Saved>,
}

impl Saved {
    /// `None` if it is some other file.
    pub fn read(path: &Path) -> Option<Self> {
        path.extension().filter(|extension| *extension == "json")?;
        serde_json::from_slice(&std::fs::read(path).ok()?).ok().filter(|saved: &Self| saved.status.is_some())
    }

    pub fn has_failed(&self) -> bool {
        !matches!(self.status.as_deref(), Some("converged" | "completed"))
    }

    /// Of a variable, a vector of them or `initial(x)`. One of an experiment is named as in `s1:volume`.
    pub fn value(&self, name: &str) -> Result<Constant> {
        if let Some((label, name)) = name.rsplit_once(':') {
            let labels = self.experiments.iter().map(|one| one.name.as_str());
            let own = self.experiments.iter().find(|one| one.name == label);
            return own
                .ok_or_else(|| Error::data(format!("it has no experiment `{label}`")).suggest(label, labels))?
                .value(name);
        }
        let state = name
            .strip_prefix("initial(")
            .and_then(|rest| rest.strip_suffix(')'))
            .filter(|_| self.experiments.is_empty());
        let entry = |index| match state {
            Some(state) => *self.states.get(&entry_name(state, index))?.first()?,
            None => *self.variables.get(&entry_name(name, index))?,
        };
        let entries = Vec::from_iter((1..).map_while(|index| entry(Some(index))));
        match entry(None) {
            Some(value) => Ok(Constant::Number(value)),
            None if !entries.is_empty() => Ok(Constant::Array(Arc::new(DMatrix::from_vec(entries.len(), 1, entries)))),
            None => Err(Error::data(format!("it has no value of `{name}`"))
                .help("name a variable after a colon, as in `result.json:decay` or `result.json:EXPERIMENT:volume`")
                .suggest(name, self.variables.keys().map(String::as_str))),
        }
    }
}
