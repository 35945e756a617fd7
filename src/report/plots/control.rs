//! The figures of a control problem.

use super::over_time::{Plotter, step_lengths, with_unit};
use super::parts::{Contents, MAX_NAMES};
use super::selection::{MAX_PANELS, ROOM_OF_MAP};
use crate::control::{Series, Solution};
use crate::report::figure::{Curve, Mark, Panel};
use crate::report::quantities::Labels;

pub(super) fn figures(solution: &Solution, paths: &[Vec<String>]) -> Vec<Contents> {
    let (nodes, steps) = (Plotter::at_nodes(solution), Plotter::on_steps(solution));
    let mut states = nodes.panels(&solution.states);
    states.extend(step_lengths(solution));
    let gains: Vec<_> = solution.feedback.iter().flat_map(|feedback| feedback.iter()).collect();
    let room_of_gains = if solution.states.iter().count() > MAX_NAMES { ROOM_OF_MAP } else { 1 };
    let mut figures = vec![
        first_of("paths", paths, MAX_PANELS, |names| path(solution, names)),
        first_of("fit", &solution.fitted, MAX_PANELS, |fitted| nodes.fit(fitted)),
        Contents::whole("controls", steps.panels(&solution.controls)),
        Contents::whole("states", states),
        Contents::whole("algebraic", nodes.panels(&solution.algebraic)),
        Contents::whole("definitions", nodes.panels(&solution.definitions)),
        Contents::whole("costates", Plotter::of_costates(solution).panels(&solution.costates)),
        first_of("feedback", &gains, MAX_PANELS / room_of_gains, |(control, gains)| steps.gains(control, gains)),
    ];
    figures.retain(|figure| !figure.panels.is_empty());
    figures
}

/// A panel for each of the first `most` items.
fn first_of<T>(name: &'static str, items: &[T], most: usize, panel: impl Fn(&T) -> Panel) -> Contents {
    Contents { name, panels: items.iter().take(most).map(panel).collect(), left_out: items.len().saturating_sub(most) }
}

/// The value of a state, an algebraic unknown, a definition or a control at each node.
fn at_nodes(solution: &Solution, name: &str) -> Vec<f64> {
    if let Some(values) = solution.states.get(name).or(solution.algebraic.get(name)).or(solution.definitions.get(name))
    {
        return values.to_vec();
    }
    let held = |controls: &Series| {
        let values = controls.get(name).unwrap_or_default();
        Vec::from_iter(values.iter().chain(values.last()).copied())
    };
    match &solution.phases[..] {
        [] => held(&solution.controls),
        phases => phases.iter().flat_map(|phase| held(&phase.controls)).collect(),
    }
}

/// One quantity against another, with a colour for each phase. Any further pairs of `names` lie behind it in grey.
fn path(solution: &Solution, names: &[String]) -> Panel {
    let course =
        |pair: &[String]| Vec::from_iter(at_nodes(solution, &pair[0]).into_iter().zip(at_nodes(solution, &pair[1])));
    let (across, up) = (&names[0], &names[1]);
    let points = course(names);
    let mut curves: Vec<Curve> =
        names.chunks(2).skip(1).map(|pair| Curve { colour: None, ..Curve::path("", 0, &course(pair)) }).collect();
    let mut rest = &points[..];
    for (k, phase) in solution.phases.iter().enumerate() {
        curves.push(Curve::path(&phase.name, k, rest.split_off(..phase.time.len()).unwrap_or_default()));
    }
    if solution.phases.is_empty() {
        curves.push(Curve::path("", 0, &points));
    }
    curves.push(Curve::new("start", Mark::Rings, None, points.first().copied()));
    let labels = Labels::of(solution);
    Panel::new(&with_unit(across, labels.unit(across)), &with_unit(up, labels.unit(up)), curves)
}
