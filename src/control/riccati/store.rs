//! Numbers that a run keeps for each of its steps.

use crate::expr::Buffer;
use crate::linalg::zeros;

#[derive(Clone)]
pub(super) struct Store {
    pub width: usize,
    numbers: Vec<f64>,
}

impl Store {
    pub fn new(width: usize) -> Self {
        Self { width, numbers: Vec::new() }
    }

    /// Zeroes the records of `steps` steps.
    pub fn reset(&mut self, steps: usize) {
        match self.numbers.get_mut(..steps * self.width) {
            Some(records) => records.fill(0.0),
            None => self.numbers = zeros(steps * self.width),
        }
    }

    pub fn record(&self, step: usize) -> &[f64] {
        &self.numbers[step * self.width..][..self.width]
    }

    pub fn record_mut(&mut self, step: usize) -> &mut [f64] {
        &mut self.numbers[step * self.width..][..self.width]
    }

    pub fn read(&self) -> Buffer<'_> {
        Buffer::read(&self.numbers, self.width)
    }

    pub fn write(&mut self) -> Buffer<'_> {
        Buffer::write(&mut self.numbers, self.width)
    }
}
