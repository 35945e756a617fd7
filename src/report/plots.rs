//! The figures of each kind of result.

use super::figure::{Curve, Figure, Mark, Panel, Scale};
use crate::control::{self, Label};
use crate::engine::Progress;
use crate::linalg::norm_max;
use crate::spec::{Answer, Evidence, Outcome};
use crate::{recovery, vi};

/// A figure shows no more variables than this; the tables have them all.
const MOST_PANELS: usize = 16;
const MOST_NAMES: usize = 12;
/// More unknowns than this are drawn as a line.
const MOST_STEMS: usize = 150;

pub(super) fn of_outcome(outcome: &Outcome) -> Vec<Figure> {
    let mut contents = match &outcome.answer {
        Answer::Control(solution) => of_control(solution),
        Answer::Recovery(solution) => of_recovery(solution, &outcome.evidence),
        Answer::Inequality(solution) => of_inequality(solution, &outcome.evidence.names),
    };
    let run = outcome.run();
    contents.push((
        "convergence",
        vec![convergence([(run.method.as_str(), &run.history[..])], "iteration", |entry| entry.iteration)],
    ));
    contents
        .into_iter()
        .map(|(name, panels)| Figure { name, title: format!("{}: {name}", outcome.name), panels })
        .collect()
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

fn level(label: &str, height: f64, end: f64) -> Curve {
    Curve::new(label, Mark::Guide, None, [(0.0, height), (end, height)])
}

fn upright(label: &str, x: f64) -> Curve {
    Curve::new(label, Mark::Guide, Some(1), [(x, f64::NEG_INFINITY), (x, f64::INFINITY)])
}

fn of_control(solution: &control::Solution) -> Vec<(&'static str, Vec<Panel>)> {
    let (time, end) = (&solution.time, solution.final_time);
    let (state_labels, control_labels) = solution.labels.split_at(solution.states.iter().count());
    let panel = |name: &str, label: &Label, curves: Vec<Curve>| {
        let bounds = label.bounds.into_iter().filter(|bound| bound.is_finite()).map(|bound| level("", bound, end));
        let title = label.unit.as_ref().map_or(name.to_owned(), |unit| format!("{name} ({unit})"));
        Panel::new("t", &title, bounds.chain(curves).collect())
    };
    let line = |values: &[f64], colour| {
        vec![Curve::new("", Mark::Line, Some(colour), time.iter().copied().zip(values.iter().copied()))]
    };
    let controls = solution.controls.iter().zip(control_labels).map(|((name, values), label)| {
        let steps = time.windows(2).zip(values).flat_map(|(ends, &u)| [(ends[0], u), (ends[1], u)]);
        let switches = solution.refined.iter().flat_map(|refined| &refined.switches[name]).enumerate();
        let switches = switches.map(|(k, &time)| upright(if k == 0 { "exact switch" } else { "" }, time));
        panel(name, label, switches.chain([Curve::new("", Mark::Line, Some(0), steps)]).collect())
    });
    let states =
        solution.states.iter().zip(state_labels).map(|((name, values), label)| panel(name, label, line(values, 0)));
    let costates =
        solution.costates.iter().map(|(name, values)| Panel::new("t", &format!("λ {name}"), line(values, 2)));
    let mut figures = vec![
        ("controls", controls.take(MOST_PANELS).collect()),
        ("states", states.take(MOST_PANELS).collect()),
        ("costates", costates.take(MOST_PANELS).collect()),
    ];
    if let Some(feedback) = &solution.feedback {
        let panels = feedback.iter().take(MOST_PANELS).map(|(control, gains)| gain_panel(control, gains, time));
        figures.push(("feedback", panels.collect()));
    }
    figures
}

/// Gains grow without limit just before a terminal constraint, so those far above the usual size are left out.
fn gain_panel(control: &str, gains: &control::Series, time: &[f64]) -> Panel {
    let curve = |(k, (state, gains)): (usize, (&str, &[f64]))| {
        let mut sizes: Vec<f64> = gains.iter().map(|gain| gain.abs()).collect();
        let usual = *sizes.select_nth_unstable_by(gains.len() * 19 / 20, f64::total_cmp).1;
        let points = time.iter().copied().zip(gains.iter().copied()).filter(|(_, gain)| gain.abs() <= 3.0 * usual);
        Curve::new(state, Mark::Line, Some(k), points)
    };
    Panel::new("t", &format!("gains of {control}"), gains.iter().take(MOST_NAMES).enumerate().map(curve).collect())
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

fn of_inequality(found: &vi::Solution, names: &[String]) -> Vec<(&'static str, Vec<Panel>)> {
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
    vec![("solution", panels)]
}

fn of_recovery(
    solution: &recovery::Solution,
    Evidence { names, truth, samples, .. }: &Evidence,
) -> Vec<(&'static str, Vec<Panel>)> {
    let (signal, truth) = (solution.signal.as_slice(), truth.as_deref());
    let mut panels = Vec::new();
    if let Some(coefficients) = &solution.coefficients {
        let mut curves = Vec::from_iter(truth.map(|truth| Curve::new("true", Mark::Line, None, indexed(truth))));
        curves.push(Curve::new("recovered", Mark::Line, Some(0), indexed(signal)));
        curves.extend(
            samples
                .first()
                .map(|_| Curve::new("given", Mark::Dots, Some(1), samples.iter().map(|&(k, value)| (k as f64, value)))),
        );
        panels
            .extend([Panel::new("sample", "signal", curves), stems("coefficient", coefficients.as_slice(), None, &[])]);
    } else {
        panels.push(stems("signal", signal, truth, names));
    }
    if let Some(truth) = truth {
        let errors = indexed(signal).zip(truth).map(|((k, found), truth)| (k, found - truth));
        panels.push(Panel::new("index", "error", vec![Curve::new("", Mark::Line, Some(2), errors)]));
    }
    let mut figures = vec![("signal", panels)];
    if let Some(choice) = &solution.cross_validation {
        let shifted = |side: f64| {
            (0..choice.errors.len())
                .map(move |k| (choice.penalties[k], choice.errors[k] + side * choice.standard_errors[k]))
        };
        let curves = vec![
            Curve::new("mean over the folds", Mark::Line, Some(0), shifted(0.0)),
            Curve::new("± one standard error", Mark::Guide, None, shifted(1.0)),
            Curve::new("", Mark::Guide, None, shifted(-1.0)),
            upright("chosen", choice.chosen),
        ];
        let panel = Panel {
            x_scale: Scale::Logarithmic,
            y_scale: Scale::Logarithmic,
            ..Panel::new("penalty", "held-out squared error", curves)
        };
        figures.push(("cross-validation", vec![panel]));
    }
    figures
}
