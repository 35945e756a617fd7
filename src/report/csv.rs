//! Writing CSV.

use std::io::{self, Write};

use serde::Serialize;

use super::text::printable;

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
pub(crate) fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    format!("{}{}", if is_formula { "'" } else { "" }, printable(cell))
}

pub(crate) fn write_csv<'h>(
    out: &mut dyn Write,
    headings: impl IntoIterator<Item = &'h str>,
    rows: impl IntoIterator<Item: Serialize>,
) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    writer.write_record(headings.into_iter().map(as_text))?;
    for row in rows {
        writer.serialize(row)?;
    }
    writer.flush()
}

/// One row of some columns.
struct Row<'a> {
    columns: &'a [&'a [f64]],
    index: usize,
}

impl Serialize for Row<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.columns.iter().map(|column| column[self.index]))
    }
}

/// As many rows as the shortest column has.
pub(super) fn write_columns<'h>(
    out: &mut dyn Write,
    headings: impl IntoIterator<Item = &'h str>,
    columns: &[&[f64]],
) -> io::Result<()> {
    let rows = columns.iter().map(|column| column.len()).min().unwrap_or(0);
    write_csv(out, headings, (0..rows).map(|index| Row { columns, index }))
}

/// Each value with its name, or else its position.
pub(super) fn write_list(out: &mut dyn Write, heading: &str, names: &[String], values: &[f64]) -> io::Result<()> {
    match names {
        [] => write_csv(out, ["index", heading], values.iter().enumerate()),
        _ => write_csv(out, ["name", heading], names.iter().map(|name| as_text(name)).zip(values)),
    }
}
