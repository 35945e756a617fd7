//! A list of entries as the sparse matrix that faer factors.

use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};

use super::Place;

/// A matrix by columns, and where in it each of a list of entries lies.
#[derive(Clone)]
pub(super) struct Compressed {
    starts: Vec<u32>,
    rows: Vec<u32>,
    pub values: Vec<f64>,
    pub slots: Vec<u32>,
}

impl Compressed {
    pub fn new(places: &[Place], size: usize) -> Self {
        let mut order: Vec<u32> = (0..places.len() as u32).collect();
        order.sort_unstable_by_key(|&k| (places[k as usize].1, places[k as usize].0));
        let mut starts = vec![0; size + 1];
        let mut rows = Vec::new();
        let mut slots = vec![0; places.len()];
        let mut last = None;
        for k in order {
            let (row, column) = places[k as usize];
            if last != Some((row, column)) {
                last = Some((row, column));
                rows.push(row);
                starts[column as usize + 1] += 1;
            }
            slots[k as usize] = rows.len() as u32 - 1;
        }
        for column in 0..size {
            starts[column + 1] += starts[column];
        }
        Self { starts, values: vec![0.0; rows.len()], rows, slots }
    }

    /// Takes a value for each entry of the list.
    pub fn fill(&mut self, values: impl Iterator<Item = f64>) {
        self.values.fill(0.0);
        for (&slot, value) in self.slots.iter().zip(values) {
            self.values[slot as usize] += value;
        }
    }

    /// The row and the value of each entry.
    #[inline(always)]
    pub fn column(&self, k: usize) -> impl Iterator<Item = (usize, f64)> {
        let range = self.starts[k] as usize..self.starts[k + 1] as usize;
        self.rows[range.clone()].iter().map(|&row| row as usize).zip(self.values[range].iter().copied())
    }

    pub fn pattern(&self) -> SymbolicSparseColMatRef<'_, u32> {
        let size = self.starts.len() - 1;
        SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows)
    }

    pub fn matrix(&self) -> SparseColMatRef<'_, u32, f64> {
        SparseColMatRef::new(self.pattern(), &self.values)
    }
}
