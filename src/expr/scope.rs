//! The names that an expression may use.

use std::cell::Cell;

use indexmap::IndexMap;

use super::graph::Node;
use super::{Constants, Expr, Reading, Table};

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

    /// `value` with each adjustable constant as a number, for a place where the number shapes the problem.
    pub fn frozen(&self, value: Expr<'g>) -> Expr<'g> {
        if self.adjustable.is_empty() || value.as_constant().is_some() {
            return value;
        }
        let graph = value.graph;
        let freeze = |root: Expr<'g>| {
            let number = |_, node| {
                let Node::Uniform(index) = node else { return None };
                let Adjustable { constant, value } = &self.adjustable[index as usize];
                self.constants.note_use(constant);
                Some(graph.constant(*value))
            };
            graph.rewrite(&[root], number)[0]
        };
        let frozen = freeze(value);
        if frozen.id != value.id {
            // The tables under it have new nodes, whose range has to be watched too.
            for reading in graph.readings(&[value]) {
                let [value, input] = [reading.value, reading.input].map(|id| freeze(graph.at(id)).id);
                graph.note(Reading { value, input, ..reading });
            }
        }
        frozen
    }

    pub(super) fn known(&self) -> impl Iterator<Item = &str> {
        self.constants.names().chain(self.names.keys().map(String::as_str))
    }
}
