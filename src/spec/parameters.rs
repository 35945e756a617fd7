//! The `[parameters]` of a built spec, and which of them may still change.

use std::sync::Arc;

use indexmap::IndexMap;
use nalgebra::DMatrix;
use serde_json::Value;

use super::context::Context;
use super::values::{Parameter, Term};
use crate::error::{Error, Result};
use crate::expr::{Constant, Constants};

/// A matrix or a longer list is data, whose zeros and patterns the compiled code should know.
const LONGEST_ADJUSTABLE: usize = 1000;

/// The constants that an adjustable control problem reads at run time, in the order of its uniforms.
pub(super) fn adjustable(constants: &Constants) -> impl Iterator<Item = (&str, &Constant)> {
    constants.iter().filter(|(_, constant)| match constant {
        Constant::Number(_) => true,
        Constant::Array(array) => array.ncols() == 1 && array.len() <= LONGEST_ADJUSTABLE,
    })
}

pub(super) struct Parameters {
    /// As the problem was built. It knows which values became part of it.
    built: Constants,
    current: Constants,
    /// Those that are written as expressions, and so follow the earlier ones.
    formulas: IndexMap<String, Parameter>,
}

impl Parameters {
    pub fn new(mut definitions: IndexMap<String, Parameter>, built: Constants) -> Self {
        definitions.retain(|_, definition| match definition {
            Parameter::Number(term) => matches!(term, Term::Text(_)),
            Parameter::List(entries) => entries.iter().any(has_text),
            Parameter::File { .. } => false,
        });
        Self { current: built.unused(), built, formulas: definitions }
    }

    pub fn is_number(&self, name: &str) -> bool {
        matches!(self.current.get(name), Some(Constant::Number(_)))
    }

    pub fn adjustable_entries(&self) -> impl Iterator<Item = f64> {
        adjustable(&self.current).flat_map(|(_, constant)| constant.entries().iter().copied())
    }

    /// Makes all the changes, or none.
    pub fn set(&mut self, changes: &[(&str, &[f64])]) -> Result<()> {
        let is_given = |name: &str| changes.iter().any(|(changed, _)| *changed == name);
        let mut context = Context::default();
        context.constants = self.current.clone();
        for (name, entries) in changes {
            context.constants.define(name, self.in_place_of(name, entries)?);
        }
        for (name, formula) in self.formulas.iter().filter(|(name, _)| !is_given(name)) {
            context.define_one(name, formula, &["parameters", name])?;
        }
        for ((name, new), (_, old)) in context.constants.iter().zip(self.current.iter()) {
            let may_differ = is_given(name) || self.formulas.contains_key(name);
            if may_differ && new != old && self.built.is_used(name) {
                let error =
                    Error::invalid(format!("`{name}` cannot change, since its value is built into the problem"));
                return Err(error.help("set it in the spec, and build that again"));
            }
        }
        self.current = context.constants;
        self.formulas.retain(|name, _| !is_given(name));
        Ok(())
    }

    /// A constant of the same shape as the one of this name.
    fn in_place_of(&self, name: &str, entries: &[f64]) -> Result<Constant> {
        let Some(old) = self.current.get(name) else {
            return Err(Error::invalid(format!("unknown parameter `{name}`")).suggest(name, self.current.names()));
        };
        let count = old.entries().len();
        match old {
            Constant::Array(array) if array.ncols() > 1 => {
                Err(Error::invalid(format!("`{name}` is a matrix, and only numbers and lists can change")))
            }
            _ if entries.len() != count || entries.iter().any(|entry| !entry.is_finite()) => {
                Err(Error::invalid(format!("`{name}` needs {count} finite value(s), not {entries:?}")))
            }
            Constant::Number(_) => Ok(Constant::Number(entries[0])),
            Constant::Array(_) => Ok(Constant::Array(Arc::new(DMatrix::from_column_slice(count, 1, entries)))),
        }
    }
}

fn has_text(entry: &Value) -> bool {
    entry.is_string() || entry.as_array().is_some_and(|entries| entries.iter().any(has_text))
}
