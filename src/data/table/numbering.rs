//! Whether a first row of numbers is headings: pandas' 0, 1, 2, or years, or wavelengths.

use super::cell::{Cell, Kind};
use super::columns::{Row, Table};
use super::spread;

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
    cell.text()
        .map_or_else(|| cell.rough_value().is_some_and(|value| value.fract() != 0.0), |text| text.contains(['.', ',']))
}

/// Judges `row`, which has no headings above it, against the rows of the `body` below it.
pub(super) fn judge(table: &Table, row: &Row, body: &[usize]) -> Verdict {
    let below: Vec<Row> = spread(body).into_iter().map(|index| table.row(index)).filter(Row::is_sample).collect();
    let Some(next) = body.first().map(|&index| table.row(index)).filter(|_| !below.is_empty()) else {
        return Verdict::Data;
    };
    let numeric: Vec<usize> = (0..row.kinds.len()).filter(|&j| row.kinds[j] == Kind::Number).collect();
    let under = || below.iter().flat_map(|row| numeric.iter().filter_map(|&j| row.cells.get(j).copied()));
    if numeric.iter().all(|&j| row.cells[j].is_quoted()) && !under().any(Cell::is_quoted) {
        return if numeric.len() > 1 { Verdict::LikelyHeadings } else { Verdict::LikelyData };
    }
    let numbers = values(row);
    let is_integral = !numeric.iter().any(|&j| has_fraction(row.cells[j]));
    let is_counting = is_integral && numbers.iter().enumerate().all(|(k, &value)| value == k as f64);
    let has_corner =
        row.kinds[0] == Kind::Empty && table.kinds[0] != Kind::Empty && row.filled() + 1 == row.cells.len();
    if has_corner {
        let is_labelled = table.kinds[0].is_text() || table.counts(body);
        if is_counting && (is_labelled || next.cells.first().and_then(|cell| cell.value('.')) == Some(0.0)) {
            return Verdict::Headings;
        }
        if is_labelled && is_monotonic(&numbers) {
            return Verdict::LikelyHeadings;
        }
    }
    let is_fractional = under().filter(|cell| cell.kind() == Kind::Number).all(has_fraction);
    let has_label = row.label().is_some();
    if is_counting && !has_label && numbers.len() == row.filled() {
        let is_long = |cell: &Cell| cell.shown().len() > 6;
        let times: Vec<f64> =
            [row.index].iter().chain(body).take(4).filter_map(|&k| table.row(k).cells.first()?.rough_value()).collect();
        let starts_axis = times.len() > 2 && is_evenly_spaced(&times);
        return match numbers.len() {
            1 if is_fractional && under().all(|cell| cell.shown().len() > 12) && !starts_axis => Verdict::LikelyData,
            1 => Verdict::Data,
            2 if starts_axis => Verdict::Data,
            3.. if is_fractional && next.cells.iter().all(is_long) => Verdict::Headings,
            3.. if is_fractional => Verdict::LikelyHeadings,
            _ if next.cells.iter().all(is_long) => Verdict::LikelyHeadings,
            2 if body.len() == 1 => Verdict::Data,
            _ => Verdict::LikelyData,
        };
    }
    if !is_monotonic(&numbers)
        || is_evenly_spaced(&values(&next)) && is_evenly_spaced(&numbers) && !is_fractional && !has_label
    {
        return Verdict::Data;
    }
    let others: Vec<f64> = under().filter_map(Cell::rough_value).collect();
    let (low, high) = others.iter().fold((f64::MAX, f64::MIN), |(low, high), &x| (low.min(x), high.max(x)));
    let margin = 2.0 * (high - low).max(low.abs()).max(high.abs());
    let is_apart = numbers.iter().all(|&value| value < low - margin || value > high + margin);
    let is_even = is_evenly_spaced(&numbers);
    let is_years = is_even
        && is_integral
        && numbers.iter().all(|year| (1800.0..=2100.0).contains(year))
        && (numbers[1] - numbers[0]).abs() <= 10.0;
    let is_long_series = numbers.len() > 2;
    if has_label && is_years || is_apart && is_even && (has_label || is_long_series && is_fractional) {
        Verdict::LikelyHeadings
    } else if is_years
        || is_apart && (is_long_series || is_fractional && is_integral)
        || is_even && is_long_series && is_integral && (is_fractional || has_label)
    {
        Verdict::LikelyData
    } else {
        Verdict::Data
    }
}
