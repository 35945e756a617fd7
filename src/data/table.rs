//! Text tables: finding the numbers among titles, headings, comments and empty rows.

use std::borrow::Cow;

use nalgebra::DMatrix;

use super::array::select;
use super::binary::complex;
use super::cells::{Separator, decimal_mark, is_number, is_text, number, trim};
use super::{Array, text};
use crate::error::{Error, Result};
use crate::limits;

/// The layout is inferred from about this many lines, spread over the file.
const SAMPLE: usize = 40;

fn is_spreadsheet_error(line: &str) -> bool {
    ["#N/A", "#DIV/0", "#VALUE!", "#NUM!", "#REF!", "#NAME?"].iter().any(|error| trim(line).starts_with(error))
}

/// The text of a comment line.
fn comment(line: &str) -> Option<&str> {
    ["#", "%", "//"]
        .iter()
        .find_map(|mark| line.trim_start().strip_prefix(mark))
        .filter(|_| !is_spreadsheet_error(line))
}

/// Whether a line of a single column is more like a spoilt number than like a heading.
fn looks_numeric(line: &str) -> bool {
    let has_only_figures = line.contains(char::is_numeric) && !line.contains(char::is_alphabetic);
    has_only_figures
        || is_spreadsheet_error(line)
        || line.split(' ').any(|word| word.contains(['.', ',']) && is_number(word))
}

fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '\u{feff}'))
}

fn has_content(line: &str) -> bool {
    comment(line).is_none() && !is_blank(line)
}

struct Layout {
    separator: Separator,
    /// For each column, whether most of its cells are numbers or gaps.
    numeric: Vec<bool>,
}

impl Layout {
    fn infer(lines: &[(usize, &str)]) -> Result<Self> {
        let content = || lines.iter().map(|line| line.1).filter(|line| has_content(line));
        let digits: Vec<&str> = content().filter(|line| line.contains(|c: char| c.is_ascii_digit())).collect();
        // The last lines are the least likely to be a title, so the sample starts there.
        let mut sample: Vec<&str> = digits.iter().copied().rev().step_by(digits.len() / SAMPLE + 1).collect();
        sample.reverse();
        let separator = Separator::detect(&sample, content().take_while(|line| is_text(trim(line))).last());
        let mut rows: Vec<Vec<Cow<str>>> = sample.iter().map(|line| separator.split(line)).collect();
        rows.retain(|row| row.iter().any(|cell| is_number(cell)));
        let width = rows.iter().map(Vec::len).max_by_key(|&width| rows.iter().filter(|row| row.len() == width).count());
        let Some(width) = width else {
            let is_complex = sample.iter().any(|line| line.trim_end_matches([')', ' ']).ends_with(['i', 'j']));
            return Err(if is_complex { complex() } else { Error::data("it holds no numbers") });
        };
        let is_numeric =
            |j: usize| 2 * rows.iter().filter(|row| row.get(j).is_some_and(|cell| is_text(cell))).count() <= rows.len();
        Ok(Self { separator, numeric: (0..width).map(is_numeric).collect() })
    }

    /// The cells of a line, without a comment at its end or empty cells past the last column.
    fn cells<'l>(&self, line: &'l str) -> Vec<Cow<'l, str>> {
        // Searching for one character costs far less than searching for three.
        let commented = line.contains('#').then(|| line.split_once(" # ")).flatten();
        let mut cells = self.separator.split(commented.map_or(line, |parts| parts.0));
        while cells.len() > self.numeric.len() && cells.last().is_some_and(|cell| cell.is_empty()) {
            cells.pop();
        }
        cells
    }

    /// Whether the numbers start at `line`. A first row with a typing error counts, so that it is refused, not skipped.
    fn starts_at(&self, line: &str, next: Option<&str>) -> bool {
        let cells = self.cells(line);
        let wanted =
            || cells.iter().enumerate().filter(|(j, _)| self.numeric.get(*j) != Some(&false)).map(|(_, cell)| cell);
        let (numbers, texts) =
            (wanted().filter(|cell| is_number(cell)).count(), wanted().filter(|cell| is_text(cell)).count());
        let (is_whole, next_is_row) = (cells.len() == self.numeric.len(), next.map(|next| self.starts_at(next, None)));
        // A line of gaps is a row, unless a heading follows it.
        let is_row = numbers > texts || (is_whole && texts == 0 && next_is_row != Some(false));
        let is_garbled = self.numeric.len() == 1 && looks_numeric(line);
        (is_row || (next_is_row == Some(true) && (is_garbled || is_whole && numbers > 0)))
            && !self.is_numbering(&cells, next)
    }

    /// Whether these are the headings 0, 1, 2, ... that pandas gives to columns with no name.
    fn is_numbering(&self, cells: &[Cow<str>], next: Option<&str>) -> bool {
        let has_index = cells.first().is_some_and(|cell| cell.is_empty());
        let counts =
            cells.len() > 1 && cells.iter().skip(has_index.into()).enumerate().all(|(k, cell)| *cell == k.to_string());
        let below = |holds: &dyn Fn(&[Cow<str>]) -> bool| next.is_some_and(|next| holds(&self.cells(next)));
        counts
            && if has_index {
                below(&|row| row.first().is_some_and(|cell| cell == "0"))
            } else {
                below(&|row| row.iter().all(|cell| cell.len() > 6))
            }
    }
}

pub(super) fn read(text: &str, selection: Option<&str>) -> Result<Array> {
    let mut lines: Vec<(usize, &str)> =
        (1..).zip(text::lines(text)).filter(|line| !line.1.trim_matches('"').starts_with("sep=")).collect();
    while lines.pop_if(|line| !has_content(line.1)).is_some() {}
    let layout = Layout::infer(&lines)?;
    let width = layout.numeric.len();
    let content: Vec<usize> = (0..lines.len()).filter(|&k| has_content(lines[k].1)).collect();
    let starts = |&c: &usize| layout.starts_at(lines[content[c]].1, content.get(c + 1).map(|&k| lines[k].1));
    let first =
        (0..content.len()).find(starts).map(|c| content[c]).ok_or_else(|| Error::data("it holds no row of numbers"))?;
    let (preamble, body) = lines.split_at(first);

    let candidates = preamble
        .iter()
        .rev()
        .filter(|line| !is_blank(line.1))
        .map(|line| layout.cells(comment(line.1).unwrap_or(line.1)));
    // R leaves out the heading of its row names.
    let padded = candidates.map(|cells| {
        if cells.len() + 1 == width && !layout.numeric[0] { [vec!["".into()], cells].concat() } else { cells }
    });
    let headings: Vec<Vec<String>> = padded
        .take_while(|cells| cells.len() == width)
        .take(3)
        .map(|cells| cells.into_iter().map(String::from).collect())
        .collect();
    let names = headings
        .iter()
        .rev()
        .max_by_key(|row| row.iter().filter(|name| !name.is_empty()).count())
        .cloned()
        .unwrap_or_default();
    let rows = || body.iter().filter(|line| has_content(line.1));

    // A first column with no heading labels the rows, and a separator at the edge of every line starts no column.
    let is_index = |j: usize| {
        j == 0
            && width > 1
            && names.first().is_some_and(String::is_empty)
            && names[1..].iter().all(|name| !name.is_empty())
    };
    let mut margins: Vec<bool> = (0..width).map(|j| names.get(j).is_none_or(String::is_empty)).collect();
    for (_, line) in rows() {
        if !margins.contains(&true) {
            break;
        }
        margins.iter_mut().zip(layout.cells(line)).for_each(|(margin, cell)| *margin &= cell.is_empty());
    }
    let is_margin = |j: usize| margins[j];
    let chosen = match selection {
        Some(selection) => select(selection, &headings, width)?,
        // In a single row with gaps, an empty cell at either end is a gap too.
        None if content.last() == Some(&first) && names.is_empty() && (0..width - 1).any(is_margin) => {
            (0..width).collect()
        }
        None => {
            let (left, right) =
                ((0..width).find(|&j| !is_index(j) && !is_margin(j)), (0..width).rfind(|&j| !is_margin(j)));
            (left.unwrap_or(0)..=right.unwrap_or(0)).collect::<Vec<usize>>()
        }
    };
    let picked = rows().flat_map(|&(at, line)| {
        let cells = layout.cells(line);
        chosen.iter().filter_map(move |&j| Some((at, cells.get(j)?.clone())))
    });
    let decimal = decimal_mark(picked, layout.separator)?;

    limits::reserve((2 * chosen.len()).saturating_mul(body.len()))?;
    let (mut values, mut blanks, mut count) = (Vec::new(), Vec::new(), 0);
    for &(at, line) in body.iter().filter(|line| comment(line.1).is_none()) {
        if is_blank(line) {
            blanks.push(count);
            continue;
        }
        let cells = layout.cells(line);
        if cells.len() > width || (cells.len()..width).any(|j| j + 1 < width || !is_margin(j)) {
            return Err(Error::data(format!("line {at} has {} cells, where the others have {width}", cells.len())));
        }
        for &j in &chosen {
            let cell = cells.get(j).map_or("", |cell| cell);
            values.push(number(cell, decimal).ok_or_else(|| refusal(cell, at, j, &names))?);
        }
        count += 1;
    }
    if values.is_empty() {
        return Err(Error::data("it holds no numbers"));
    }
    let marks = if decimal == ',' { " and decimal commas" } else { "" };
    let note = format!("text table with {}{marks}, from line {}", layout.separator.name(), body[0].0);
    let headings = chosen.iter().filter_map(|&j| names.get(j).cloned()).collect();
    Ok(Array { headings, blanks, ..Array::dense(DMatrix::from_row_slice(count, chosen.len(), &values), note) })
}

fn refusal(cell: &str, line: usize, column: usize, names: &[String]) -> Error {
    if cell
        .trim_end_matches(')')
        .strip_suffix(['i', 'j'])
        .is_some_and(|rest| rest.ends_with(|c: char| c.is_ascii_digit()))
    {
        return complex().about(format!("line {line}"));
    }
    let shown: String = cell.chars().take(40).collect();
    let heading = names.get(column).map(|name| format!(" (`{name}`)")).unwrap_or_default();
    let error =
        Error::data(format!("line {line}, column {}{heading}: `{shown}` is not a number like the others", column + 1));
    error.help("correct it, or pick the columns to read after a colon, as in `FILE:voltage` or `FILE:2..5`")
}
