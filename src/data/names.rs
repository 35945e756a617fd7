//! What follows the colon in `FILE:NAME`: the name of an array or a sheet, and a pick of columns.

use std::path::{Path, PathBuf};

use crate::error::{Error, MAX_NAMES_LISTED, Result};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Wanted {
    Array,
    /// Columns of text are expected, and every column that is read needs a heading.
    Table,
    /// One column as text, if the file has any. Several are joined, as a date and a time of day may be.
    Text,
    /// The same, unless it is one column of numbers.
    Times,
}

/// What is asked of a file.
#[derive(Clone, Copy)]
pub(super) struct Request<'n> {
    pub name: Option<&'n str>,
    pub wanted: Wanted,
}

/// The file and the name in `FILE:NAME`. Either may have colons of its own, so the file system decides.
pub(crate) fn split(source: &Path) -> (PathBuf, Option<String>) {
    let Some(text) = source.to_str().filter(|_| !source.exists()) else { return (source.to_owned(), None) };
    let colons = || text.match_indices(':').map(|(at, _)| at);
    let existing = colons().find(|&at| Path::new(&text[..at]).is_file());
    // If there is no such file, the error should name the one that was most likely meant.
    let likely = || colons().find(|&at| Path::new(&text[..at]).extension().is_some());
    match existing.or_else(likely) {
        Some(at) => (PathBuf::from(&text[..at]), Some(text[at + 1..].to_owned())),
        None => (source.to_owned(), None),
    }
}

/// The array and the columns or channels in `ARRAY:PICK`.
pub(super) fn split_name(name: Option<&str>) -> (Option<&str>, Option<&str>) {
    match name.and_then(|name| name.split_once(':')) {
        Some((array, pick)) => (Some(array), Some(pick)),
        None => (name, None),
    }
}

/// The position of the entry that `name` picks, or of the only one.
pub(super) fn choose(names: &[String], name: Option<&str>, what: &str) -> Result<usize> {
    let known = names.iter().map(String::as_str);
    match (name, names.len()) {
        (Some(name), _) => known
            .clone()
            .position(|known| known == name)
            .ok_or_else(|| Error::data(format!("it has no {what} `{name}`")).suggest(name, known)),
        (None, 0) => Err(Error::data(format!("it holds no {what} of numbers"))),
        (None, 1) => Ok(0),
        (None, count) => {
            let error =
                Error::data(format!("it holds {count} {what}s: {}", names[..count.min(MAX_NAMES_LISTED)].join(", ")));
            Err(error.help(format!("name one after a colon, as in `FILE:{}`", names[0])))
        }
    }
}

/// The columns that `a,b` or `a..d` picks, by any of some rows of headings, or by number from 1.
pub(super) fn select(selection: &str, headings: &[Vec<String>], width: usize) -> Result<Vec<usize>> {
    let find = |name: &str| find_column(name.trim(), headings, width);
    // A heading may have commas or dots of its own.
    if let Ok(column) = find(selection) {
        return Ok(vec![column]);
    }
    let mut chosen = Vec::new();
    for part in selection.split(',') {
        let (first, last) = part.split_once("..").unwrap_or((part, part));
        let (first, last) = (find(first)?, find(last)?);
        chosen.extend(first.min(last)..=first.max(last));
    }
    Ok(chosen)
}

/// By its exact heading, or else by its heading in any case, or else by its number.
fn find_column(name: &str, headings: &[Vec<String>], width: usize) -> Result<usize> {
    let mut found = columns_headed(headings, |heading| heading == name);
    if found.is_empty() {
        found = columns_headed(headings, |heading| heading.to_lowercase() == name.to_lowercase());
    }
    match (&found[..], name.parse::<usize>()) {
        (&[column], _) => Ok(column),
        ([], Ok(number)) if (1..=width).contains(&number) => Ok(number - 1),
        ([], _) => Err(Error::data(format!("it has no column `{name}`"))
            .help(format!("its columns are numbered from 1 to {width}"))
            .suggest(name, headings.iter().flatten().map(String::as_str))),
        (several, _) => {
            Err(Error::data(format!("{} columns are headed `{name}`", several.len())).help("pick one by its number"))
        }
    }
}

/// The rows of `headings` have one length.
fn columns_headed(headings: &[Vec<String>], is_wanted: impl Fn(&str) -> bool) -> Vec<usize> {
    let width = headings.first().map_or(0, Vec::len);
    (0..width).filter(|&j| headings.iter().any(|row| is_wanted(&row[j]))).collect()
}
