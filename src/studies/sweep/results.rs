//! What a sweep found: its lines, and their summary as a table and a plot.

use std::fmt;
use std::io::{self, Write};

use serde_json::Value;

use super::Plan;
use super::journal::{Journal, MERGED};
use crate::error::{Result, brief};
use crate::report::figure::{Curve, Figure, Mark, Panel, Scale, save_all};
use crate::report::tables::{as_text, write_csv};
use crate::report::{Folder, aligned, printable};
use crate::studies::median;

pub(crate) struct Results {
    pub(super) plan: Plan,
    /// In the order of the grid, each with its number there.
    pub(super) lines: Vec<(usize, Value)>,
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

fn is_solved(line: &Value) -> bool {
    serde_json::from_value(line["status"].clone()).is_ok_and(crate::Status::is_success)
}

impl Results {
    pub fn is_whole(&self) -> bool {
        self.plan.shard.is_none() && self.lines.len() == self.plan.count()
    }

    pub fn is_success(&self) -> bool {
        self.lines.iter().all(|(_, line)| is_solved(line))
    }

    pub fn write_lines(&self, out: &mut dyn Write) -> io::Result<()> {
        self.lines.iter().try_for_each(|(_, line)| writeln!(out, "{line}"))
    }

    fn axes(&self) -> &[(String, Vec<String>)] {
        &self.plan.axes[..self.plan.axes.len() - usize::from(self.plan.has_seeds)]
    }

    fn metric(&self) -> &str {
        let reported =
            ["mse", "objective"].into_iter().find(|key| self.lines.iter().any(|(_, line)| line[key].is_number()));
        self.plan.metric.as_deref().or(reported).unwrap_or("residual")
    }

    fn points(&self) -> Vec<Point> {
        let (position, pointer) = (
            |run: usize| self.plan.position(run)[..self.axes().len()].to_vec(),
            format!("/{}", self.metric().replace('.', "/")),
        );
        let point = |runs: &[(usize, Value)]| {
            let solved = || runs.iter().map(|(_, line)| line).filter(|line| is_solved(line));
            let median = median(solved().filter_map(|line| line.pointer(&pointer)?.as_f64()).collect());
            Point { position: position(runs[0].0), runs: runs.len(), solved: solved().count(), median }
        };
        self.lines.chunk_by(|a, b| position(a.0) == position(b.0)).map(point).collect()
    }

    /// The first row is the headings.
    fn table(&self, number: fn(f64) -> String) -> Vec<Vec<String>> {
        let metric = format!("{}{}", if self.plan.has_seeds { "median " } else { "" }, self.metric());
        let headings = self.axes().iter().map(|axis| axis.0.clone()).chain(["runs".into(), "solved".into(), metric]);
        let row = |Point { position, runs, solved, median }: Point| {
            let figures =
                [runs.to_string(), solved.to_string(), if median.is_nan() { String::new() } else { number(median) }];
            self.axes().iter().zip(position).map(|(axis, k)| axis.1[k].clone()).chain(figures).collect()
        };
        [headings.collect()].into_iter().chain(self.points().into_iter().map(row)).collect()
    }

    /// A line for one key, and a heat map for two.
    fn panel(&self) -> Option<Panel> {
        let points = self.points();
        match self.axes() {
            [(key, values)] => {
                let numbers: Option<Vec<f64>> = values.iter().map(|value| value.parse().ok()).collect();
                let x_scale = numbers
                    .as_ref()
                    .map_or(Scale::Named(values.clone()), |numbers| Scale::suiting(numbers.iter().copied()));
                let x = |k: usize| numbers.as_ref().map_or(k as f64, |numbers| numbers[k]);
                let mut line: Vec<(f64, f64)> =
                    points.iter().map(|point| (x(point.position[0]), point.median)).collect();
                line.sort_by(|a, b| a.0.total_cmp(&b.0));
                let curves = [Mark::Line, Mark::Dots].map(|mark| Curve::new("", mark, Some(0), line.clone())).into();
                Some(Panel {
                    x_scale,
                    y_scale: Scale::suiting(points.iter().map(|point| point.median)),
                    ..Panel::new(key, self.metric(), curves)
                })
            }
            [across, up] => Some(Panel {
                x_scale: Scale::Named(across.1.clone()),
                y_scale: Scale::Named(up.1.clone()),
                cells: points
                    .iter()
                    .map(|point| (point.position[0] as f64, point.position[1] as f64, point.median))
                    .collect(),
                cell_label: self.metric().to_owned(),
                ..Panel::new(&across.0, &up.0, Vec::new())
            }),
            _ => None,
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
        let mut failures = self.lines.iter().map(|(_, line)| line).filter(|line| !is_solved(line));
        let Some(first) = failures.next() else { return Ok(()) };
        let message = printable(first["message"].as_str().unwrap_or_default());
        writeln!(f, "{} not solved; the first, at {}: {message}", 1 + failures.count(), first["values"])
    }
}
