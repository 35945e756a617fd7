//! CSV tables.

use std::io::{self, Write};

use serde::Serialize;

use super::Folder;
use crate::error::Result;
use crate::spec::{Answer, Outcome};
use crate::{control, vi};

/// Text that a spreadsheet would run as a formula gets a leading apostrophe.
pub(crate) fn as_text(cell: &str) -> String {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
    format!("{}{}", if is_formula { "'" } else { "" }, super::printable(cell))
}

pub(crate) fn write_csv<'h>(
    out: &mut dyn Write,
    headings: impl IntoIterator<Item = &'h str>,
    rows: impl IntoIterator<Item: Serialize>,
) -> io::Result<()> {
    let mut writer = csv::WriterBuilder::new().has_headers(false).from_writer(out);
    writer.write_record(headings.into_iter().map(as_text))?;
    rows.into_iter().try_for_each(|row| writer.serialize(row))?;
    writer.flush()
}

/// One row of some columns.
pub(super) struct Row<'a>(pub &'a [&'a [f64]], pub usize);

impl Serialize for Row<'_> {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.iter().map(|column| column[self.1]))
    }
}

fn of_control(solution: &control::Solution, folder: &mut Folder) -> Result<()> {
    let starts: Vec<f64> = solution.steps().map(|[start, _]| start).collect();
    for (name, time, series) in [
        ("controls.csv", &starts, &solution.controls),
        ("states.csv", &solution.time, &solution.states),
        ("algebraic.csv", &solution.time, &solution.algebraic),
        ("costates.csv", &solution.time, &solution.costates),
        ("definitions.csv", &solution.time, &solution.definitions),
    ] {
        if !series.is_empty() {
            let (headings, columns): (Vec<&str>, Vec<&[f64]>) =
                [("t", &time[..])].into_iter().chain(series.iter()).unzip();
            let rows = columns.iter().map(|column| column.len()).min().unwrap_or(0);
            folder.write(name, |out| write_csv(out, headings, (0..rows).map(|k| Row(&columns, k))))?;
        }
    }
    if solution.variables().next().is_some() {
        let rows = solution.variables().map(|(name, value)| (as_text(name), value, solution.standard_error(name)));
        folder.write("variables.csv", |out| write_csv(out, ["name", "value", "standard_error"], rows))?;
    }
    let Some(feedback) = &solution.feedback else { return Ok(()) };
    let gains = feedback
        .iter()
        .flat_map(|(control, gains)| gains.iter().map(move |(state, gains)| (format!("{control}/{state}"), gains)));
    let (headings, columns): (Vec<String>, Vec<&[f64]>) =
        [("t".to_owned(), &starts[..])].into_iter().chain(gains).unzip();
    folder.write("feedback.csv", |out| {
        write_csv(out, headings.iter().map(String::as_str), (0..starts.len()).map(|k| Row(&columns, k)))
    })
}

/// Each value with its name, or else its position.
pub(super) fn write_list(out: &mut dyn Write, heading: &str, names: &[String], values: &[f64]) -> io::Result<()> {
    match names {
        [] => write_csv(out, ["index", heading], values.iter().enumerate()),
        _ => write_csv(out, ["name", heading], names.iter().map(|name| as_text(name)).zip(values)),
    }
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
        Answer::Recovery(solution) => super::recovered::write_all(solution, &outcome.evidence, folder),
        Answer::Inequality(found) => of_inequality(found, &outcome.evidence.names, folder),
    }?;
    let history =
        outcome.run().history.iter().map(|entry| (entry.iteration, entry.evaluations, entry.residual, entry.objective));
    folder.write("history.csv", |out| write_csv(out, ["iteration", "evaluations", "residual", "objective"], history))
}
