//! The named numbers that expressions may use, and which of them have been used.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use indexmap::IndexMap;
use nalgebra::DMatrix;
use rustc_hash::FxHashSet;

/// A list is a matrix of one column.
#[derive(Clone, PartialEq)]
pub(crate) enum Constant {
    Number(f64),
    Array(Arc<DMatrix<f64>>),
}

impl Constant {
    /// Column by column.
    pub fn entries(&self) -> &[f64] {
        match self {
            Self::Number(value) => std::slice::from_ref(value),
            Self::Array(array) => array.as_slice(),
        }
    }
}

/// A clone costs nothing however many there are, and shares the record of use.
#[derive(Clone, Default)]
pub(crate) struct Constants {
    values: Arc<IndexMap<String, Constant>>,
    /// Those whose value has become part of an expression, and so can no longer change.
    used: Arc<Mutex<FxHashSet<String>>>,
}

impl Constants {
    pub fn define(&mut self, name: &str, value: Constant) {
        Arc::make_mut(&mut self.values).insert(name.to_owned(), value);
    }

    pub fn get(&self, name: &str) -> Option<&Constant> {
        self.values.get(name)
    }

    pub fn contains(&self, name: &str) -> bool {
        self.values.contains_key(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &Constant)> {
        self.values.iter().map(|(name, value)| (name.as_str(), value))
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.values.keys().map(String::as_str)
    }

    /// The same values, of which none counts as used.
    pub fn unused(&self) -> Self {
        Self { values: Arc::clone(&self.values), used: Arc::default() }
    }

    pub fn is_used(&self, name: &str) -> bool {
        self.used().contains(name)
    }

    pub fn use_all(&self) {
        self.names().for_each(|name| self.note_use(name));
    }

    pub(super) fn note_use(&self, name: &str) {
        let mut used = self.used();
        if !used.contains(name) {
            used.insert(name.to_owned());
        }
    }

    fn used(&self) -> MutexGuard<'_, FxHashSet<String>> {
        self.used.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
