//! The range and the ticks of an axis.

use crate::error::significant;

#[derive(Clone, Default)]
pub(crate) enum Scale {
    #[default]
    Linear,
    Logarithmic,
    /// Whole numbers only.
    Counted,
    /// Position k has the k-th label.
    Named(Vec<String>),
}

impl Scale {
    /// Logarithmic for positive values that span more than three decades.
    pub fn suiting(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = values.fold((f64::INFINITY, 0.0_f64), |(low, high), value| (low.min(value), high.max(value)));
        if low > 0.0 && high > 1e3 * low { Self::Logarithmic } else { Self::Linear }
    }
}

#[derive(Clone)]
pub(super) struct Axis {
    is_logarithmic: bool,
    low: f64,
    high: f64,
    /// Each value with its label.
    pub ticks: Vec<(f64, String)>,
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

/// Ticks at 1 and 3 times the powers of ten between two exponents. A single tick would not show the scale.
fn half_decades(low: f64, high: f64) -> Vec<(f64, String)> {
    (low.floor() as i32..=high.floor() as i32)
        .flat_map(|exponent| [1.0, 3.0].map(|factor| factor * 10_f64.powi(exponent)))
        .filter(|value| (low..=high).contains(&value.log10()))
        .map(|value| (value, significant(value, 1).replace('-', "−")))
        .collect()
}

impl Axis {
    /// Spans `values`, with `margin` times their range to spare on either side, and about `most` ticks.
    pub fn new(scale: &Scale, values: impl Iterator<Item = f64>, margin: f64, most: f64) -> Self {
        let is_logarithmic = matches!(scale, Scale::Logarithmic);
        let placed =
            values.map(|value| if is_logarithmic { value.log10() } else { value }).filter(|value| value.abs() < 1e300);
        let (low, high) = placed
            .fold(None, |range: Option<(f64, f64)>, x| {
                Some(range.map_or((x, x), |(low, high)| (low.min(x), high.max(x))))
            })
            .unwrap_or((0.0, 1.0));
        let (size, span) = (low.abs().max(high.abs()), high - low);
        let spare = match scale {
            Scale::Logarithmic if span < 1.0 => 0.55,
            Scale::Named(_) => 0.5,
            _ if size < 1e-290 => 1.0,
            _ if span <= 1e-9 * size => 0.1 * size,
            _ => margin * span,
        };
        let (low, high) = (low - spare, high + spare);
        let step = round_step(high - low, most);
        let step = if matches!(scale, Scale::Linear) { step } else { step.max(1.0) };
        let digits = ((size.max(step) / step).log10().ceil() as usize + 1).min(15);
        let tick = |value: f64| match scale {
            Scale::Logarithmic => Some((10_f64.powf(value), power_of_ten(value))),
            Scale::Named(labels) => Some((value, labels.get(value as usize)?.clone())),
            _ => Some((value, significant(value, digits).replace('-', "−"))),
        };
        let mut ticks: Vec<_> = ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64)
            .filter_map(|k| tick(k as f64 * step))
            .collect();
        if is_logarithmic && ticks.len() < 2 {
            ticks = half_decades(low, high);
        }
        Self { is_logarithmic, low, high, ticks }
    }

    /// From one edge to the other, with nothing to spare.
    pub fn over(scale: &Scale, [low, high]: [f64; 2], most: f64) -> Self {
        // A named position takes its own half a unit on either side.
        let inset = if matches!(scale, Scale::Named(_)) { 0.5 } else { 0.0 };
        Self::new(scale, [low + inset, high - inset].into_iter(), 0.0, most)
    }

    /// Where a value lies, from 0 to 1. What lies outside is put on the edge.
    pub fn share(&self, value: f64) -> f64 {
        ((if self.is_logarithmic { value.max(0.0).log10() } else { value } - self.low) / (self.high - self.low))
            .clamp(0.0, 1.0)
    }
}
