//! Excel workbooks. A sheet is a source of cells for the table logic, which keep their types and their places.

use std::io::{Read, Seek};

use calamine::{DataRef, Reader, Xlsx, XlsxError};
use zip::ZipArchive;

use super::array::Array;
use super::binary::damaged;
use super::names::{Request, choose, split_name};
use super::table::{self, Cell, Role, Separator, Source};
use crate::error::{Error, Result};
use crate::limits;

/// The size of Excel's grid.
const GRID_ROWS: usize = 1 << 20;
const GRID_COLUMNS: usize = 1 << 14;

/// The request names `SHEET`, `SHEET:COLUMNS`, or `COLUMNS` if one sheet alone has numbers.
pub(super) fn read(archive: ZipArchive<impl Read + Seek>, request: Request) -> Result<Array> {
    limits::STREAM_BYTES.check(archive.decompressed_size().unwrap_or(0).try_into().unwrap_or(usize::MAX))?;
    let mut book = Xlsx::new(archive.into_inner()).map_err(damaged)?;
    let (mut names, mut sheets) = (Vec::new(), Vec::new());
    for name in book.sheet_names() {
        // A fault counts only in the sheet that is asked for.
        if let Some(sheet) = Sheet::read(&mut book, &name).transpose() {
            names.push(name);
            sheets.push(sheet);
        }
    }
    let (sheet, columns) = match split_name(request.name) {
        (Some(name), None) if names.len() == 1 && names[0] != name => (None, Some(name)),
        parts => parts,
    };
    let chosen = choose(&names, sheet, "sheet")?;
    let array = sheets.swap_remove(chosen).and_then(|sheet| table::read(&sheet, Request { name: columns, ..request }));
    array.map_err(|error| error.about(format!("sheet `{}`", names[chosen])))
}

enum Stored {
    Number(f64),
    Date,
    Text(String),
    Error(String),
}

impl Stored {
    fn has_digit(&self) -> bool {
        match self {
            Self::Number(_) => true,
            Self::Text(text) => text.contains(|c: char| c.is_ascii_digit()),
            Self::Date | Self::Error(_) => false,
        }
    }
}

struct Entry {
    row: usize,
    column: usize,
    value: Stored,
}

struct Sheet {
    name: String,
    /// The cells that are not empty, row by row.
    entries: Vec<Entry>,
    /// Where each row starts in `entries`, and where the last ends.
    starts: Vec<usize>,
    /// The first column that is used.
    left: usize,
    width: usize,
}

impl Sheet {
    /// `None` if it has no digit in it.
    fn read(book: &mut Xlsx<impl Read + Seek>, name: &str) -> Result<Option<Self>> {
        let mut reader = match book.worksheet_cells_reader(name) {
            Err(XlsxError::NotAWorksheet(_)) => return Ok(None),
            reader => reader.map_err(damaged)?,
        };
        let mut entries = Vec::new();
        while let Some(cell) = reader.next_cell().map_err(unreadable)? {
            let value = match cell.get_value() {
                DataRef::Empty => continue,
                DataRef::Int(value) => Stored::Number(*value as f64),
                DataRef::Float(value) => Stored::Number(*value),
                DataRef::Bool(value) => Stored::Number(f64::from(*value)),
                DataRef::String(text) => Stored::Text(text.trim().to_owned()),
                DataRef::SharedString(text) => Stored::Text(text.trim().to_owned()),
                DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => Stored::Date,
                DataRef::Error(error) => Stored::Error(error.to_string()),
            };
            let (row, column) = cell.get_position();
            if !matches!(&value, Stored::Text(text) if text.is_empty()) {
                entries.push(Entry { row: row as usize, column: column as usize, value });
            }
        }
        if !entries.iter().any(|entry| entry.value.has_digit()) {
            return Ok(None);
        }
        entries.sort_by_key(|entry| entry.row);
        let columns = || entries.iter().map(|entry| entry.column);
        let left = columns().min().unwrap_or(0);
        let rows = entries.last().map_or(0, |entry| entry.row + 1);
        let width = columns().max().map_or(0, |right| right + 1 - left);
        limits::LENGTH.check(rows.max(width))?;
        // Some programs write past the grid, but then they have the cells to fill it.
        if rows > GRID_ROWS.max(entries.len()) || width > GRID_COLUMNS.max(entries.len()) {
            return Err(damaged("a cell lies outside Excel's grid, far from the others"));
        }
        limits::reserve(rows.saturating_mul(width))?;
        let starts = (0..=rows).map(|row| entries.partition_point(|entry| entry.row < row)).collect();
        Ok(Some(Self { name: name.to_owned(), entries, starts, left, width }))
    }
}

fn unreadable(cause: XlsxError) -> Error {
    match cause {
        XlsxError::CellError(value) => {
            Error::data(format!("a cell holds the error value `{value}`")).help("correct or clear that cell")
        }
        cause => damaged(cause),
    }
}

impl Source for Sheet {
    fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    fn most_cells(&self) -> usize {
        self.rows() * self.width
    }

    fn role(&self, row: usize) -> Role {
        if self.starts[row] == self.starts[row + 1] { Role::Blank } else { Role::Content }
    }

    fn split<'s>(&'s self, row: usize, cells: &mut Vec<Cell<'s>>) {
        cells.clear();
        cells.resize(self.width, Cell::EMPTY);
        for entry in &self.entries[self.starts[row]..self.starts[row + 1]] {
            cells[entry.column - self.left] = match &entry.value {
                Stored::Number(value) => Cell::Number(*value),
                Stored::Date => Cell::Date,
                Stored::Text(text) => Cell::Quoted(text),
                Stored::Error(text) => Cell::Plain(text),
            };
        }
    }

    fn place(&self, row: usize) -> String {
        format!("row {}", row + 1)
    }

    fn separator(&self) -> Option<Separator> {
        None
    }

    fn describe(&self) -> String {
        let shift =
            if self.left > 0 { format!(" (columns count from its column {})", self.left + 1) } else { String::new() };
        format!("Excel sheet `{}`{shift}", self.name)
    }
}
