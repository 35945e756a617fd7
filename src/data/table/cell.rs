//! The cells of a table, from text or from a sheet, and what they mean.

use std::collections::HashMap;

use nalgebra::Complex;

const GAPS: [&str; 10] = ["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"];
/// These are gaps too, but could have been meant as something else, such as zero.
const MARKS: [&str; 11] = ["-", "--", "---", "\u{2013}", "\u{2014}", "?", ".", "..", "#NV", "#N/D", "#GETTING_DATA"];
const GROUP_MARKS: [char; 5] = [' ', '\u{a0}', '\u{202f}', '\'', '\u{2019}'];

#[derive(Clone, Copy)]
pub(crate) enum Cell<'a> {
    Number(f64),
    /// Of a sheet, in ISO 8601.
    Date(&'a str),
    /// Its value depends on the table's decimal mark.
    Plain(&'a str),
    /// In quotes, or stored as text in a sheet. It may still be a number.
    Quoted(&'a str),
}

/// A cell that a message may quote.
#[derive(Clone, Copy)]
pub(super) struct Sighting<'a> {
    pub row: usize,
    pub text: &'a str,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Empty,
    /// `NaN`, `NA` and the like.
    Gap,
    /// A dash, or a spreadsheet's error value.
    Mark,
    Number,
    /// A date or a time of day.
    Date,
    Word,
}

impl Kind {
    pub fn of(text: &str) -> Self {
        match number(text, '.').or_else(|| number(text, ',')) {
            _ if text.is_empty() => Self::Empty,
            Some(value) if value.is_nan() => Self::Gap,
            Some(_) => Self::Number,
            None if is_mark(text) => Self::Mark,
            None if complex(text).is_some() => Self::Number,
            None if is_date(text) => Self::Date,
            None => Self::Word,
        }
    }

    pub fn is_text(self) -> bool {
        matches!(self, Self::Date | Self::Word)
    }
}

impl<'a> Cell<'a> {
    pub const EMPTY: Self = Self::Plain("");

    pub(super) fn text(self) -> Option<&'a str> {
        match self {
            Self::Plain(text) | Self::Quoted(text) => Some(text),
            Self::Number(_) | Self::Date(_) => None,
        }
    }

    pub(super) fn kind(self) -> Kind {
        match self {
            Self::Number(_) => Kind::Number,
            Self::Date(_) => Kind::Date,
            Self::Plain(text) | Self::Quoted(text) => Kind::of(text),
        }
    }

    pub(super) fn is_empty(self) -> bool {
        self.text() == Some("")
    }

    pub(super) fn is_quoted(self) -> bool {
        matches!(self, Self::Quoted(_))
    }

    /// NaN for a gap.
    pub(super) fn value(self, decimal: char) -> Option<f64> {
        match self {
            Self::Number(value) => Some(value),
            Self::Date(_) => None,
            Self::Plain(text) | Self::Quoted(text) => number(text, decimal),
        }
    }

    /// Its value before the decimal mark is known, which is good enough to judge a layout by.
    pub(super) fn rough_value(self) -> Option<f64> {
        self.value('.').or_else(|| self.value(',')).filter(|value| !value.is_nan())
    }

    /// As a heading or in a message.
    pub(super) fn shown(self) -> String {
        match self {
            Self::Number(value) => value.to_string(),
            Self::Date(text) | Self::Plain(text) => text.to_owned(),
            Self::Quoted(text) => text.replace("\"\"", "\"").replace("\r\n", " ").replace(['\r', '\n', '\t'], " "),
        }
    }
}

pub(super) fn has_number(row: &[Cell]) -> bool {
    row.iter().any(|cell| cell.kind() == Kind::Number)
}

/// The width of the rows that hold most of the numbers. The later wins a tie, since titles come first.
pub(super) fn usual_width(rows: &[Vec<Cell>]) -> Option<usize> {
    let mut numbers_by_width: HashMap<usize, usize> = HashMap::new();
    for row in rows {
        let numbers = row.iter().filter(|cell| cell.kind() == Kind::Number).count();
        *numbers_by_width.entry(row.len()).or_default() += numbers;
    }
    rows.iter().filter(|row| has_number(row)).map(Vec::len).max_by_key(|width| numbers_by_width[width])
}

/// The value of a cell that is written with this decimal mark; NaN for a gap.
pub(crate) fn number(cell: &str, decimal: char) -> Option<f64> {
    if decimal == '.'
        && let Ok(value) = cell.parse()
    {
        return Some(value);
    }
    if GAPS.iter().any(|gap| cell.eq_ignore_ascii_case(gap)) {
        return Some(f64::NAN);
    }
    let is_word = decimal == '.' && cell.starts_with(char::is_alphabetic);
    if is_word || cell.ends_with(',') || cell.find(decimal) != cell.rfind(decimal) {
        return None;
    }
    // A typographer's minus or dash, and Fortran's exponent.
    let cell = cell.replace(['\u{2212}', '\u{2013}'], "-").replace(['D', 'd'], "e");
    let unsigned = cell.trim_start_matches(['-', '+']);
    let (whole, rest) = unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let groups: Vec<&str> = whole.split(|c| c == '.' || c == ',' || GROUP_MARKS.contains(&c)).collect();
    let is_grouped = (1..=3).contains(&groups[0].len())
        && !whole.starts_with('0')
        && groups[1..].iter().all(|group| group.len() == 3);
    if groups.len() > 1 && !is_grouped {
        return None;
    }
    let sign = &cell[..cell.len() - unsigned.len()];
    format!("{sign}{}{}", groups.concat(), rest.replacen(decimal, ".", 1)).parse().ok()
}

/// The value of `1+2j`, `(1+2j)`, `1 + 2i`, `1 + 2im` or `2j`.
pub(super) fn complex(cell: &str) -> Option<Complex<f64>> {
    let cell = cell.strip_prefix('(').and_then(|inner| inner.strip_suffix(')')).unwrap_or(cell).trim();
    let sum = cell.strip_suffix(['i', 'j']).or_else(|| cell.strip_suffix("im"))?.replace('\u{2212}', "-");
    // NumPy's `savetxt` may write `1+-2j`.
    let sum = sum.replace("+-", "-");
    let starts_term = |&at: &usize| at > 0 && !sum[..at].ends_with(['e', 'E']);
    let Some(at) = sum.rmatch_indices(['+', '-']).map(|found| found.0).find(starts_term) else {
        return sum.parse().ok().filter(|value: &f64| value.is_finite()).map(|imag| Complex::new(0.0, imag));
    };
    let real: f64 = sum[..at].trim().parse().ok()?;
    let size: f64 = sum[at + 1..].trim().parse().ok()?;
    Some(Complex::new(real, if sum[at..].starts_with('-') { -size } else { size }))
}

/// Whether it is like `#DIV/0!` or `#WERT!`: spreadsheets translate these, and add new ones.
pub(super) fn is_error_value(cell: &str) -> bool {
    let name = cell.strip_prefix('#').and_then(|rest| rest.strip_suffix(['!', '?']));
    let is_named = name.is_some_and(|name| {
        name.contains(char::is_uppercase) && name.chars().all(|c| c.is_uppercase() || "/0_¡¿".contains(c))
    });
    is_named || cell == "#N/A" || (cell.starts_with('#') && MARKS.contains(&cell))
}

pub(super) fn is_mark(cell: &str) -> bool {
    // A spreadsheet shows `###` for a number that does not fit its column.
    let is_overflow = cell.len() > 2 && cell.bytes().all(|byte| byte == b'#');
    MARKS.contains(&cell) || is_error_value(cell) || is_overflow
}

fn is_date(cell: &str) -> bool {
    let figures = cell.trim_end_matches(|c: char| c.is_ascii_uppercase());
    figures.starts_with(|c: char| c.is_ascii_digit())
        && figures.chars().all(|c| c.is_ascii_digit() || "-/:.,+ T".contains(c))
        && (figures.contains(':') || ['-', '/', '.'].iter().any(|&mark| figures.matches(mark).count() == 2))
}

/// Whether text is more like a spoilt number than like a heading or a setting.
pub(super) fn looks_numeric(text: &str) -> bool {
    let has_only_figures = text.contains(char::is_numeric) && !text.contains(char::is_alphabetic);
    let has_fraction = text.split(' ').any(|word| word.contains(['.', ',']) && Kind::of(word) == Kind::Number);
    has_only_figures || (has_fraction && !text.contains([':', '=']))
}

/// Without the spaces, quotes and invisible characters around it. Most cells have none, which two bytes show.
pub(super) fn trim(cell: &str) -> &str {
    let is_kept = |byte: &u8| byte.is_ascii_graphic() && *byte != b'"';
    if cell.as_bytes().first().is_some_and(is_kept) && cell.as_bytes().last().is_some_and(is_kept) {
        return cell;
    }
    cell.trim_matches(|c: char| c.is_whitespace() || matches!(c, '"' | '\u{feff}' | '\u{200b}'))
}
