//! What a sweep found: its lines, and their summary as a table and a plot.

use std::fmt;
use std::io::{self, Write};

use serde_json::Value;

use super::journal::{Journal, MERGED};
use super::plan::{Axis, Plan};
use crate::error::{Result, brief};
use crate::report::csv::{as_text, write_csv};
use crate::report::figure::{Curve, Figure, Mark, Panel, Raster, Scale, Score, save_all};
use crate::report::{Folder, aligned, printable};
use crate::studies::median::median;

pub(super) struct Line {
    /// Its number in the grid.
    pub run: usize,
    pub json: Value,
}

impl Line {
    fn is_solved(&self) -> bool {
        serde_json::from_value(self.json["status"].clone()).is_ok_and(crate::Status::is_success)
    }
}

pub(crate) struct Results {
    pub(super) plan: Plan,
    /// In the order of the grid.
    pub(super) lines: Vec<Line>,
    /// Keeps other sweeps out of the folder until the results are saved.
    pub(super) _lock: Option<Journal>,
}

/// The runs of one point of the grid, which differ only in their seed.
struct Point {
    position: Vec<usize>,
    runs: usize,
    solved: usize,
    /// Of the metric over the solved runs.
    median: f64,
}

impl Results {
    pub fn is_whole(&self) -> bool {
        self.plan.shard.is_none() && self.lines.len() == self.plan.count()
    }

    pub fn is_success(&self) -> bool {
        self.lines.iter().all(Line::is_solved)
    }

    pub fn write_lines(&self, out: &mut dyn Write) -> io::Result<()> {
        for line in &self.lines {
            writeln!(out, "{}", line.json)?;
        }
        Ok(())
    }

    fn metric(&self) -> &str {
        let is_reported = |key: &&str| self.lines.iter().any(|line| line.json[key].is_number());
        self.plan.metric.as_deref().or_else(|| ["mse", "objective"].into_iter().find(is_reported)).unwrap_or("residual")
    }

    /// Where the metric lies in a line.
    fn pointer(&self) -> String {
        format!("/{}", self.metric().replace('.', "/"))
    }

    /// The metric, if some runs were solved and yet no run has it as a number.
    pub fn missing_metric(&self) -> Option<&str> {
        let pointer = self.pointer();
        let has_it = |line: &Line| line.json.pointer(&pointer).is_some_and(Value::is_number);
        (self.lines.iter().any(Line::is_solved) && !self.lines.iter().any(has_it)).then(|| self.metric())
    }

    fn points(&self) -> Vec<Point> {
        let position = |line: &Line| self.plan.position(line.run)[..self.plan.varied().len()].to_vec();
        let pointer = self.pointer();
        let point = |runs: &[Line]| {
            let solved = || runs.iter().filter(|line| line.is_solved());
            let median = median(solved().filter_map(|line| line.json.pointer(&pointer)?.as_f64()).collect());
            Point { position: position(&runs[0]), runs: runs.len(), solved: solved().count(), median }
        };
        self.lines.chunk_by(|a, b| position(a) == position(b)).map(point).collect()
    }

    /// The first row is the headings.
    fn table(&self, number: fn(f64) -> String) -> Vec<Vec<String>> {
        let axes = self.plan.varied();
        let metric = format!("{}{}", if self.plan.has_seeds { "median " } else { "" }, self.metric());
        let headings = axes.iter().map(|axis| axis.key.clone()).chain(["runs".into(), "solved".into(), metric]);
        let mut table = vec![headings.collect()];
        for Point { position, runs, solved, median } in self.points() {
            let values = axes.iter().zip(position).map(|(axis, k)| axis.values[k].clone());
            let median = if median.is_nan() { String::new() } else { number(median) };
            table.push(values.chain([runs.to_string(), solved.to_string(), median]).collect());
        }
        table
    }

    fn panel(&self) -> Option<Panel> {
        match self.plan.varied() {
            [axis] => Some(self.curve(axis)),
            [across, up] => Some(self.heat_map(across, up)),
            _ => None,
        }
    }

    fn curve(&self, axis: &Axis) -> Panel {
        let numbers: Option<Vec<f64>> = axis.values.iter().map(|value| value.parse().ok()).collect();
        let (x_scale, places) = match numbers {
            Some(numbers) => (Scale::suiting(numbers.iter().copied()), numbers),
            None => (Scale::Named(axis.values.clone()), (0..axis.values.len()).map(|k| k as f64).collect()),
        };
        let mut line: Vec<(f64, f64)> =
            self.points().iter().map(|point| (places[point.position[0]], point.median)).collect();
        line.sort_by(|a, b| a.0.total_cmp(&b.0));
        let y_scale = Scale::suiting(line.iter().map(|&(_, median)| median));
        let curves = [Mark::Line, Mark::Dots].map(|mark| Curve::new("", mark, Some(0), line.clone())).into();
        Panel { x_scale, y_scale, ..Panel::new(&axis.key, self.metric(), curves) }
    }

    fn heat_map(&self, across: &Axis, up: &Axis) -> Panel {
        let score = |point: Point| Score { column: point.position[0], row: point.position[1], value: point.median };
        let scores: Vec<Score> = self.points().into_iter().map(score).collect();
        Panel {
            x_scale: Scale::Named(across.values.clone()),
            y_scale: Scale::Named(up.values.clone()),
            raster: Raster::of_scores(&scores, self.metric()),
            ..Panel::new(&across.key, &up.key, Vec::new())
        }
    }

    pub fn save(&self, mut folder: Folder, with_plots: bool) -> Result<()> {
        folder.replace(MERGED, |out| self.write_lines(out))?;
        let table = self.table(|value| format!("{value:?}"));
        let rows = table[1..].iter().map(|row| row.iter().map(|cell| as_text(cell)).collect::<Vec<_>>());
        folder.write("sweep.csv", |out| write_csv(out, table[0].iter().map(String::as_str), rows))?;
        if with_plots && let Some(panel) = self.panel() {
            save_all(&[Figure { name: "sweep", title: self.plan.name.clone(), panels: vec![panel] }], &mut folder)?;
        }
        folder.close()
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", printable(&self.plan.name), aligned(&self.table(brief)))?;
        let mut failures = self.lines.iter().filter(|line| !line.is_solved()).map(|line| &line.json);
        let Some(first) = failures.next() else { return Ok(()) };
        let message = printable(first["message"].as_str().unwrap_or_default());
        writeln!(f, "{} not solved; the first, at {}: {message}", 1 + failures.count(), first["values"])
    }
}
