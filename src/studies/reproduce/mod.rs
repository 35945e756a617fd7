//! The papers' numerical tables, rerun through the public interface, with a computed verdict on each figure.

mod examples;
mod tables;
#[cfg(test)]
mod tests;

use std::fmt;

use indicatif::ProgressBar;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;
use serde::Serialize;

use super::median;
use crate::error::{Error, Result, significant};
use crate::expr::Formula;
use crate::methods::Method;
use crate::report::aligned;
use tables::{TABLES, Table};

/// A printed figure has three digits, so a deterministic one agrees within this share.
const PRINTED_ERROR: f64 = 0.01;
/// A printed random figure is one draw, and agrees within this factor of the range of ours.
const RANGE_FACTOR: f64 = 1.25;

/// One run of one cell.
struct Trial<'t> {
    method: &'t str,
    /// `name value` pairs, separated by commas.
    parameters: &'t str,
    row: &'t str,
    column: &'t str,
    rng: ChaCha8Rng,
    /// Use x/‖x‖² outside the unit ball, to show where three of the printed tables come from.
    inverts: bool,
}

impl Trial<'_> {
    /// The method with the table's parameters and then `more`. Those that it does not take are left out.
    fn method(&self, more: &str) -> Result<Method> {
        let mut method = Method::named(self.method)?;
        for (name, text) in
            self.parameters.split(',').chain(more.split(',')).filter_map(|pair| pair.trim().split_once(' '))
        {
            let (parameter, formula) = (name.parse()?, Formula::parse(text, "n", &Default::default())?);
            if method.parameters().contains(&parameter) {
                method = method.with_sequence(parameter, move |n| formula.at(n));
            }
        }
        Ok(method)
    }

    /// The number in the column's heading.
    fn size(&self) -> usize {
        self.column.split(' ').find_map(|word| word.parse().ok()).unwrap_or(0)
    }
}

#[derive(Serialize)]
struct Cell {
    row: &'static str,
    column: &'static str,
    paper: f64,
    /// The median over the draws.
    ours: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    range: Option<(f64, f64)>,
    #[serde(skip_serializing_if = "Option::is_none")]
    with_inversion: Option<f64>,
    agrees: bool,
}

#[derive(Serialize)]
struct Rerun {
    table: &'static str,
    title: &'static str,
    verdict: String,
    /// Baselines that the paper cites with no formula.
    absent: &'static str,
    cells: Vec<Cell>,
}

#[derive(Serialize)]
pub(crate) struct Reruns {
    tables: Vec<Rerun>,
}

fn is_near(paper: f64, ours: f64) -> bool {
    (paper - ours).abs() <= PRINTED_ERROR * paper
}

impl Table {
    fn cell(&self, row: &'static str, column: &'static str, paper: f64) -> Result<Cell> {
        let (method, parameters) = (row.split(' ').next().unwrap_or(row), self.parameters);
        let draw = |seed: u64, inverts| {
            (self.run)(&mut Trial { method, parameters, row, column, rng: ChaCha8Rng::seed_from_u64(seed), inverts })
        };
        let count = if column.ends_with(" 100000") { 3 } else { self.draws };
        let draws = (0..count).into_par_iter().map(|seed| draw(seed, false)).collect::<Result<Vec<f64>>>()?;
        let (low, high) =
            draws.iter().fold((f64::INFINITY, 0.0_f64), |(low, high), &draw| (low.min(draw), high.max(draw)));
        let agrees =
            if count > 1 { (low / RANGE_FACTOR..=high * RANGE_FACTOR).contains(&paper) } else { is_near(paper, low) };
        let with_inversion = self.leaves_ball.then(|| draw(0, true)).transpose()?;
        Ok(Cell {
            row,
            column,
            paper,
            ours: median(draws),
            range: (count > 1).then_some((low, high)),
            with_inversion,
            agrees,
        })
    }

    fn rerun(&self, bar: &ProgressBar) -> Result<Rerun> {
        let places = self.rows.iter().flat_map(|&(row, figures)| {
            self.columns.iter().zip(figures).map(move |(&column, &paper)| (row, column, paper))
        });
        let cells = places
            .collect::<Vec<_>>()
            .into_par_iter()
            .map(|(row, column, paper)| self.cell(row, column, paper).inspect(|_| bar.inc(1)));
        let cells = cells.collect::<Result<Vec<Cell>>>()?;
        let (all, agreeing) = (cells.len(), cells.iter().filter(|cell| cell.agrees).count());
        let word = match 100 * agreeing / all {
            90.. => "reproduces",
            50.. => "reproduces in part",
            _ => "does not reproduce",
        };
        let inverted =
            cells.iter().filter(|cell| cell.with_inversion.is_some_and(|ours| is_near(cell.paper, ours))).count();
        let aside = if self.leaves_ball {
            format!("; {inverted} would with x/‖x‖² in place of the projection")
        } else {
            String::new()
        };
        Ok(Rerun {
            table: self.name,
            title: self.title,
            verdict: format!("{word}: {agreeing} of {all} figures agree{aside}"),
            absent: self.absent,
            cells,
        })
    }
}

/// `choice` is a table or a paper; `None` is all.
pub(crate) fn run(choice: Option<&str>, bar: &ProgressBar) -> Result<Reruns> {
    let wanted = choice.map(|choice| choice.to_lowercase().replace("table", "").replace(['-', ' ', '_', '.'], ""));
    let is_wanted = |table: &&Table| {
        wanted.as_ref().is_none_or(|wanted| {
            table.name.replace('-', "") == *wanted || table.name.starts_with(&format!("{wanted}-"))
        })
    };
    let chosen: Vec<&Table> = TABLES.iter().filter(is_wanted).collect();
    if chosen.is_empty() {
        let names: Vec<&str> = TABLES.iter().map(|table| table.name).collect();
        return Err(Error::invalid(format!("no table is named `{}`", choice.unwrap_or_default()))
            .help(format!("the tables are {}", names.join(", "))));
    }
    bar.set_length(chosen.iter().map(|table| (table.rows.len() * table.columns.len()) as u64).sum());
    let rerun = |table: &Table| {
        bar.set_message(table.name);
        table.rerun(bar)
    };
    Ok(Reruns { tables: chosen.into_iter().map(rerun).collect::<Result<_>>()? })
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = |value: f64| if value >= 1.0 { significant(value, 5) } else { format!("{value:.2e}") };
        write!(f, "{} / {}", shown(self.paper), shown(self.ours))?;
        self.with_inversion.iter().try_for_each(|&value| write!(f, " ({})", shown(value)))?;
        f.write_str(if self.agrees { " ✓" } else { " ✗" })
    }
}

impl fmt::Display for Reruns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "Each cell is paper / ours, and with random data ours is a median. In brackets: with x/‖x‖² outside the ball."
        )?;
        for Rerun { table, title, verdict, absent, cells } in &self.tables {
            let rows: Vec<&[Cell]> = cells.chunk_by(|a, b| a.row == b.row).collect();
            let line = |label: &str, cells: Vec<String>| [vec![format!("  {label}")], cells].concat();
            let mut lines = vec![line("", rows[0].iter().map(|cell| cell.column.to_owned()).collect())];
            lines.extend(rows.iter().map(|row| line(row[0].row, row.iter().map(Cell::to_string).collect())));
            write!(f, "\n{table}: {title}\n{}", aligned(&lines))?;
            if !absent.is_empty() {
                writeln!(f, "  absent, for want of a formula: {absent}")?;
            }
            writeln!(f, "  {verdict}")?;
        }
        Ok(())
    }
}
