//! The figure of an inequality: its solution, and the prices of its constraints.

use super::parts::{Contents, indexed, stems};
use crate::linalg::norm_max;
use crate::report::figure::{Curve, Mark, Panel};
use crate::vi;

/// More unknowns than this are drawn as a line.
const MAX_STEMS: usize = 150;

pub(super) fn figures(found: &vi::Solution, names: &[String]) -> Vec<Contents> {
    let panel = |what: &str, values: &[f64], names: &[String]| {
        if values.len() <= MAX_STEMS {
            return stems(what, values, None, names);
        }
        Panel::new("index", what, vec![Curve::new("", Mark::Line, Some(0), indexed(values))])
    };
    let mut panels = vec![panel("solution", found.solution.as_slice(), names)];
    if let Some(vi::Multipliers { inequalities, equalities, min, max }) = &found.multipliers {
        let lists = [
            ("prices of inequalities", inequalities, &[][..]),
            ("prices of equalities", equalities, &[]),
            ("prices of min", min, names),
            ("prices of max", max, names),
        ];
        let priced = lists.into_iter().filter(|(_, prices, _)| prices.len() > 1 && norm_max(prices) > 0.0);
        panels.extend(priced.map(|(what, prices, names)| panel(what, prices, names)));
    }
    vec![Contents::whole("solution", panels)]
}
