//! One problem, several methods, one measure of the residual.

use std::fmt;

use indicatif::ProgressBar;
use serde::Serialize;
use serde_json::Value;

use super::shared::Shared;
use crate::error::{Result, significant};
use crate::methods::Method;
use crate::report::csv::write_csv;
use crate::report::figure::{Figure, save_all};
use crate::report::html::{Page, Verdict, certificate};
use crate::report::{Folder, aligned, duration, plots, printable, write_json};
use crate::spec::{Answer, Job, Kind, Spec};
use crate::warning::Warning;
use crate::{Run, Status};

/// The catalogue starts with the methods of the five papers.
const OF_THE_PAPERS: usize = 16;

#[derive(Default, Serialize)]
pub(crate) struct Comparison {
    format: u64,
    kind: Option<Kind>,
    name: String,
    results: Vec<Entry>,
    spec: Value,
    #[serde(skip)]
    text: String,
    #[serde(skip)]
    certificate: &'static str,
}

#[derive(Serialize)]
struct Entry {
    /// The method as it was asked for, where `method` is what `auto` picked.
    name: String,
    #[serde(flatten)]
    run: Run,
    #[serde(skip_serializing_if = "Option::is_none")]
    objective: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    mse: Option<f64>,
}

impl Entry {
    /// Not every kind of problem has the last two.
    fn cells(&self) -> Vec<String> {
        let Self { name, run, objective, mse } = self;
        let mut cells = vec![
            name.clone(),
            run.status.to_string(),
            run.iterations.to_string(),
            run.evaluations.to_string(),
            duration(run.seconds.solve),
            significant(run.residual, 2),
        ];
        cells.extend(objective.map(|objective| significant(objective, 9)));
        cells.extend(mse.map(|mse| significant(mse, 3)));
        cells
    }

    fn record(&self) -> impl Serialize {
        let Self { name, run, objective, mse } = self;
        (name, run.status, run.iterations, run.evaluations, run.seconds.solve, run.residual, objective, mse)
    }
}

/// The names asked for, all checked before any runs; or else those that suit the problem.
pub(crate) fn methods(asked: &[String], job: &Job) -> Result<Vec<String>> {
    if asked.is_empty() || asked == ["all"] {
        let published = Method::published().take(if asked.is_empty() { OF_THE_PAPERS } else { usize::MAX });
        let able = published.filter(|method| job.accept(method).is_ok()).map(|method| method.name().to_owned());
        return Ok(["auto".to_owned()].into_iter().chain(able).collect());
    }
    for name in asked.iter().filter(|name| *name != "auto") {
        job.accept(&Method::named(name)?)?;
    }
    Ok(asked.to_vec())
}

pub(crate) fn run(spec: &Spec, methods: &[String], shared: &Shared, bar: &ProgressBar) -> Result<Comparison> {
    let mut comparison = Comparison::default();
    bar.set_length(methods.len() as u64);
    for name in methods {
        bar.set_message(name.clone());
        let mut spec = spec.clone();
        spec.set_method(name)?;
        let outcome = shared.start(&spec)?.solve()?;
        let (objective, mse) = match &outcome.answer {
            Answer::Control(solution) => (Some(solution.objective), None),
            Answer::Recovery(solution) => (Some(solution.objective), solution.mse),
            Answer::Inequality(_) => (None, None),
        };
        comparison.results.push(Entry { name: name.clone(), run: outcome.run().clone(), objective, mse });
        comparison = Comparison {
            format: outcome.format,
            kind: Some(outcome.kind),
            name: outcome.name,
            spec: outcome.spec,
            text: outcome.evidence.text,
            certificate: certificate(&outcome.answer),
            results: comparison.results,
        };
        bar.inc(1);
        if shared.is_interrupted() {
            break;
        }
    }
    if let Some(solver) = comparison.spec["solver"].as_object_mut() {
        solver.shift_remove("method");
    }
    Ok(comparison)
}

impl Comparison {
    /// Each once, however many methods gave it.
    pub fn warnings(&self) -> Vec<String> {
        let mut distinct: Vec<&Warning> = Vec::new();
        for warning in self.results.iter().flat_map(|entry| &entry.run.doubts) {
            if !distinct.iter().any(|seen| seen.repeats(warning)) {
                distinct.push(warning);
            }
        }
        distinct.into_iter().map(Warning::to_string).collect()
    }

    fn table(&self) -> Vec<Vec<String>> {
        let headings = ["method", "status", "iterations", "operator calls", "time", "residual", "objective", "mse"];
        let mut rows: Vec<Vec<String>> = self.results.iter().map(Entry::cells).collect();
        let width = rows.first().map_or(0, Vec::len);
        rows.insert(0, headings[..width].iter().map(|&heading| heading.to_owned()).collect());
        rows
    }

    fn figure(&self) -> Figure {
        let histories = self.results.iter().map(|entry| (entry.name.as_str(), &entry.run.history[..]));
        let panels = vec![plots::convergence(histories, "operator calls", |entry| entry.evaluations)];
        Figure { name: "convergence", title: format!("{}: convergence", self.name), panels }
    }

    fn page(&self, pictures: Vec<String>) -> Page {
        let converged = self.results.iter().filter(|entry| entry.run.status == Status::Converged).count();
        Page {
            title: self.name.clone(),
            verdict: Verdict {
                is_good: converged > 0,
                word: format!("{converged} of {} converged", self.results.len()),
                sentence: "all are judged by the same residual".into(),
            },
            warnings: self.warnings(),
            table: self.table(),
            certificate: self.certificate,
            pictures,
            text: self.text.clone(),
            spec: self.spec.clone(),
        }
    }

    pub fn save(&self, mut folder: Folder, with_plots: bool) -> Result<()> {
        folder.write("compare.json", |out| write_json(out, self))?;
        let headings = ["method", "status", "iterations", "evaluations", "seconds", "residual", "objective", "mse"];
        folder.write("compare.csv", |out| write_csv(out, headings, self.results.iter().map(Entry::record)))?;
        if with_plots {
            let page = self.page(save_all(&[self.figure()], &mut folder)?);
            folder.write("report.html", |out| write!(out, "{page}"))?;
        }
        folder.close()
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", printable(&self.name), aligned(&self.table()))
    }
}
