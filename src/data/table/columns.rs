//! What each column holds, and how well a row fits that.

use super::cell::{Cell, Kind, has_number, usual_width};
use super::source::{Role, Source, spread};
use crate::error::{Error, Result};

/// A source of cells, with what its columns mostly hold.
pub(super) struct Table<'s> {
    pub source: &'s dyn Source,
    /// The rows that are neither blank nor comments.
    pub content: Vec<usize>,
    /// `Number`, `Date`, `Word`, or `Empty` for a column that has none of these.
    pub kinds: Vec<Kind>,
}

pub(super) struct Row<'s> {
    pub index: usize,
    pub cells: Vec<Cell<'s>>,
    pub kinds: Vec<Kind>,
    /// It has a cell for each column.
    pub is_whole: bool,
    /// How many of its cells are numbers, not counting those in columns of text.
    pub numbers: usize,
    /// How many are text where the column has numbers, or words where it has dates.
    pub misfits: usize,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    numbers: usize,
    dates: usize,
    words: usize,
}

impl Tally {
    fn add(&mut self, kind: Kind) {
        self.numbers += usize::from(kind == Kind::Number);
        self.dates += usize::from(kind == Kind::Date);
        self.words += usize::from(kind == Kind::Word);
    }

    fn kind(self) -> Kind {
        if self.numbers + self.dates + self.words == 0 {
            Kind::Empty
        } else if self.numbers >= self.dates + self.words {
            Kind::Number
        } else if self.dates >= self.words {
            Kind::Date
        } else {
            Kind::Word
        }
    }
}

/// Some rows with numbers, spread over the `content`.
fn sample<'s>(source: &'s dyn Source, content: &[usize]) -> Vec<Vec<Cell<'s>>> {
    let sampled = |rows: &[usize]| -> Vec<Vec<Cell>> {
        spread(rows).into_iter().map(|row| source.cells(row)).filter(|cells| has_number(cells)).collect()
    };
    let sample = sampled(content);
    if sample.len() >= 3 {
        return sample;
    }
    // Mostly gaps or text, so the few rows with numbers have to be looked for.
    let with_numbers: Vec<usize> = content.iter().copied().filter(|&row| has_number(&source.cells(row))).collect();
    sampled(&with_numbers)
}

/// Settings above the samples and totals below them may outnumber a few samples, so rows without any text decide if
/// there are enough of them.
fn tally_sample(sample: &[Vec<Cell>], width: usize) -> Vec<Tally> {
    let whole: Vec<&Vec<Cell>> = sample.iter().filter(|cells| cells.len() == width).collect();
    let has_no_text = |cells: &&Vec<Cell>| cells.iter().all(|cell| !cell.kind().is_text());
    let plain: Vec<&Vec<Cell>> = whole.iter().copied().filter(has_no_text).collect();
    let deciding = if plain.len() >= 2 && 4 * plain.len() >= whole.len() { plain } else { whole };
    let mut tallies = vec![Tally::default(); width];
    for cells in deciding {
        for (tally, cell) in tallies.iter_mut().zip(cells) {
            tally.add(cell.kind());
        }
    }
    tallies
}

/// A column that is mostly empty may have nothing in the sample, so it is tallied over all rows.
fn tally_unseen(source: &dyn Source, content: &[usize], tallies: &mut [Tally]) {
    let unseen: Vec<usize> = (0..tallies.len()).filter(|&j| tallies[j].kind() == Kind::Empty).collect();
    if unseen.is_empty() {
        return;
    }
    let mut cells = Vec::new();
    for &row in content {
        source.split(row, &mut cells);
        if cells.len() == tallies.len() && unseen.iter().any(|&j| !cells[j].is_empty()) && has_number(&cells) {
            for &j in &unseen {
                tallies[j].add(cells[j].kind());
            }
        }
    }
}

impl<'s> Table<'s> {
    pub fn new(source: &'s dyn Source) -> Result<Self> {
        let content: Vec<usize> = (0..source.rows()).filter(|&row| source.role(row) == Role::Content).collect();
        let sample = sample(source, &content);
        let width = usual_width(&sample).ok_or_else(|| Error::data("it holds no numbers"))?;
        let mut tallies = tally_sample(&sample, width);
        tally_unseen(source, &content, &mut tallies);
        Ok(Self { source, content, kinds: tallies.into_iter().map(Tally::kind).collect() })
    }

    pub fn width(&self) -> usize {
        self.kinds.len()
    }

    pub fn row(&self, index: usize) -> Row<'s> {
        let mut cells = self.source.cells(index);
        while cells.len() > self.width() && cells[cells.len() - 1].is_empty() {
            cells.pop();
        }
        if cells.len() + 1 == self.width() && self.kinds.last() == Some(&Kind::Empty) {
            cells.push(Cell::EMPTY);
        }
        let kinds: Vec<Kind> = cells.iter().map(|cell| cell.kind()).collect();
        let (mut numbers, mut misfits) = (0, 0);
        for (j, &kind) in kinds.iter().enumerate() {
            match (self.kinds.get(j).copied().unwrap_or(Kind::Number), kind) {
                (Kind::Number | Kind::Empty, Kind::Number) => numbers += 1,
                (Kind::Number | Kind::Empty, Kind::Word | Kind::Date) | (Kind::Date, Kind::Word) => misfits += 1,
                _ => {}
            }
        }
        Row { index, is_whole: cells.len() == self.width(), cells, kinds, numbers, misfits }
    }

    pub fn place(&self, row: &Row) -> String {
        self.source.place(row.index)
    }

    pub fn follows_blank(&self, row: &Row) -> bool {
        row.index > 0 && self.source.role(row.index - 1) == Role::Blank
    }

    /// Whether the first column goes up by one, from 0 or 1, over all these rows.
    pub fn counts(&self, rows: &[usize]) -> bool {
        let first = |&row: &usize| self.source.cells(row).first().and_then(|cell| cell.value('.'));
        let start = rows.first().and_then(first).filter(|&start| start == 0.0 || start == 1.0);
        start.is_some_and(|start| rows.iter().enumerate().all(|(k, row)| first(row) == Some(start + k as f64)))
    }
}

impl Row<'_> {
    pub fn is_sample(&self) -> bool {
        self.is_whole && self.numbers > 0 && self.misfits == 0
    }

    pub fn filled(&self) -> usize {
        self.kinds.iter().filter(|&&kind| kind != Kind::Empty).count()
    }

    /// The column of its first cell that is not empty, if that is a word.
    pub fn label(&self) -> Option<usize> {
        self.kinds.iter().position(|&kind| kind != Kind::Empty).filter(|&j| self.kinds[j] == Kind::Word)
    }

    /// Its start, for a message.
    pub fn shown(&self) -> String {
        let cells: Vec<String> =
            self.cells.iter().filter(|cell| !cell.is_empty()).take(20).map(|cell| cell.shown()).collect();
        cells.join(" ").chars().take(60).collect()
    }
}
