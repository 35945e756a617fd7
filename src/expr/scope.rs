//! The names that an expression may use.

use std::cell::Cell;
use std::sync::Arc;

use indexmap::IndexMap;
use nalgebra::DMatrix;

use super::{Expr, Table};

/// A list is a matrix of one column.
#[derive(Clone)]
pub(crate) enum Constant {
    Number(f64),
    Array(Arc<DMatrix<f64>>),
}

pub(crate) type Constants = Arc<IndexMap<String, Constant>>;

#[derive(Clone)]
pub(crate) enum Binding<'g> {
    Value(Expr<'g>),
    Vector(Vec<Expr<'g>>),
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
    pub apply: for<'g> fn(Expr<'g>) -> Option<Expr<'g>>,
}

/// The constants are shared, so that a scope costs nothing to make however many there are.
#[derive(Clone, Default)]
pub(crate) struct Scope<'g> {
    pub(super) constants: Constants,
    pub(super) names: IndexMap<String, Binding<'g>>,
    pub accessors: &'static [Accessor],
    /// The value of `i`, while an entry of a vector is read.
    pub(super) index: Cell<Option<usize>>,
}

impl<'g> Scope<'g> {
    pub fn new(constants: &Constants) -> Self {
        Self { constants: Arc::clone(constants), ..Self::default() }
    }

    pub fn contains(&self, name: &str) -> bool {
        self.names.contains_key(name) || self.constants.contains_key(name)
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

    pub(super) fn known(&self) -> impl Iterator<Item = &str> {
        self.constants.keys().chain(self.names.keys()).map(String::as_str)
    }
}
