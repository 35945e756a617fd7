//! The figures of each kind of result.

mod control;
mod heat_map;
mod over_time;
mod pictures;
mod recovery;
mod selection;
mod timeline;

use super::figure::{Curve, Figure, Mark, Panel, Scale};
use crate::engine::Progress;
use crate::linalg::norm_max;
use crate::spec::{Answer, Outcome};
use crate::vi;

const MOST_NAMES: usize = 12;
/// More unknowns than this are drawn as a line.
const MOST_STEMS: usize = 150;

/// What goes into one figure.
struct Contents {
    name: &'static str,
    panels: Vec<Panel>,
    /// The number of panels that there was no room for.
    left_out: usize,
}

impl Contents {
    fn whole(name: &'static str, panels: Vec<Panel>) -> Self {
        Self { name, panels, left_out: 0 }
    }

    fn titled(self, problem: &str) -> Figure {
        let Self { name, panels, left_out } = self;
        let title = match left_out {
            0 => format!("{problem}: {name}"),
            _ => format!("{problem}: {name}, the first {} of {}", panels.len(), panels.len() + left_out),
        };
        Figure { name, title, panels }
    }
}

pub(super) fn of_outcome(outcome: &Outcome) -> Vec<Figure> {
    let mut contents = match &outcome.answer {
        Answer::Control(solution) => control::figures(solution, &outcome.evidence.paths),
        Answer::Recovery(solution) => recovery::figures(solution, &outcome.evidence),
        Answer::Inequality(solution) => of_inequality(solution, &outcome.evidence.names),
    };
    let run = outcome.run();
    let residuals = convergence([(run.method.as_str(), &run.history[..])], "iteration", |entry| entry.iteration);
    contents.push(Contents::whole("convergence", vec![residuals]));
    contents.into_iter().map(|contents| contents.titled(&outcome.name)).collect()
}

/// Residuals against some measure of `work`. A residual of zero is drawn at rounding level.
pub(crate) fn convergence<'r>(
    runs: impl IntoIterator<Item = (&'r str, &'r [Progress])>,
    label: &str,
    work: fn(&Progress) -> usize,
) -> Panel {
    let curve = |(k, (method, history)): (usize, (&str, &[Progress]))| {
        let finite = history.iter().filter(|entry| entry.residual.is_finite());
        let mark = if history.len() == 1 { Mark::Dots } else { Mark::Line };
        Curve::new(method, mark, Some(k), finite.map(|entry| (work(entry) as f64, entry.residual.max(1e-17))))
    };
    let curves: Vec<Curve> = runs.into_iter().enumerate().map(curve).collect();
    let x_scale = if curves.len() > 1 { Scale::Logarithmic } else { Scale::Counted };
    Panel { x_scale, y_scale: Scale::Logarithmic, ..Panel::new(label, "residual", curves) }
}

fn upright(label: &str, x: f64) -> Curve {
    Curve::new(label, Mark::Guide, Some(1), [(x, f64::NEG_INFINITY), (x, f64::INFINITY)])
}

fn indexed(values: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    values.iter().enumerate().map(|(k, &value)| (k as f64, value))
}

fn stems(what: &str, values: &[f64], truth: Option<&[f64]>, names: &[String]) -> Panel {
    let is_named = (1..=MOST_NAMES).contains(&names.len());
    let spikes = |values: &[f64]| indexed(values).filter(|point| is_named || point.1 != 0.0).collect::<Vec<_>>();
    let mut curves = vec![Curve::new("", Mark::Line, None, [(0.0, 0.0), (values.len() as f64 - 1.0, 0.0)])];
    curves.push(Curve::new(if truth.is_some() { "recovered" } else { "" }, Mark::Stems, Some(0), spikes(values)));
    curves.extend(truth.map(|truth| Curve::new("true", Mark::Rings, Some(1), spikes(truth))));
    let (x_scale, label) = if is_named { (Scale::Named(names.to_vec()), "") } else { (Scale::Counted, "index") };
    Panel { x_scale, ..Panel::new(label, what, curves) }
}

fn of_inequality(found: &vi::Solution, names: &[String]) -> Vec<Contents> {
    let panel = |what: &str, values: &[f64], names: &[String]| {
        if values.len() <= MOST_STEMS {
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
