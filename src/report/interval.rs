//! A stretch of the real line: the range of some values, or the extent of an axis.

use std::borrow::Borrow;

#[derive(Clone, Copy, Default)]
pub(crate) struct Interval {
    pub low: f64,
    pub high: f64,
}

impl Interval {
    pub const UNIT: Self = Self { low: 0.0, high: 1.0 };

    /// From the least to the greatest of the values that are finite.
    pub fn of_finite(values: impl IntoIterator<Item: Borrow<f64>>) -> Option<Self> {
        let (mut low, mut high) = (f64::INFINITY, f64::NEG_INFINITY);
        for value in values.into_iter().map(|value| *value.borrow()).filter(|value| value.is_finite()) {
            low = low.min(value);
            high = high.max(value);
        }
        (low <= high).then_some(Self { low, high })
    }

    /// Covers `count` cells of width one, which are centred on `first` and the whole numbers after it.
    pub fn of_cells(first: f64, count: usize) -> Self {
        Self { low: first - 0.5, high: first + count as f64 - 0.5 }
    }
}
