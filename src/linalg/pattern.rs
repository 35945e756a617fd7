//! Where the entries of a sparse matrix lie, apart from their values, which change from one use to the next.

use pulp::Simd;

use super::Entry;

/// The row and the column of an entry. Entries at one place add up.
pub(crate) type Place = (u32, u32);

/// By rows.
#[derive(Clone)]
pub(crate) struct Pattern {
    starts: Vec<u32>,
    terms: Vec<Term>,
}

#[derive(Clone, Copy)]
pub(crate) struct Term {
    pub column: u32,
    /// Its position in the list of values.
    pub value: u32,
}

impl Pattern {
    /// Value k lies at `places[k]`.
    pub fn new(rows: usize, places: &[Place]) -> Self {
        Self::of(rows, places.iter().copied().zip(0..).collect())
    }

    pub fn transposed(columns: usize, places: &[Place]) -> Self {
        Self::of(columns, places.iter().map(|&(i, j)| (j, i)).zip(0..).collect())
    }

    /// From one triangle.
    pub fn symmetric(size: usize, places: &[Place]) -> Self {
        let given = places.iter().copied().zip(0..);
        let mirrored = given.clone().filter(|((i, j), _)| i != j).map(|((i, j), value)| ((j, i), value));
        Self::of(size, given.chain(mirrored).collect())
    }

    fn of(rows: usize, mut entries: Vec<(Place, u32)>) -> Self {
        entries.sort_unstable();
        let start = |row| entries.partition_point(|((i, _), _)| *i < row) as u32;
        Self {
            starts: (0..=rows as u32).map(start).collect(),
            terms: entries.iter().map(|&((_, column), value)| Term { column, value }).collect(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.terms.is_empty()
    }

    /// The terms of each row, in the order of their columns.
    #[inline(always)]
    pub fn rows(&self) -> impl Iterator<Item = &[Term]> {
        self.starts.windows(2).map(|ends| &self.terms[ends[0] as usize..ends[1] as usize])
    }

    /// `sum` plus the product of one row and `x`.
    #[inline(always)]
    pub fn add_row<E: Entry>(&self, simd: impl Simd, mut sum: E, row: usize, values: &[f64], x: &[E]) -> E {
        for term in &self.terms[self.starts[row] as usize..self.starts[row + 1] as usize] {
            sum = sum.plus(simd, values[term.value as usize], x[term.column as usize]);
        }
        sum
    }
}
