//! Workbooks of Excel and of LibreOffice: `.xlsx`, `.xlsb`, `.xls` and `.ods`.

mod markup;
mod sheet;

use std::collections::HashSet;
use std::io::{Cursor, Read, Seek};

use calamine::{Data, DataRef, Dimensions, ExcelDateTime, Reader, SheetType, Sheets};
use zip::ZipArchive;

use super::array::Array;
use super::binary::damaged;
use super::names::{Request, choose, split_name};
use super::table;
use crate::error::{Error, Result};
use markup::Layout;
use sheet::{Sheet, SheetCell, Stored};

type Book<'a> = Sheets<Cursor<&'a [u8]>>;

pub(super) fn recognises(archive: &ZipArchive<impl Read + Seek>) -> bool {
    ["[Content_Types].xml", "content.xml"].iter().any(|name| archive.index_for_name(name).is_some())
}

/// The request names `SHEET`, `SHEET:COLUMNS`, or `COLUMNS` if one sheet alone has numbers.
pub(super) fn read(bytes: &[u8], request: Request) -> Result<Array> {
    let mut book = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(|_| {
        damaged("it is no workbook that can be opened").help("if it has a password, save it without one")
    })?;
    let worksheets = book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
    let (mut names, mut sheets) = (Vec::new(), Vec::new());
    for name in Vec::from_iter(worksheets.map(|sheet| sheet.name.clone())) {
        // A fault counts only in the sheet that is asked for.
        let cells = cells(&mut book, &name);
        if cells.as_ref().is_ok_and(|cells| !cells.iter().any(|cell| cell.value.has_digit())) {
            continue;
        }
        names.push(name);
        sheets.push(cells);
    }
    let (sheet, columns) = match split_name(request.name) {
        (Some(name), None) if names.len() == 1 && names[0] != name => (None, Some(name)),
        parts => parts,
    };
    let chosen = choose(&names, sheet, "sheet")?;
    let name = &names[chosen];
    let sheet = sheets.swap_remove(chosen).and_then(|cells| Sheet::new(name, cells, layout(&mut book, bytes, name)?));
    let array = sheet.and_then(|sheet| table::read(&sheet, Request { name: columns, ..request }));
    array.map_err(|error: Error| error.about(format!("sheet `{name}`")))
}

/// A date has no time at midnight, and a time or a duration has no date.
fn in_iso(time: &ExcelDateTime) -> String {
    let clock = |millis: i64| {
        format!("{:02}:{:02}:{:06.3}", millis / 3_600_000, millis / 60_000 % 60, (millis % 60_000) as f64 / 1e3)
    };
    if time.is_duration() || !(1.0..3e6).contains(&time.as_f64()) {
        return clock((time.as_f64() * 86_400_000.0).round() as i64);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    match ((i64::from(hour) * 60 + i64::from(minute)) * 60 + i64::from(second)) * 1000 + i64::from(milli) {
        0 => format!("{year}-{month:02}-{day:02}"),
        millis => format!("{year}-{month:02}-{day:02} {}", clock(millis)),
    }
}

/// Those that are not empty.
fn cells(book: &mut Book<'_>, name: &str) -> Result<Vec<SheetCell>> {
    let mut cells = Vec::new();
    let mut add = |(row, column): (usize, usize), value: &Data, is_formula: bool| {
        let value = match value {
            Data::Empty if is_formula => Stored::Uncalculated,
            Data::Empty => return,
            Data::String(text) if text.trim().is_empty() => return,
            Data::Int(value) => Stored::Number(*value as f64),
            Data::Float(value) => Stored::Number(*value),
            Data::Bool(value) => Stored::Number(f64::from(*value)),
            Data::String(text) => Stored::Text(text.trim().to_owned()),
            Data::DateTime(time) => Stored::Date(in_iso(time)),
            Data::DateTimeIso(text) => Stored::Date(text.clone()),
            Data::DurationIso(text) => {
                Stored::Date(text.trim_start_matches("PT").trim_end_matches('S').replace(['H', 'M'], ":"))
            }
            Data::Error(error) => Stored::Error(error.to_string()),
        };
        cells.push(SheetCell { row, column, value, is_formula });
    };
    if let Sheets::Xlsx(book) = book {
        // Cell by cell, since a range would be filled out to its farthest corner.
        let mut reader = book.worksheet_cells_reader(name).map_err(damaged)?;
        while let Some(cell) = reader.next_cell_with_formula_metadata().map_err(damaged)? {
            let place = (cell.pos.0 as usize, cell.pos.1 as usize);
            add(place, &<DataRef as Into<Data>>::into(cell.value), cell.formula.is_some());
        }
        return Ok(cells);
    }
    let placed = |start: Option<(u32, u32)>, i: usize, j: usize| {
        start.map_or((i, j), |(top, left)| (top as usize + i, left as usize + j))
    };
    let formulas = book.worksheet_formula(name).unwrap_or_default();
    let mut unmatched: HashSet<_> = formulas.used_cells().map(|(i, j, _)| placed(formulas.start(), i, j)).collect();
    let values = book.worksheet_range(name).map_err(damaged)?;
    // Programs that write `.xls` leave empty text in a formula that they cannot calculate.
    let is_old = matches!(book, Sheets::Xls(_));
    for (i, j, value) in values.used_cells() {
        let place = placed(values.start(), i, j);
        let is_formula = unmatched.remove(&place);
        add(place, if is_old && is_formula && value == "" { &Data::Empty } else { value }, is_formula);
    }
    unmatched.into_iter().for_each(|place| add(place, &Data::Empty, true));
    Ok(cells)
}

fn layout(book: &mut Book<'_>, bytes: &[u8], name: &str) -> Result<Layout> {
    let merged = |areas: Vec<Dimensions>| {
        let span = |first: u32, last: u32| first as usize..last as usize + 1;
        let area = |area: Dimensions| (span(area.start.0, area.end.0), span(area.start.1, area.end.1));
        Layout { merged: areas.into_iter().map(area).collect(), ..Layout::default() }
    };
    match book {
        Sheets::Xlsx(_) => markup::of_xlsx(bytes, name),
        Sheets::Ods(_) => markup::of_ods(bytes, name),
        Sheets::Xls(book) => book.merge_cells_by_sheet_name(name).map(merged).map_err(damaged),
        Sheets::Xlsb(book) => book.merge_cells_by_sheet_name(name).map(merged).map_err(damaged),
    }
}
