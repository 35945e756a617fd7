//! Excel workbooks. A sheet becomes lines of text, so that titles, headings and gaps mean what they do in a CSV file.

use std::io::{Read, Seek};

use calamine::{DataRef, Reader, Xlsx};
use zip::ZipArchive;

use super::binary::damaged;
use super::{Array, choose, table};
use crate::error::Result;
use crate::limits;

/// `name` is `SHEET`, `SHEET:COLUMNS`, or `COLUMNS` if one sheet alone has numbers.
pub(super) fn read(archive: ZipArchive<impl Read + Seek>, name: Option<&str>) -> Result<Array> {
    limits::STREAM_BYTES.check(archive.decompressed_size().unwrap_or(0).try_into().unwrap_or(usize::MAX))?;
    let mut book = Xlsx::new(archive.into_inner()).map_err(damaged)?;
    let (mut names, mut texts) = (Vec::new(), Vec::new());
    for sheet in book.sheet_names() {
        if let Some(text) = sheet_text(&mut book, &sheet)? {
            names.push(sheet);
            texts.push(text);
        }
    }
    let (sheet, columns) = match name.map(|name| name.split_once(':').ok_or(name)) {
        Some(Ok((sheet, columns))) => (Some(sheet), Some(columns)),
        Some(Err(name)) if names.len() == 1 && names[0] != name => (None, Some(name)),
        _ => (name, None),
    };
    let chosen = choose(&names, sheet, "sheet")?;
    let mut array =
        table::read(&texts[chosen], columns).map_err(|error| error.about(format!("sheet `{}`", names[chosen])))?;
    array.notes[0] = format!("Excel sheet `{}`", names[chosen]);
    Ok(array)
}

/// Tab-separated, with each row on the line of its number. `None` if the sheet has no digit in it.
fn sheet_text(book: &mut Xlsx<impl Read + Seek>, sheet: &str) -> Result<Option<String>> {
    // A chart has no cells.
    let Ok(mut reader) = book.worksheet_cells_reader(sheet) else { return Ok(None) };
    let mut cells = Vec::new();
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let text = match cell.get_value() {
            DataRef::Empty => continue,
            DataRef::Int(value) => value.to_string(),
            DataRef::Float(value) => format!("{value:?}"),
            DataRef::Bool(value) => u8::from(*value).to_string(),
            DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.clone(),
            DataRef::SharedString(text) => (*text).to_owned(),
            DataRef::DateTime(_) => "a date".to_owned(),
            DataRef::Error(error) => format!("\"{error}\""),
        };
        cells.push((cell.get_position(), text.replace(['\t', '\n', '\r'], " ")));
    }
    cells.sort_by_key(|cell| cell.0);
    let columns = || cells.iter().map(|((_, column), _)| *column as usize);
    let (left, rows) = (columns().min().unwrap_or(0), cells.last().map_or(0, |cell| cell.0.0 as usize + 1));
    let width = columns().max().map_or(0, |right| right + 1 - left);
    limits::reserve(rows.saturating_mul(width))?;
    let (mut text, mut cells) = (String::new(), cells.iter().peekable());
    for (row, column) in (0..rows).flat_map(|row| (left..left + width).map(move |column| (row, column))) {
        text.extend(
            std::iter::from_fn(|| cells.next_if(|cell| cell.0 == (row as u32, column as u32)))
                .last()
                .map(|cell| cell.1.as_str()),
        );
        text.push_str(if column + 1 == left + width { "\t\n" } else { "\t" });
    }
    Ok(text.contains(|c: char| c.is_ascii_digit()).then_some(text))
}
