//! The arrays that a study has read, so that its many runs read each file once.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use crate::data::Array;
use crate::error::Result;

/// Each run takes a copy, so the shelf keeps no more than this many numbers.
const MOST_NUMBERS: usize = 1 << 25;

#[derive(Clone, Default)]
pub(crate) struct Shelf(Arc<Mutex<Vec<Entry>>>);

struct Entry {
    source: PathBuf,
    is_table: bool,
    array: Array,
}

impl Shelf {
    /// Other threads wait while one reads, since they are likely to want the same file.
    pub(super) fn get(&self, source: &Path, is_table: bool, read: impl FnOnce() -> Result<Array>) -> Result<Array> {
        let mut entries = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(entry) = entries.iter().find(|entry| entry.source == source && entry.is_table == is_table) {
            return Ok(entry.array.clone());
        }
        let array = read()?;
        if entries.iter().map(|entry| &entry.array).chain([&array]).map(Array::stored).sum::<usize>() <= MOST_NUMBERS {
            entries.push(Entry { source: source.to_owned(), is_table, array: array.clone() });
        }
        Ok(array)
    }
}
