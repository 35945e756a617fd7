//! The figures of each kind of result.

mod control;
mod heat_map;
mod inequality;
mod over_time;
mod parts;
mod pictures;
mod recovery;
mod selection;
mod timeline;

use super::figure::{Curve, Figure, Mark, Panel, Scale};
use crate::engine::Progress;
use crate::spec::{Answer, Outcome};
use parts::Contents;

/// A residual of zero is drawn here, at the level of rounding.
const MIN_RESIDUAL: f64 = 1e-17;

pub(super) fn of_outcome(outcome: &Outcome) -> Vec<Figure> {
    let mut contents = match &outcome.answer {
        Answer::Control(solution) => control::figures(solution, &outcome.evidence),
        Answer::Recovery(solution) => recovery::figures(solution, &outcome.evidence),
        Answer::Inequality(solution) => inequality::figures(solution, &outcome.evidence.names),
    };
    let run = outcome.run();
    let residuals = convergence([(run.method.as_str(), &run.history[..])], "iteration", |entry| entry.iteration);
    contents.push(Contents::whole("convergence", vec![residuals]));
    contents.into_iter().map(|contents| contents.titled(&outcome.name)).collect()
}

/// Residuals against some measure of `work`.
pub(crate) fn convergence<'r>(
    runs: impl IntoIterator<Item = (&'r str, &'r [Progress])>,
    label: &str,
    work: fn(&Progress) -> usize,
) -> Panel {
    let curve = |(k, (method, history)): (usize, (&str, &[Progress]))| {
        let finite = history.iter().filter(|entry| entry.residual.is_finite());
        let mark = if history.len() == 1 { Mark::Dots } else { Mark::Line };
        Curve::new(method, mark, Some(k), finite.map(|entry| (work(entry) as f64, entry.residual.max(MIN_RESIDUAL))))
    };
    let curves: Vec<Curve> = runs.into_iter().enumerate().map(curve).collect();
    let x_scale = if curves.len() > 1 { Scale::Logarithmic } else { Scale::Counted };
    Panel { x_scale, y_scale: Scale::Logarithmic, ..Panel::new(label, "residual", curves) }
}
