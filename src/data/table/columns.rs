//! What each column holds, and how well a row fits that.

use super::cell::{Cell, Kind};
use super::{Role, Source, spread};
use crate::error::{Error, Result};

/// The width of the rows that hold most of the numbers. The later wins a tie, since titles come first.
pub(super) fn usual_width(rows: &[Vec<Cell>]) -> Option<usize> {
    let numbers: Vec<usize> =
        rows.iter().map(|row| row.iter().filter(|cell| cell.kind() == Kind::Number).count()).collect();
    let widths = || rows.iter().map(Vec::len).zip(&numbers).filter(|(_, numbers)| **numbers > 0);
    let held = |width: usize| widths().filter(|row| row.0 == width).map(|row| row.1).sum::<usize>();
    widths().map(|row| row.0).max_by_key(|&width| held(width))
}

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
    /// Those outside the columns of text.
    pub numbers: usize,
    /// Cells of text where the column has numbers, and words where it has dates.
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

impl<'s> Table<'s> {
    pub fn new(source: &'s dyn Source) -> Result<Self> {
        let content: Vec<usize> = (0..source.rows()).filter(|&row| source.role(row) == Role::Content).collect();
        let has_number = |cells: &[Cell]| cells.iter().any(|cell| cell.kind() == Kind::Number);
        let sampled = |rows: &[usize]| -> Vec<Vec<Cell>> {
            spread(rows).into_iter().map(|row| source.cells(row)).filter(|cells| has_number(cells)).collect()
        };
        let mut sample = sampled(&content);
        if sample.len() < 3 {
            // Mostly gaps or text, so the few rows with numbers have to be looked for.
            sample =
                sampled(&content.iter().copied().filter(|&row| has_number(&source.cells(row))).collect::<Vec<_>>());
        }
        let width = usual_width(&sample).ok_or_else(|| Error::data("it holds no numbers"))?;
        sample.retain(|cells| cells.len() == width);

        // Settings above the samples and totals below them may outnumber a few samples, so rows without any text
        // decide if there are enough of them.
        let mut tallies = vec![Tally::default(); width];
        let is_all_numbers = |cells: &&Vec<Cell>| cells.iter().all(|cell| !cell.kind().is_text());
        let plain: Vec<&Vec<Cell>> = sample.iter().filter(is_all_numbers).collect();
        let is_plain = plain.len() >= 2 && 4 * plain.len() >= sample.len();
        for cells in if is_plain { plain } else { sample.iter().collect() } {
            for (tally, cell) in tallies.iter_mut().zip(cells) {
                tally.add(cell.kind());
            }
        }
        // A column that is mostly empty may have nothing in the sample.
        let unseen: Vec<usize> = (0..width).filter(|&j| tallies[j].kind() == Kind::Empty).collect();
        let mut cells = Vec::new();
        for &row in content.iter().filter(|_| !unseen.is_empty()) {
            source.split(row, &mut cells);
            if cells.len() == width && unseen.iter().any(|&j| !cells[j].is_empty()) && has_number(&cells) {
                for &j in &unseen {
                    tallies[j].add(cells[j].kind());
                }
            }
        }
        Ok(Self { source, content, kinds: tallies.into_iter().map(Tally::kind).collect() })
    }

    pub fn width(&self) -> usize {
        self.kinds.len()
    }

    pub fn row(&self, index: usize) -> Row<'s> {
        let mut cells = self.source.cells(index);
        while cells.len() > self.width() && cells.pop_if(|cell| cell.is_empty()).is_some() {}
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
