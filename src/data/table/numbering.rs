//! Whether a first row of numbers is headings: pandas' 0, 1, 2, or years, or wavelengths.

use super::cell::{Cell, Kind};
use super::columns::{Row, Table};
use super::source::spread;

/// A number of more characters than this has the digits of a measurement, where a heading would be round.
const LONG_CELL: usize = 6;
/// One of more than this was written with all the digits of a double.
const VERY_LONG_CELL: usize = 12;
const YEARS: std::ops::RangeInclusive<f64> = 1800.0..=2100.0;

#[derive(Clone, Copy)]
pub(super) enum Verdict {
    Headings,
    LikelyHeadings,
    LikelyData,
    Data,
}

pub(super) fn values(row: &Row) -> Vec<f64> {
    row.cells.iter().filter_map(|cell| cell.rough_value()).collect()
}

pub(super) fn is_monotonic(values: &[f64]) -> bool {
    values.len() > 1 && (values.is_sorted_by(|a, b| a < b) || values.is_sorted_by(|a, b| a > b))
}

fn is_evenly_spaced(values: &[f64]) -> bool {
    let is_step =
        |pair: &[f64]| (pair[1] - pair[0] - (values[1] - values[0])).abs() <= 1e-6 * (pair[1] - pair[0]).abs();
    is_monotonic(values) && values.windows(2).all(is_step)
}

/// Whether it is written with a fraction, which may be `.0`.
fn has_fraction(cell: Cell) -> bool {
    match cell.text() {
        Some(text) => text.contains(['.', ',']),
        None => cell.rough_value().is_some_and(|value| value.fract() != 0.0),
    }
}

/// Judges `row`, which has no headings above it, against the rows of the `body` below it.
pub(super) fn judge(table: &Table, row: &Row, body: &[usize]) -> Verdict {
    let below: Vec<Row> = spread(body).into_iter().map(|index| table.row(index)).filter(Row::is_sample).collect();
    let Some(next) = body.first().map(|&index| table.row(index)).filter(|_| !below.is_empty()) else {
        return Verdict::Data;
    };
    let numeric: Vec<usize> = (0..row.kinds.len()).filter(|&j| row.kinds[j] == Kind::Number).collect();
    let under: Vec<Cell> =
        below.iter().flat_map(|row| numeric.iter().filter_map(|&j| row.cells.get(j).copied())).collect();
    if numeric.iter().all(|&j| row.cells[j].is_quoted()) && !under.iter().any(|cell| cell.is_quoted()) {
        return if numeric.len() > 1 { Verdict::LikelyHeadings } else { Verdict::LikelyData };
    }
    let case = Case {
        table,
        row,
        next,
        body,
        numbers: values(row),
        is_integral: !numeric.iter().any(|&j| has_fraction(row.cells[j])),
        is_above_fractions: under.iter().copied().filter(|cell| cell.kind() == Kind::Number).all(has_fraction),
        under,
    };
    case.by_empty_corner().or_else(|| case.by_counting()).unwrap_or_else(|| case.by_series())
}

/// A first row of numbers, and what lies below it.
struct Case<'c> {
    table: &'c Table<'c>,
    row: &'c Row<'c>,
    next: Row<'c>,
    body: &'c [usize],
    numbers: Vec<f64>,
    /// A sample of the cells under those numbers.
    under: Vec<Cell<'c>>,
    /// None of its numbers is written with a fraction.
    is_integral: bool,
    /// Every number under them is.
    is_above_fractions: bool,
}

impl Case<'_> {
    /// Whether the numbers are 0, 1, 2 and so on, as pandas names columns.
    fn is_counting(&self) -> bool {
        self.is_integral && self.numbers.iter().enumerate().all(|(k, &value)| value == k as f64)
    }

    /// A row that lacks only its first cell is headings if that column labels the rows.
    fn by_empty_corner(&self) -> Option<Verdict> {
        let Self { table, row, .. } = self;
        if row.kinds[0] != Kind::Empty || table.kinds[0] == Kind::Empty || row.filled() + 1 != row.cells.len() {
            return None;
        }
        let is_labelled = table.kinds[0].is_text() || table.counts(self.body);
        let starts_at_zero = self.next.cells.first().and_then(|cell| cell.value('.')) == Some(0.0);
        if self.is_counting() && (is_labelled || starts_at_zero) {
            return Some(Verdict::Headings);
        }
        (is_labelled && is_monotonic(&self.numbers)).then_some(Verdict::LikelyHeadings)
    }

    /// A row that only counts is the more likely to be headings, the longer it is and the less like the rows below.
    fn by_counting(&self) -> Option<Verdict> {
        if !self.is_counting() || self.row.label().is_some() || self.numbers.len() != self.row.filled() {
            return None;
        }
        let first_rows = std::iter::once(&self.row.index).chain(self.body).take(4);
        let times: Vec<f64> = first_rows.filter_map(|&k| self.table.row(k).cells.first()?.rough_value()).collect();
        let starts_axis = times.len() > 2 && is_evenly_spaced(&times);
        let is_next_long = self.next.cells.iter().all(|cell| cell.shown().len() > LONG_CELL);
        let is_above_doubles = || self.under.iter().all(|cell| cell.shown().len() > VERY_LONG_CELL);
        Some(match self.numbers.len() {
            1 if self.is_above_fractions && is_above_doubles() && !starts_axis => Verdict::LikelyData,
            1 => Verdict::Data,
            2 if starts_axis => Verdict::Data,
            3.. if self.is_above_fractions && is_next_long => Verdict::Headings,
            3.. if self.is_above_fractions => Verdict::LikelyHeadings,
            _ if is_next_long => Verdict::LikelyHeadings,
            2 if self.body.len() == 1 => Verdict::Data,
            _ => Verdict::LikelyData,
        })
    }

    /// Years or wavelengths run one way, often in even steps, and lie far from the values under them.
    fn by_series(&self) -> Verdict {
        let Self { ref numbers, is_integral, is_above_fractions, .. } = *self;
        let has_label = self.row.label().is_some();
        let is_even = is_evenly_spaced(numbers);
        let is_like_next = is_even && is_evenly_spaced(&values(&self.next)) && !is_above_fractions && !has_label;
        if !is_monotonic(numbers) || is_like_next {
            return Verdict::Data;
        }
        let is_apart = self.is_far_from_values();
        let is_long = numbers.len() > 2;
        let is_years = is_even
            && is_integral
            && numbers.iter().all(|year| YEARS.contains(year))
            && (numbers[1] - numbers[0]).abs() <= 10.0;
        let is_axis = is_apart && is_even && (has_label || (is_long && is_above_fractions));
        let is_out_of_place = is_apart && (is_long || (is_above_fractions && is_integral));
        let is_regular = is_even && is_long && is_integral && (is_above_fractions || has_label);
        if (has_label && is_years) || is_axis {
            Verdict::LikelyHeadings
        } else if is_years || is_out_of_place || is_regular {
            Verdict::LikelyData
        } else {
            Verdict::Data
        }
    }

    fn is_far_from_values(&self) -> bool {
        let values = self.under.iter().filter_map(|cell| cell.rough_value());
        let (low, high) = values.fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)));
        let margin = 2.0 * (high - low).max(low.abs()).max(high.abs());
        self.numbers.iter().all(|&value| value < low - margin || value > high + margin)
    }
}
