//! Which columns of a table are read.

use super::cell::{Cell, Kind};
use super::columns::Table;
use super::head::Head;
use super::spread;
use crate::data::array::select;
use crate::data::{Doubt, Request};
use crate::error::{Error, Result};

/// Headings of a column that may only count the rows.
const COUNTERS: [&str; 8] = ["id", "index", "idx", "row", "x", "no", "nr", "obs"];

#[derive(Default)]
pub(super) struct Choice {
    pub columns: Vec<usize>,
    /// The names of the columns that were left out unasked, but for row labels and empty margins.
    pub skipped: Vec<String>,
    pub has_index: bool,
}

/// Its heading, or else its number from 1.
pub(super) fn name(head: &Head, column: usize) -> String {
    head.names.get(column).filter(|name| !name.is_empty()).cloned().unwrap_or_else(|| (column + 1).to_string())
}

impl Choice {
    pub fn make(table: &Table, head: &Head, body: &[usize], request: Request, doubts: &mut Vec<Doubt>) -> Result<Self> {
        let width = table.width();
        if let Some(selection) = request.name {
            let columns = select(selection, &head.headings, width)?;
            let by_number = select(selection, &[], width).ok();
            if by_number.is_some_and(|by_number| by_number != columns) {
                doubts.push(Doubt::PickedByHeading { selection: selection.to_owned() });
            }
            return Ok(Self { columns, ..Self::default() });
        }
        // A separator at the edge of every line starts no column, and neither does a title beside the table.
        let is_margin = |j: usize| {
            let is_empty = |&row: &usize| table.source.cells(row).get(j).is_none_or(|cell| cell.is_empty());
            table.kinds[j] == Kind::Empty
                && head.names.get(j).is_none_or(String::is_empty)
                && spread(body).iter().all(is_empty)
        };
        // In a single row with gaps, an empty cell at either end is a gap too.
        let is_lone_row = body.len() == 1 && head.names.is_empty() && table.source.separator().is_some();
        let keeps_margins = is_lone_row && table.kinds[..width - 1].contains(&Kind::Empty);
        let has_index = head.has_index() && !is_margin(0);
        let mut inside = (usize::from(has_index)..width).filter(|&j| keeps_margins || !is_margin(j));
        let left = inside.next().unwrap_or(0);
        let right = inside.next_back().unwrap_or(left);
        let is_read = |&j: &usize| table.kinds[j] == Kind::Number || table.kinds[j] == Kind::Empty && !request.is_table;
        let (columns, skipped): (Vec<usize>, Vec<usize>) = (left..=right).partition(is_read);
        if columns.is_empty() {
            return Err(Error::data("it holds no column of numbers"));
        }

        // Whoever asks for a table expects text to be left out, but not amounts such as `12%`.
        let has_amounts =
            |&j: &usize| spread(body).iter().any(|&row| table.source.cells(row).get(j).is_some_and(is_amount));
        let doubted: Vec<String> =
            skipped.iter().filter(|j| !request.is_table || has_amounts(j)).map(|&j| name(head, j)).collect();
        if !doubted.is_empty() {
            doubts.push(Doubt::TextColumns { names: doubted });
        }
        let heading = name(head, 0);
        if has_index && head.is_index_guessed {
            doubts.push(Doubt::SkippedRowNumbers);
        } else if request.is_table
            && columns[0] == 0
            && COUNTERS.contains(&heading.to_lowercase().as_str())
            && body.len() > 2
            && table.counts(body)
        {
            doubts.push(Doubt::RowNumbers { heading });
        }
        Ok(Self { columns, skipped: skipped.into_iter().map(|j| name(head, j)).collect(), has_index })
    }
}

/// Whether it is a number, perhaps with a unit or a currency.
fn is_amount(cell: &Cell) -> bool {
    let figures = cell.text().map(|text| {
        text.trim_start_matches(['$', '€', '£', '¥', '<', '>', '(', ' '])
            .trim_end_matches(|c: char| !c.is_ascii_digit())
    });
    figures.map_or(cell.kind(), Kind::of) == Kind::Number
}
