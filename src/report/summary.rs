//! The few lines that say what a solve found.

use std::fmt;

use super::quantities::{self, Group, Labels};
use crate::error::{brief, significant};
use crate::spec::{Answer, Outcome};
use crate::warning::Warning;
use crate::{control, recovery, vi};

/// Lists longer than this are cut short.
const MOST_LISTED: usize = 8;

/// A user's text with nothing in it that a terminal or an XML parser would act on.
pub(crate) fn printable(text: &str) -> String {
    text.replace(|c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

pub(crate) fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{} ms", significant(1e3 * seconds, 3))
    } else {
        format!("{} s", significant(seconds, 3))
    }
}

/// Rows of cells in columns of equal width.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let line = |row: &Vec<String>| {
        row.iter()
            .zip(&widths)
            .map(|(cell, width)| format!("{:width$}", printable(cell)))
            .collect::<Vec<_>>()
            .join("  ")
    };
    rows.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
}

/// A title, and under it each label with its value.
pub(crate) fn titled(title: &str, facts: impl IntoIterator<Item = (&'static str, String)>) -> String {
    let rows: Vec<Vec<String>> = facts.into_iter().map(|(label, value)| vec![format!("  {label}"), value]).collect();
    format!("{}\n{}", printable(title), aligned(&rows))
}

fn listed(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<String> = items.take(MOST_LISTED + 1).collect();
    for last in items.iter_mut().skip(MOST_LISTED) {
        "...".clone_into(last);
    }
    items.join(", ")
}

type Facts = Vec<(&'static str, String)>;

/// The least and the greatest value that a quantity, or any entry of a vector, takes.
fn span(group: &Group<'_>) -> String {
    let name = match &group.entries[..] {
        [first, .., last] => format!("{}[{}..{}]", group.name, first.index, last.index),
        _ => group.name.to_owned(),
    };
    let unit = group.unit.map(|unit| format!(" {unit}")).unwrap_or_default();
    match quantities::finite_range(group.entries.iter().flat_map(|entry| entry.values)) {
        Some([low, high]) => format!("{name} between {} and {}{unit}", brief(low), brief(high)),
        None => format!("{name} not finite"),
    }
}

fn of_refined(refined: &control::Refined) -> String {
    let mut switching = refined.switches.iter().filter(|(_, times)| !times.is_empty());
    let mut text = significant(refined.objective, 9);
    for (name, times) in switching.by_ref().take(MOST_LISTED) {
        text += &format!("; {name} switches at {}", listed(times.iter().map(|&time| significant(time, 7))));
    }
    match switching.count() {
        0 => text,
        others => format!("{text}; and {others} more"),
    }
}

fn of_control(solution: &control::Solution, has_free_time: bool) -> Facts {
    let labels = Labels::of(solution);
    let mut facts =
        vec![("objective", format!("{} on {} steps", significant(solution.objective, 9), solution.steps().count()))];
    facts.extend(
        (has_free_time || !solution.phases.is_empty()).then(|| ("final time", significant(solution.final_time, 9))),
    );
    if !solution.phases.is_empty() {
        let end = |phase: &control::Phase| format!("{} until {}", phase.name, brief(phase.time[phase.time.len() - 1]));
        facts.push(("phases", listed(solution.phases.iter().map(end))));
    }
    if solution.variables().next().is_some() {
        let variable = |(name, value): (&str, f64)| {
            let error = solution.standard_error(name).map(|error| format!(" ± {}", significant(error, 2)));
            let unit = labels.unit(name).map(|unit| format!(" {unit}"));
            format!("{name} = {}{}{}", brief(value), error.unwrap_or_default(), unit.unwrap_or_default())
        };
        facts.push(("variables", listed(solution.variables().map(variable))));
    }
    if !solution.algebraic.is_empty() {
        let groups = quantities::vectors(&solution.algebraic, &labels);
        facts.push(("algebraic", listed(groups.iter().map(span))));
    }
    facts.extend(solution.multipliers.iter().next().map(|_| ("violation", significant(solution.violation, 2))));
    facts.extend(solution.replay.map(|replay| {
        (
            "replay",
            format!(
                "{}, with states within {}",
                significant(replay.objective, 9),
                significant(replay.max_state_error, 2)
            ),
        )
    }));
    let is_unstable = solution.run.doubts.iter().any(|doubt| matches!(doubt, Warning::Unstable { .. }));
    let unstable = solution.step_error.filter(|_| is_unstable);
    facts.extend(unstable.map(|error| ("step error", format!("{}, relative and summed", significant(error, 2)))));
    facts.extend(solution.optima.as_ref().filter(|optima| !optima.is_empty()).map(|optima| {
        let of = |optimum: &control::Optimum| format!("{} from {}", significant(optimum.objective, 7), optimum.count);
        ("optima", listed(optima.iter().map(of)))
    }));
    facts.extend(solution.refined.as_ref().map(|refined| ("refined", of_refined(refined))));
    facts
}

fn of_choice(choice: &recovery::CrossValidation) -> Facts {
    let (chosen, count, folds) = (brief(choice.chosen), choice.penalties.len(), choice.folds);
    let mut facts = vec![("chosen", format!("penalty {chosen}, the best of {count} by {folds}-fold cross-validation"))];
    if let Some(linear) = choice.linear_error {
        let least = choice.errors.iter().copied().fold(f64::INFINITY, f64::min);
        let [ours, linear] = [least, linear].map(|error| significant(error.sqrt(), 3));
        facts.push(("held out", format!("an rms error of {ours}, against {linear} by linear interpolation")));
    }
    if !choice.bases.is_empty() {
        facts.push((
            "tried",
            listed(choice.bases.iter().map(|(basis, error)| format!("{basis} {}", significant(error.sqrt(), 3)))),
        ));
    }
    facts
}

fn of_recovery(solution: &recovery::Solution) -> Facts {
    let named = solution
        .selected
        .as_ref()
        .map(|selected| format!(": {}", listed(selected.keys().cloned())))
        .unwrap_or_default();
    let mut facts = vec![
        (
            "objective",
            format!("{}, with a duality gap of {}", significant(solution.objective, 9), significant(solution.gap, 2)),
        ),
        (
            "same as",
            format!(
                "radius {}, penalty {}, noise {}",
                brief(solution.radius),
                brief(solution.penalty),
                brief(solution.residual_norm)
            ),
        ),
    ];
    if solution.basis.is_none() || solution.coefficients.is_some() {
        let count = solution.coefficients.as_ref().unwrap_or(&solution.signal).len();
        facts.insert(1, ("support", format!("{} of {count}{named}", solution.support.len())));
    }
    let window = solution.window.map(|window| format!(", in windows of {window}")).unwrap_or_default();
    facts.extend(solution.basis.map(|basis| ("basis", format!("{basis}{window}"))));
    facts.extend(solution.cross_validation.iter().flat_map(of_choice));
    facts.extend(solution.intercept.map(|intercept| ("intercept", brief(intercept))));
    facts.extend(solution.mse.map(|mse| ("mse", significant(mse, 3))));
    facts.extend(solution.psnr.map(|psnr| ("psnr", format!("{} dB", significant(psnr, 4)))));
    facts.extend(solution.ssim.map(|ssim| ("ssim", significant(ssim, 4))));
    facts
}

fn of_inequality(found: &vi::Solution, names: &[String]) -> Facts {
    let values = names.iter().zip(&found.solution).map(|(name, &x)| format!("{name} = {}", brief(x)));
    let mut facts = vec![("solution", listed(values))];
    if let Some(multipliers) = &found.multipliers {
        for (label, prices) in [("inequalities", &multipliers.inequalities), ("equalities", &multipliers.equalities)] {
            if !prices.is_empty() {
                facts.push((label, format!("multipliers {}", listed(prices.iter().map(|&price| brief(price))))));
            }
        }
    }
    if let Some(optima) = found.optima.as_ref().filter(|optima| !optima.is_empty()) {
        let counts = listed(optima.iter().map(|optimum| optimum.count.to_string()));
        facts.push(("solutions", format!("{} distinct, from {counts} of the starts", optima.len())));
    }
    facts
}

impl Outcome {
    /// The key figures, each with its label.
    pub(crate) fn facts(&self) -> Facts {
        let (run, names) = (self.run(), &self.evidence.names);
        let mut facts = match &self.answer {
            Answer::Control(solution) => of_control(solution, self.spec["horizon"].is_object()),
            Answer::Recovery(solution) => of_recovery(solution),
            Answer::Inequality(solution) => of_inequality(solution, names),
        };
        let plural = if run.iterations == 1 { "" } else { "s" };
        facts.push(("method", format!("{}, {} iteration{plural}", run.method, run.iterations)));
        let times = [("solve", run.seconds.solve), ("setup", run.seconds.setup), ("verify", run.seconds.verify)];
        facts.push((
            "time",
            listed(
                times
                    .into_iter()
                    .filter(|time| time.1 >= 1e-5)
                    .map(|(part, seconds)| format!("{part} {}", duration(seconds))),
            ),
        ));
        facts
    }
}

/// The summary.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let status = ("status", format!("{}: {}", self.run().status, self.run().message));
        f.write_str(&titled(&self.name, [status].into_iter().chain(self.facts())))
    }
}
