//! Choosing among the variables of a file.

use crate::data::names::choose;
use crate::error::{Error, Result};

/// A variable that is listed, and not yet read.
pub(super) struct Variable<T> {
    pub name: String,
    pub is_numeric: bool,
    pub content: T,
}

/// The variable that `name` picks, or the only one that holds numbers.
pub(super) fn pick<T>(mut variables: Vec<Variable<T>>, name: Option<&str>) -> Result<Variable<T>> {
    if let Some(name) = name
        && variables.iter().any(|variable| variable.name == name && !variable.is_numeric)
    {
        return Err(Error::data(format!("`{name}` is text, a cell array or a structure"))
            .help("save the numbers in it as a variable of their own"));
    }
    variables.retain(|variable| variable.is_numeric && !variable.name.is_empty());
    let names: Vec<String> = variables.iter().map(|variable| variable.name.clone()).collect();
    Ok(variables.swap_remove(choose(&names, name, "variable")?))
}
