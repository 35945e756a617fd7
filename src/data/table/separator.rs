//! What separates the cells of a line of text.

use super::cell::{Cell, Kind, complex, has_number, trim, usual_width};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Separator {
    Mark(u8),
    Spaces,
    /// A single column, whose commas are part of its numbers.
    Absent,
}

/// Of two that split the lines equally well, the earlier is less likely to be part of a cell.
const CANDIDATES: [Separator; 5] =
    [Separator::Mark(b';'), Separator::Mark(b'|'), Separator::Mark(b'\t'), Separator::Mark(b','), Separator::Spaces];

impl Separator {
    /// From a `sample` of the lines that have digits, and the lines at the `top` of the file.
    pub(super) fn detect(sample: &[&str], top: &[&str]) -> Self {
        if is_single_column(sample, top) {
            return Self::Absent;
        }
        let scored =
            CANDIDATES.into_iter().rev().filter_map(|candidate| Some((candidate, candidate.score(sample, top)?)));
        scored.max_by_key(|&(_, score)| score).map_or(Self::Absent, |(best, _)| best)
    }

    /// Two points for each line that it splits to the usual width, one less if it leaves numbers stuck together, and
    /// one more if a heading has that width too. `None` if it makes no table of several columns.
    fn score(self, sample: &[&str], top: &[&str]) -> Option<usize> {
        if let Self::Mark(mark) = self
            && !sample.iter().any(|line| line.as_bytes().contains(&mark))
        {
            return None;
        }
        let rows: Vec<Vec<Cell>> = sample.iter().map(|line| self.cells(line)).collect();
        let width = usual_width(&rows).filter(|&width| width > 1)?;
        let is_even = |row: &[Cell]| row.get(width..).is_some_and(|rest| rest.iter().all(|cell| cell.is_empty()));
        let above = top.iter().map(|line| self.cells(line)).take_while(|row| !(is_even(row) && has_number(row))).last();
        let is_headed = above.is_some_and(|row| is_even(&row));
        let points = |row: &Vec<Cell>| 2 + usize::from(is_headed) - usize::from(row.iter().any(|&cell| is_stuck(cell)));
        Some(rows.iter().filter(|row| is_even(row) && has_number(row)).map(points).sum())
    }

    pub(super) fn cells(self, line: &str) -> Vec<Cell<'_>> {
        let mut cells = Vec::new();
        self.split(line, &mut cells);
        cells
    }

    /// Replaces `cells` with those of `line`.
    pub(super) fn split<'l>(self, line: &'l str, cells: &mut Vec<Cell<'l>>) {
        cells.clear();
        let mut rest = line;
        loop {
            let start = rest.bytes().position(|byte| byte != b' ' && (byte != b'\t' || self == Self::Mark(b'\t')));
            rest = &rest[start.unwrap_or(rest.len())..];
            let quoted = quoted_length(rest);
            let after = &rest.as_bytes()[quoted..];
            let length = match self {
                Self::Mark(mark) => after.iter().position(|&byte| byte == mark),
                Self::Spaces if quoted == 0 => word_length(rest),
                Self::Spaces => after.iter().position(|byte| matches!(byte, b' ' | b'\t')),
                Self::Absent => None,
            };
            let text = trim(&rest[..quoted + length.unwrap_or(after.len())]);
            if quoted > 0 {
                cells.push(Cell::Quoted(text));
            } else if self != Self::Spaces || !text.is_empty() {
                cells.push(Cell::Plain(text));
            }
            let Some(length) = length else { return };
            rest = &rest[quoted + length + 1..];
        }
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Mark(b',') => "commas",
            Self::Mark(b';') => "semicolons",
            Self::Mark(b'\t') => "tabs",
            Self::Mark(_) => "bars",
            Self::Spaces => "spaces",
            Self::Absent => "lines",
        }
    }
}

/// The bytes up to the closing quote, or 0 if `text` does not start with a part in quotes.
fn quoted_length(text: &str) -> usize {
    let bytes = text.as_bytes();
    if bytes.first() != Some(&b'"') {
        return 0;
    }
    let mut at = 1;
    while let Some(offset) = bytes[at..].iter().position(|&byte| byte == b'"') {
        at += offset + 1;
        if bytes.get(at) != Some(&b'"') {
            return at;
        }
        at += 1;
    }
    0
}

/// The bytes before the next space, if there is one. MATLAB's `1 + 2i` is one word.
fn word_length(text: &str) -> Option<usize> {
    let next = |from: usize| text.bytes().skip(from).position(|byte| matches!(byte, b' ' | b'\t')).map(|k| from + k);
    let end = next(0)?;
    if let [b' ', b'+' | b'-', b' ', rest @ ..] = &text.as_bytes()[end..] {
        let far = next(text.len() - rest.trim_ascii_start().len());
        if complex(&text[..far.unwrap_or(text.len())]).is_some() {
            return far;
        }
    }
    Some(end)
}

/// Whether a cell is numbers with another separator between or after them.
fn is_stuck(cell: Cell) -> bool {
    let Cell::Plain(text) = cell else { return false };
    cell.kind().is_text() && text.split([' ', '\t', ',', ';', '|']).all(|part| !Kind::of(part).is_text())
}

/// `1,5` is two columns, unless the heading, a line with no comma or a leading zero says that it is one number.
fn is_single_column(sample: &[&str], top: &[&str]) -> bool {
    let is_text = |line: &str| Kind::of(trim(line)).is_text();
    if 2 * sample.iter().filter(|line| line.contains('\t')).count() > sample.len() {
        return false;
    }
    let numbers: Vec<&str> = sample.iter().map(|line| line.trim()).skip_while(|line| is_text(line)).collect();
    let is_single = |line: &&str| !is_text(line) && (line.starts_with('"') || !line.contains(' '));
    let says_one = |line: &&str| {
        line.split_once(',')
            .is_none_or(|(_, after)| after.starts_with('0') && after[1..].starts_with(|c: char| c.is_ascii_digit()))
    };
    let heading = top.iter().take_while(|line| is_text(line)).last();
    let is_words =
        |line: &str, count: usize| Separator::Mark(b',').cells(line).len() == count && !line.trim().contains(' ');
    let is_headed_once = heading.is_some_and(|line| is_words(line, 1));
    let has_point = numbers.iter().any(|line| line.contains('.') && line.contains(','));
    // Rows of several numbers above are a table with a short last line, and so are rows below `a,b`.
    let is_row = |line: &&str| {
        CANDIDATES.iter().any(|candidate| candidate.cells(line).iter().all(|cell| !cell.kind().is_text()))
    };
    let is_ragged_table = heading.is_some_and(|line| is_row(line) || is_words(line, 2));
    !numbers.is_empty()
        && !is_ragged_table
        && numbers.iter().all(is_single)
        && (numbers.iter().any(says_one) || (is_headed_once && !has_point))
}
