//! The names that an expression may use.

use std::cell::Cell;

use indexmap::IndexMap;

use super::{Constants, Expr, Table, Value, names_in};
use crate::error::Result;

#[derive(Clone)]
pub(crate) enum Binding<'g> {
    Value(Expr<'g>),
    Vector(Vec<Expr<'g>>),
    Matrix(Value<'g>),
    Table(Table),
}

impl<'g> Binding<'g> {
    /// A vector if there is a `size`, and otherwise the one entry.
    pub fn of(entries: Vec<Expr<'g>>, size: Option<usize>) -> Self {
        if size.is_some() { Self::Vector(entries) } else { Self::Value(entries[0]) }
    }
}

/// The index of each entry of something that may have a `size`.
pub(crate) fn indices(size: Option<usize>) -> impl Iterator<Item = Option<usize>> {
    (1..=size.unwrap_or(1)).map(move |index| size.map(|_| index))
}

pub(crate) fn entry_name(name: &str, index: Option<usize>) -> String {
    index.map_or_else(|| name.to_owned(), |index| format!("{name}[{index}]"))
}

/// A function of a symbol, such as `initial`. It gives `None` for anything that it does not apply to.
#[derive(Clone, Copy)]
pub(crate) struct Accessor {
    pub name: &'static str,
    pub applies_to: &'static str,
    /// The number of constants that follow the symbol.
    pub constants: usize,
    pub apply: for<'g> fn(Expr<'g>, &[f64]) -> Option<Expr<'g>>,
}

/// One entry of a constant, which expressions read at run time so that it can change.
#[derive(Clone)]
pub(crate) struct Adjustable {
    pub constant: String,
    pub value: f64,
}

#[derive(Clone, Default)]
pub(crate) struct Scope<'g> {
    pub(super) constants: Constants,
    pub(super) names: IndexMap<String, Binding<'g>>,
    pub accessors: &'static [Accessor],
    /// What each uniform stands for.
    pub adjustable: Vec<Adjustable>,
    /// The value of `i`, while an entry of a vector is read.
    pub(super) index: Cell<Option<usize>>,
}

impl<'g> Scope<'g> {
    pub fn new(constants: &Constants) -> Self {
        Self { constants: constants.clone(), ..Self::default() }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.names.contains_key(name) || self.constants.contains(name)
    }

    pub fn bind(&mut self, name: &str, binding: Binding<'g>) {
        self.names.insert(name.to_owned(), binding);
    }

    /// Reads something with `i` set to `index`, if there is one.
    pub fn at_index<T>(&self, index: Option<usize>, read: impl FnOnce() -> T) -> T {
        self.index.set(index);
        let result = read();
        self.index.set(None);
        result
    }

    /// The entries of a vector of this `size`. It is `read` once for each if one of its `texts` mentions `i`.
    pub fn for_each_entry<'t>(
        &self,
        size: Option<usize>,
        mut texts: impl Iterator<Item = &'t str>,
        read: impl Fn() -> Result<Value<'g>>,
    ) -> Result<Vec<Expr<'g>>> {
        if size.is_none() || !texts.any(|text| names_in(text).any(|name| name == "i")) {
            return read()?.spread(size);
        }
        let entry = |(k, index)| match self.at_index(index, &read)? {
            Value::Number(entry) => Ok(entry),
            whole => Ok(whole.spread(size)?[k]),
        };
        indices(size).enumerate().map(entry).collect()
    }

    /// `value` with each adjustable constant as a number, for a place where the number shapes the problem.
    pub fn frozen(&self, value: Expr<'g>) -> Expr<'g> {
        if self.adjustable.is_empty() || value.as_constant().is_some() {
            return value;
        }
        let number = |index: usize| {
            let Adjustable { constant, value } = &self.adjustable[index];
            self.constants.note_use(constant);
            Some(*value)
        };
        value.graph.rewrite_watched(&[value], |roots| roots.iter().map(|root| root.with_uniforms(number)).collect())[0]
    }

    /// The number that `value` is now, if it depends on nothing but constants.
    pub fn present(&self, value: Expr<'g>) -> Option<f64> {
        value.with_uniforms(|index| Some(self.adjustable[index].value)).as_constant()
    }

    pub(super) fn known(&self) -> impl Iterator<Item = &str> {
        self.constants.names().chain(self.names.keys().map(String::as_str))
    }
}
