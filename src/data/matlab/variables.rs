//! Choosing among the variables of a file, and inside its structs and cell arrays.

use crate::data::names::choose;
use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sort {
    Numbers,
    /// A struct or a cell array.
    Container,
    Other,
}

/// A variable or a part of one that is listed, and not yet read.
pub(super) struct Variable<T> {
    /// As in MATLAB: `A`, `run.voltage`, `runs(2).voltage` or `traces{3}`.
    pub name: String,
    pub sort: Sort,
    pub content: T,
}

/// The numbers that `name` picks, or the only ones. `open` lists the parts of a container.
pub(super) fn pick<T>(
    mut variables: Vec<Variable<T>>,
    mut name: Option<&str>,
    open: impl Fn(Variable<T>) -> Result<Vec<Variable<T>>>,
) -> Result<Variable<T>> {
    for _ in 0..limits::NESTING.most {
        if let Some(text) =
            variables.iter().find(|variable| Some(&*variable.name) == name && variable.sort == Sort::Other)
        {
            return Err(Error::data(format!(
                "`{}` is text, an object, or something else that cannot be read",
                text.name
            ))
            .help("save the numbers in it as a variable of their own"));
        }
        let has_numbers = variables.iter().any(|variable| variable.sort == Sort::Numbers && !variable.name.is_empty());
        let is_wanted =
            |sort: Sort| sort == Sort::Numbers || (sort == Sort::Container && (name.is_some() || !has_numbers));
        variables.retain(|variable| is_wanted(variable.sort) && !variable.name.is_empty());
        let leads_on = |variable: &Variable<T>| {
            let rest = name.and_then(|name| name.strip_prefix(&variable.name));
            variable.sort == Sort::Container && rest.is_some_and(|rest| rest.starts_with(['.', '(', '{']))
        };
        let chosen = match variables.iter().position(leads_on) {
            Some(outer) => outer,
            None => choose(
                &Vec::from_iter(variables.iter().map(|variable| variable.name.clone())),
                name.take(),
                "variable",
            )?,
        };
        let variable = variables.swap_remove(chosen);
        if variable.sort == Sort::Numbers {
            return Ok(variable);
        }
        variables = open(variable)?;
    }
    Err(Error::limit(format!("its structs are nested more than {} deep", limits::NESTING.most)))
}
