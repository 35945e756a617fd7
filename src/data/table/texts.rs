//! Columns as text, for labels and timestamps.

use super::source::{Role, Source};
use crate::data::array::Array;
use crate::data::names::select;
use crate::error::{Error, Result};

/// `rows` is not empty. An empty line between them counts as a row, as it does for a column of numbers.
pub(super) fn read(source: &dyn Source, rows: &[usize], columns: &[usize]) -> Array {
    let text = |row: usize| {
        let cells = if source.role(row) == Role::Blank { Vec::new() } else { source.cells(row) };
        let parts = Vec::from_iter(columns.iter().filter_map(|&j| Some(cells.get(j)?.shown())));
        (source.place(row), parts.join(" ").trim().to_owned())
    };
    let lines = (rows[0]..=rows[rows.len() - 1]).filter(|&row| source.role(row) != Role::Comment);
    Array::of_texts(lines.map(text).collect())
}

/// Of a table that has nothing else. Its first row is headings if it has no digit.
pub(super) fn without_numbers(source: &dyn Source, selection: Option<&str>) -> Result<Array> {
    let content = Vec::from_iter((0..source.rows()).filter(|&row| source.role(row) == Role::Content));
    let first = Vec::from_iter(content.first().into_iter().flat_map(|&row| source.cells(row)).map(|cell| cell.shown()));
    let is_headed = !first.iter().any(|cell| cell.contains(|c: char| c.is_ascii_digit()));
    let Some(rows @ [_, ..]) = content.get(usize::from(is_headed)..) else {
        return Err(Error::data("it holds no rows"));
    };
    let (width, headings) = (first.len(), Vec::from_iter(is_headed.then_some(first)));
    let columns = selection.map_or(Ok((0..width).collect()), |selection| select(selection, &headings, width))?;
    Ok(read(source, rows, &columns))
}
