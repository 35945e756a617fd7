//! What the XML of a workbook says of a sheet, and calamine does not pass on.

use std::io::{BufReader, Cursor};
use std::ops::Range;

use quick_xml::events::{BytesStart, Event};
use zip::ZipArchive;

use crate::data::binary::damaged;
use crate::error::Result;

/// Rows and columns count from 0.
#[derive(Default)]
pub(super) struct Layout {
    pub hidden_rows: Vec<Range<usize>>,
    pub hidden_columns: Vec<Range<usize>>,
    /// The rows and the columns of each area of merged cells.
    pub merged: Vec<(Range<usize>, Range<usize>)>,
    /// The program that wrote the workbook asks whoever opens it to calculate it.
    pub awaits_calculation: bool,
}

struct Element<'e>(BytesStart<'e>);

impl Element<'_> {
    /// The value of an attribute, whatever its prefix.
    fn text(&self, key: &str) -> Option<String> {
        let attribute = self.0.attributes().flatten().find(|attribute| attribute.key.local_name().as_ref() == key)?;
        quick_xml::escape::unescape(&attribute.value).ok().map(String::from)
    }

    fn number(&self, key: &str) -> Option<usize> {
        self.text(key)?.parse::<u32>().ok().map(|number| number as usize)
    }

    fn is(&self, key: &str) -> bool {
        matches!(self.text(key).as_deref(), Some("1" | "true"))
    }
}

/// Shows `visit` each element of one file of the archive, with its name. A file that is absent has none.
fn walk(bytes: &[u8], file: &str, mut visit: impl FnMut(&str, &Element<'_>)) -> Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let Ok(file) = archive.by_name(file) else { return Ok(()) };
    let (mut reader, mut buffer) = (quick_xml::Reader::from_reader(BufReader::new(file)), Vec::new());
    loop {
        match reader.read_event_into(&mut buffer).map_err(damaged)? {
            Event::Start(start) | Event::Empty(start) => {
                let element = Element(start);
                visit(element.0.local_name().as_ref(), &element);
            }
            Event::Eof => return Ok(()),
            _ => {}
        }
        buffer.clear();
    }
}

/// The row and the column of a cell such as `AB12`.
fn position(name: &str) -> Option<(usize, usize)> {
    let (letters, digits) = name.split_at(name.find(|c: char| !c.is_ascii_uppercase()).filter(|&count| count < 7)?);
    let column = letters.bytes().fold(0, |column, letter| 26 * column + usize::from(letter - b'A' + 1));
    Some((digits.parse::<usize>().ok()?.checked_sub(1)?, column.checked_sub(1)?))
}

pub(super) fn of_xlsx(bytes: &[u8], sheet: &str) -> Result<Layout> {
    let (mut layout, mut id, mut target) = (Layout::default(), None, String::new());
    walk(bytes, "xl/workbook.xml", |name, element| match name {
        "sheet" if element.text("name").as_deref() == Some(sheet) => id = element.text("id"),
        "calcPr" => layout.awaits_calculation = element.is("fullCalcOnLoad"),
        _ => {}
    })?;
    walk(bytes, "xl/_rels/workbook.xml.rels", |_, element| {
        if element.text("Id") == id {
            target = element.text("Target").unwrap_or_default();
        }
    })?;
    let file = target.strip_prefix('/').map_or_else(|| format!("xl/{target}"), str::to_owned);
    let mut row = 0;
    walk(bytes, &file, |name, element| match name {
        "row" => {
            row = element.number("r").unwrap_or(row + 1);
            layout.hidden_rows.extend(element.is("hidden").then(|| row.saturating_sub(1)..row));
        }
        "col" if element.is("hidden") => {
            let span = element.number("min").zip(element.number("max"));
            layout.hidden_columns.extend(span.map(|(first, last)| first.saturating_sub(1)..last));
        }
        "mergeCell" => {
            let area = element.text("ref").unwrap_or_default();
            let corners = area.split_once(':').and_then(|(first, last)| position(first).zip(position(last)));
            layout.merged.extend(corners.map(|(first, last)| (first.0..last.0 + 1, first.1..last.1 + 1)));
        }
        _ => {}
    })?;
    Ok(layout)
}

pub(super) fn of_ods(bytes: &[u8], sheet: &str) -> Result<Layout> {
    let (mut layout, mut is_inside) = (Layout::default(), false);
    // Equal neighbours are written once, with their number.
    let (mut rows, mut columns, mut cells) = (0..0, 0..0, 0..0);
    walk(bytes, "content.xml", |name, element| {
        let after = |last: &Range<usize>, key: &str| last.end..last.end + element.number(key).unwrap_or(1);
        let is_hidden = || element.text("visibility").is_some_and(|visibility| visibility != "visible");
        match name {
            "table" => is_inside = element.text("name").as_deref() == Some(sheet),
            _ if !is_inside => {}
            "table-column" => {
                columns = after(&columns, "number-columns-repeated");
                layout.hidden_columns.extend(is_hidden().then(|| columns.clone()));
            }
            "table-row" => {
                (rows, cells) = (after(&rows, "number-rows-repeated"), 0..0);
                layout.hidden_rows.extend(is_hidden().then(|| rows.clone()));
            }
            "table-cell" | "covered-table-cell" => {
                cells = after(&cells, "number-columns-repeated");
                let down = after(&(0..rows.start), "number-rows-spanned");
                let across = after(&(0..cells.start), "number-columns-spanned");
                layout.merged.extend((down.len() > 1 || across.len() > 1).then_some((down, across)));
            }
            _ => {}
        }
    })?;
    Ok(layout)
}
