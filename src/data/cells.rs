//! The cells of a text table: what separates them, and what they mean.

use std::borrow::Cow;

use crate::error::{Error, Result};

const GAPS: [&str; 9] = ["", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "missing"];
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

/// The value of a cell that is written with this decimal mark; NaN for a gap.
pub(super) fn number(cell: &str, decimal: char) -> Option<f64> {
    if decimal == '.'
        && let Ok(value) = cell.parse()
    {
        return Some(value);
    }
    if GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap)) {
        return Some(f64::NAN);
    }
    if cell.find(decimal) != cell.rfind(decimal) {
        return None;
    }
    let cell = cell.replace(['\u{2212}', '\u{2013}'], "-").replace(['D', 'd'], "e");
    let unsigned = cell.trim_start_matches(['-', '+']);
    let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let groups: Vec<&str> = whole.split(|c| c == '.' || c == ',' || GROUP_MARKS.contains(&c)).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    let plain =
        format!("{}{}{}", &cell[..cell.len() - unsigned.len()], groups.concat(), rest.replacen(decimal, ".", 1));
    plain.parse().ok().filter(|_| groups.len() == 1 || is_grouped)
}

/// Whether a cell is a number, and not a gap, with either decimal mark.
pub(super) fn is_number(cell: &str) -> bool {
    ['.', ','].into_iter().any(|decimal| number(cell, decimal).is_some_and(|value| !value.is_nan()))
}

pub(super) fn is_text(cell: &str) -> bool {
    number(cell, '.').is_none() && number(cell, ',').is_none()
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Mark(char),
    Spaces,
    /// A single column, whose commas are part of its numbers.
    Absent,
}

impl Separator {
    pub fn split(self, line: &str) -> Vec<Cow<'_, str>> {
        let mark = match self {
            Self::Mark(mark) => mark,
            Self::Spaces if line.contains('"') => ' ',
            Self::Spaces => {
                return line.split([' ', '\t']).map(trim).filter(|cell| !cell.is_empty()).map(Cow::from).collect();
            }
            Self::Absent => return vec![trim(line).into()],
        };
        if !line.contains('"') {
            return line.split(mark).map(|cell| trim(cell).into()).collect();
        }
        let line = if mark == ' ' { line.trim() } else { line };
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(mark as u8)
            .has_headers(false)
            .buffer_capacity(256)
            .from_reader(line.as_bytes());
        let record = reader.records().next().and_then(std::result::Result::ok).unwrap_or_default();
        record
            .iter()
            .filter(|cell| mark != ' ' || !cell.is_empty() || record.len() == 1)
            .map(|cell| trim(cell).to_owned().into())
            .collect()
    }

    /// From lines that have digits, and the line above the first of them that is all numbers.
    pub fn detect(sample: &[&str], heading: Option<&str>) -> Self {
        let in_most =
            |mark: char| 2 * sample.iter().filter(|line| Self::Mark(mark).split(line).len() > 1).count() > sample.len();
        let texts =
            |separator: Self| sample.iter().flat_map(|line| separator.split(line)).filter(|cell| is_text(cell)).count();
        if let Some(mark) =
            [';', '|'].into_iter().find(|&mark| in_most(mark) && texts(Self::Mark(mark)) <= texts(Self::Mark('\t')))
        {
            return Self::Mark(mark);
        }
        let widths: Vec<usize> = sample.iter().map(|line| line.matches('\t').count()).collect();
        let is_aligned = widths.iter().any(|width| Some(width) != widths.last()) && texts(Self::Spaces) == 0;
        if in_most('\t') && !is_aligned && texts(Self::Mark('\t')) <= texts(Self::Spaces).min(texts(Self::Mark(','))) {
            return Self::Mark('\t');
        }
        // `1,5` is two columns, unless the heading, a line with no comma or a leading zero says that it is one number.
        let numbers: Vec<&str> = sample.iter().map(|line| line.trim()).skip_while(|line| is_text(trim(line))).collect();
        let is_single = |line: &&str| {
            !is_text(trim(line)) && (line.starts_with('"') || !line.contains(' ') && !line.ends_with(','))
        };
        let says_one = |line: &&str| {
            line.split_once(',')
                .is_none_or(|(_, after)| after.starts_with('0') && after[1..].starts_with(|c: char| c.is_ascii_digit()))
        };
        let headed_once =
            heading.is_some_and(|line| Self::Mark(',').split(line).len() == 1 && !line.trim().contains(' '));
        let has_point = numbers.iter().any(|line| line.contains('.') && line.contains(','));
        if !numbers.is_empty()
            && numbers.iter().all(is_single)
            && (numbers.iter().any(says_one) || headed_once && !has_point)
        {
            return Self::Absent;
        }
        if in_most(',') && texts(Self::Mark(',')) <= texts(Self::Spaces) { Self::Mark(',') } else { Self::Spaces }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Mark(',') => "commas",
            Self::Mark(';') => "semicolons",
            Self::Mark('\t') => "tabs",
            Self::Mark(_) => "bars",
            Self::Spaces => "spaces",
            Self::Absent => "lines",
        }
    }
}

pub(super) fn trim(cell: &str) -> &str {
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{feff}' | '\u{200b}'))
}

/// The decimal mark that the first cell with only one reading shows.
pub(super) fn decimal_mark<'c>(
    cells: impl Iterator<Item = (usize, Cow<'c, str>)>,
    separator: Separator,
) -> Result<char> {
    let mut doubt = None;
    for (line, cell) in cells.filter(|(_, cell)| cell.contains(['.', ','])) {
        match (number(&cell, '.'), number(&cell, ',')) {
            (Some(_), None) => return Ok('.'),
            (None, Some(_)) => return Ok(','),
            (Some(_), Some(_)) if cell.contains(',') => _ = doubt.get_or_insert((line, cell)),
            _ => {}
        }
    }
    match doubt {
        Some((line, cell)) if separator != Separator::Mark(';') => {
            let error =
                Error::data(format!("line {line}: the comma in `{cell}` may be a decimal mark or may group thousands"));
            Err(error.help("save the numbers with a decimal point, and without thousands separators"))
        }
        Some(_) => Ok(','),
        None => Ok('.'),
    }
}
