//! The range and the ticks of an axis.

use crate::data::Calendar;
use crate::error::significant;
use crate::report::interval::Interval;

/// Outside these sizes, the arithmetic of an axis would overflow or underflow.
const LARGEST: f64 = 1e300;
const SMALLEST: f64 = 1e-290;
/// Differences below this share are rounding.
const ROUNDING: f64 = 1e-9;

#[derive(Clone, Default)]
pub(crate) enum Scale {
    #[default]
    Linear,
    Logarithmic,
    /// Whole numbers only.
    Counted,
    /// Position k has the k-th label.
    Named(Vec<String>),
    /// Values of t, with dates for labels.
    Dated(Calendar),
}

impl Scale {
    /// Logarithmic for positive values that span more than three decades.
    pub fn suiting(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = values.fold((f64::INFINITY, 0.0_f64), |(low, high), value| (low.min(value), high.max(value)));
        if low > 0.0 && high > 1e3 * low { Self::Logarithmic } else { Self::Linear }
    }
}

pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

pub(super) struct Axis {
    is_logarithmic: bool,
    low: f64,
    high: f64,
    pub ticks: Vec<Tick>,
}

/// The roundest step that cuts `span` into at most `most` parts.
fn round_step(span: f64, most: f64) -> f64 {
    let decade = 10_f64.powf((span / most).log10().floor());
    [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade).find(|step| span / step <= most).unwrap_or(10.0 * decade)
}

fn power_of_ten(exponent: f64) -> String {
    let raised =
        |digit: char| digit.to_digit(10).and_then(|digit| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(digit as usize)).unwrap_or('⁻');
    format!("10{}", (exponent as i32).to_string().chars().map(raised).collect::<String>())
}

fn plain_tick(value: f64, digits: usize) -> Tick {
    Tick { value, label: significant(value, digits).replace('-', "−") }
}

/// Ticks at 1 and 3 times the powers of ten between two exponents. A single tick would not show the scale.
fn half_decades(low: f64, high: f64) -> Vec<Tick> {
    (low.floor() as i32..=high.floor() as i32)
        .flat_map(|exponent| [1.0, 3.0].map(|factor| factor * 10_f64.powi(exponent)))
        .filter(|value| (low..=high).contains(&value.log10()))
        .map(|value| plain_tick(value, 1))
        .collect()
}

impl Axis {
    /// Spans `values`, with `margin` times their range to spare on either side, and about `most` ticks.
    pub fn new(scale: &Scale, values: impl Iterator<Item = f64>, margin: f64, most: f64) -> Self {
        let is_logarithmic = matches!(scale, Scale::Logarithmic);
        let placed = values.map(|value| if is_logarithmic { value.log10() } else { value });
        let Interval { low, high } =
            Interval::of_finite(placed.filter(|value| value.abs() < LARGEST)).unwrap_or(Interval::UNIT);
        let size = low.abs().max(high.abs());
        let span = high - low;
        let spare = match scale {
            Scale::Logarithmic if span < 1.0 => 0.55,
            Scale::Named(_) => 0.5,
            _ if size < SMALLEST => 1.0,
            _ if span <= ROUNDING * size => 0.1 * size,
            _ => margin * span,
        };
        let (low, high) = (low - spare, high + spare);
        let step = round_step(high - low, most);
        let step = if matches!(scale, Scale::Linear | Scale::Dated(_)) { step } else { step.max(1.0) };
        let digits = ((size.max(step) / step).log10().ceil() as usize + 1).min(15);
        let tick = |value: f64| match scale {
            Scale::Logarithmic => Some(Tick { value: 10_f64.powf(value), label: power_of_ten(value) }),
            Scale::Named(labels) => Some(Tick { value, label: labels.get(value as usize)?.clone() }),
            _ => Some(plain_tick(value, digits)),
        };
        let first = (low / step - ROUNDING).ceil() as i64;
        let last = (high / step + ROUNDING).floor() as i64;
        let mut ticks: Vec<Tick> = (first..=last).filter_map(|k| tick(k as f64 * step)).collect();
        if is_logarithmic && ticks.len() < 2 {
            ticks = half_decades(low, high);
        }
        if let Scale::Dated(calendar) = scale
            && let dates @ [_, _, ..] = &calendar.ticks(low, high, most)[..]
        {
            ticks = dates.iter().map(|(value, label)| Tick { value: *value, label: label.clone() }).collect();
        }
        Self { is_logarithmic, low, high, ticks }
    }

    /// From one edge to the other, with nothing to spare.
    pub fn over(scale: &Scale, Interval { low, high }: Interval, most: f64) -> Self {
        // A named position takes its own half a unit on either side.
        let inset = if matches!(scale, Scale::Named(_)) { 0.5 } else { 0.0 };
        Self::new(scale, [low + inset, high - inset].into_iter(), 0.0, most)
    }

    /// Where a value lies, from 0 to 1. What lies outside is put on the edge.
    pub fn share(&self, value: f64) -> f64 {
        let placed = if self.is_logarithmic { value.max(0.0).log10() } else { value };
        ((placed - self.low) / (self.high - self.low)).clamp(0.0, 1.0)
    }
}
