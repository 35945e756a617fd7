//! The CSV files of each kind of result.

use super::csv::{as_text, write_columns, write_csv, write_list};
use super::folder::Folder;
use super::quantities::at_nodes;
use super::recovered;
use crate::error::Result;
use crate::spec::{Answer, Outcome};
use crate::{control, vi};

/// A row for each step. With a linear hold there is one for each node, and the others keep their last value.
fn write_controls(solution: &control::Solution, starts: &[f64], folder: &mut Folder) -> Result<()> {
    if solution.controls.is_empty() {
        return Ok(());
    }
    let is_at_nodes = solution.controls.iter().any(|(_, values)| solution.is_at_nodes(values));
    let column = |(name, values): (_, &[f64])| if is_at_nodes { at_nodes(solution, name) } else { values.to_vec() };
    let time = if is_at_nodes { &solution.time } else { starts };
    let columns: Vec<Vec<f64>> = solution.controls.iter().map(column).collect();
    let columns: Vec<&[f64]> = [time].into_iter().chain(columns.iter().map(Vec::as_slice)).collect();
    let headings = ["t"].into_iter().chain(solution.controls.iter().map(|(name, _)| name));
    folder.write("controls.csv", |out| write_columns(out, headings, &columns))
}

fn of_control(solution: &control::Solution, folder: &mut Folder) -> Result<()> {
    let starts: Vec<f64> = solution.steps().map(|[start, _]| start).collect();
    let none = control::Series::default();
    write_controls(solution, &starts, folder)?;
    for (name, time, series) in [
        ("estimates.csv", &starts, solution.samples.as_ref().map_or(&none, |samples| &samples.estimates)),
        ("states.csv", &solution.time, &solution.states),
        ("algebraic.csv", &solution.time, &solution.algebraic),
        ("costates.csv", &solution.time, &solution.costates),
        ("definitions.csv", &solution.time, &solution.definitions),
    ] {
        if !series.is_empty() {
            let (headings, columns): (Vec<&str>, Vec<&[f64]>) =
                [("t", &time[..])].into_iter().chain(series.iter()).unzip();
            folder.write(name, |out| write_columns(out, headings, &columns))?;
        }
    }
    if let Some(samples) = &solution.samples {
        let rows =
            starts.iter().zip(&samples.statuses).zip(&samples.seconds).map(|((t, status), time)| (t, status, time));
        folder.write("samples.csv", |out| write_csv(out, ["t", "status", "seconds"], rows))?;
    }
    if solution.variables().next().is_some() {
        let rows = solution.variables().map(|(name, value)| (as_text(name), value, solution.standard_error(name)));
        folder.write("variables.csv", |out| write_csv(out, ["name", "value", "standard_error"], rows))?;
    }
    let Some(feedback) = &solution.feedback else { return Ok(()) };
    let mut headings = vec!["t".to_owned()];
    let mut columns = vec![&starts[..]];
    for (control, gains) in feedback.iter() {
        for (state, values) in gains.iter() {
            headings.push(format!("{control}/{state}"));
            columns.push(values);
        }
    }
    folder.write("feedback.csv", |out| write_columns(out, headings.iter().map(String::as_str), &columns))
}

fn of_inequality(found: &vi::Solution, names: &[String], folder: &mut Folder) -> Result<()> {
    folder.write("solution.csv", |out| write_list(out, "solution", names, found.solution.as_slice()))?;
    let Some(multipliers) = &found.multipliers else { return Ok(()) };
    let mut rows = Vec::new();
    for (kind, prices) in [("inequality", &multipliers.inequalities), ("equality", &multipliers.equalities)] {
        rows.extend(prices.iter().zip(1..).map(|(price, row)| (kind, format!("{row}"), price)));
    }
    for (kind, prices) in [("min", &multipliers.min), ("max", &multipliers.max)] {
        let active = prices.iter().zip(names).filter(|(price, _)| **price != 0.0);
        rows.extend(active.map(|(price, name)| (kind, as_text(name), price)));
    }
    folder.write("multipliers.csv", |out| write_csv(out, ["constraint", "of", "multiplier"], rows))
}

pub(super) fn write_all(outcome: &Outcome, folder: &mut Folder) -> Result<()> {
    match &outcome.answer {
        Answer::Control(solution) => of_control(solution, folder),
        Answer::Recovery(solution) => recovered::write_all(solution, &outcome.evidence, folder),
        Answer::Inequality(found) => of_inequality(found, &outcome.evidence.names, folder),
    }?;
    let history =
        outcome.run().history.iter().map(|entry| (entry.iteration, entry.evaluations, entry.residual, entry.objective));
    folder.write("history.csv", |out| write_csv(out, ["iteration", "evaluations", "residual", "objective"], history))
}
