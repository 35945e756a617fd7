//! The figures of a control problem.

use super::{MOST_NAMES, upright};
use crate::control::{Fitted, Series, Solution};
use crate::report::figure::{Curve, Mark, Panel};

/// A figure shows no more variables than this; the tables have them all.
const MOST_PANELS: usize = 16;

pub(super) fn figures(solution: &Solution, paths: &[Vec<String>]) -> Vec<(&'static str, Vec<Panel>)> {
    let line = |values: &[f64], colour| {
        Curve::new("", Mark::Line, Some(colour), solution.time.iter().copied().zip(values.iter().copied()))
    };
    let control = |(name, values): (&str, &[f64])| {
        let steps = solution.steps().zip(values).flat_map(|([start, end], &u)| [(start, u), (end, u)]);
        let switches = solution.refined.iter().flat_map(|refined| &refined.switches[name]).enumerate();
        let switches = switches.map(|(k, &time)| upright(if k == 0 { "exact switch" } else { "" }, time));
        over_time(solution, name, switches.chain([Curve::new("", Mark::Line, Some(0), steps)]).collect())
    };
    let lines = |series: &Series, prefix: &str, colour| -> Vec<Panel> {
        let panel = |(name, values)| over_time(solution, &format!("{prefix}{name}"), vec![line(values, colour)]);
        series.iter().take(MOST_PANELS).map(panel).collect()
    };
    let fit = |Fitted { name, samples, curve }: &Fitted| {
        let model = Curve { label: "model".to_owned(), ..line(curve, 0) };
        over_time(solution, name, vec![model, Curve::new("measured", Mark::Rings, Some(1), samples.iter().copied())])
    };
    let starts: Vec<f64> = solution.steps().map(|[start, _]| start).collect();
    let gains = solution.feedback.iter().flat_map(|feedback| feedback.iter().take(MOST_PANELS));
    let mut figures = vec![
        ("paths", paths.iter().take(MOST_PANELS).map(|pair| path(solution, pair)).collect()),
        ("fit", solution.fitted.iter().take(MOST_PANELS).map(fit).collect()),
        ("controls", solution.controls.iter().take(MOST_PANELS).map(control).collect()),
        ("states", lines(&solution.states, "", 0)),
        ("definitions", lines(&solution.definitions, "", 0)),
        ("costates", lines(&solution.costates, "λ ", 2)),
        ("feedback", gains.map(|(control, gains)| gain_panel(control, gains, &starts)).collect()),
    ];
    figures.retain(|(_, panels)| !panels.is_empty());
    figures
}

/// A quantity's name with its unit, and its bounds.
fn describe(solution: &Solution, name: &str) -> (String, Vec<f64>) {
    let mut labels = solution.states.iter().chain(solution.controls.iter()).zip(&solution.labels);
    let Some((_, label)) = labels.find(|((known, _), _)| *known == name) else { return (name.to_owned(), Vec::new()) };
    let title = label.unit.as_ref().map_or(name.to_owned(), |unit| format!("{name} ({unit})"));
    (title, label.bounds.into_iter().filter(|bound| bound.is_finite()).collect())
}

/// With the quantity's bounds, and the boundaries of the phases.
fn over_time(solution: &Solution, name: &str, curves: Vec<Curve>) -> Panel {
    let (title, bounds) = describe(solution, name);
    let level = |height: f64| Curve::new("", Mark::Guide, None, [(0.0, height), (solution.final_time, height)]);
    let boundaries = solution.phases.iter().skip(1).map(|phase| Curve { colour: None, ..upright("", phase.time[0]) });
    Panel::new("t", &title, bounds.into_iter().map(level).chain(boundaries).chain(curves).collect())
}

/// The value of a state, a definition or a control at each node.
fn at_nodes(solution: &Solution, name: &str) -> Vec<f64> {
    if let Some(values) = solution.states.get(name).or(solution.definitions.get(name)) {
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
    let (across, up, points) = (&names[0], &names[1], course(names));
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
    Panel::new(&describe(solution, across).0, &describe(solution, up).0, curves)
}

/// Gains grow without limit just before a terminal constraint, so those far above the usual size are left out.
fn gain_panel(control: &str, gains: &Series, time: &[f64]) -> Panel {
    let curve = |(k, (state, gains)): (usize, (&str, &[f64]))| {
        let mut sizes: Vec<f64> = gains.iter().map(|gain| gain.abs()).collect();
        let usual = *sizes.select_nth_unstable_by(gains.len() * 19 / 20, f64::total_cmp).1;
        let points = time.iter().copied().zip(gains.iter().copied()).filter(|(_, gain)| gain.abs() <= 3.0 * usual);
        Curve::new(state, Mark::Line, Some(k), points)
    };
    Panel::new("t", &format!("gains of {control}"), gains.iter().take(MOST_NAMES).enumerate().map(curve).collect())
}
