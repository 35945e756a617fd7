//! `report.html`: one file, with no script and nothing to fetch.

use std::fmt;

use serde_json::Value;

use super::json::write_json;
use super::summary;
use super::text::{Facts, printable};
use crate::spec::{Answer, Outcome};

/// A spec longer than this has its data inline, and is cut short.
const MAX_SPEC_BYTES: usize = 12_000;
/// More would push the results off the first screens.
const MAX_WARNINGS: usize = 12;

pub(crate) struct Verdict {
    pub is_good: bool,
    pub word: String,
    pub sentence: String,
}

pub(crate) struct Page {
    pub title: String,
    pub verdict: Verdict,
    pub warnings: Vec<String>,
    /// Rows of cells. With more than two columns the first row is headings.
    pub table: Vec<Vec<String>>,
    pub certificate: &'static str,
    pub pictures: Vec<String>,
    /// The spec as it was written.
    pub text: String,
    /// The spec as it was solved.
    pub spec: Value,
}

fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// What `converged` means for an answer of this kind.
pub(crate) fn certificate(answer: &Answer) -> &'static str {
    match answer {
        Answer::Control(solution) if solution.samples.is_some() => {
            "Each sample's plan is judged on its own, as a local optimum on the grid, and the residual is the largest \
             of theirs. The states and the objective are those of the plant, and no optimum is claimed for them."
        }
        Answer::Control(_) => {
            "The residual is the larger of the worst scaled violation of the dynamics and constraints, and the share \
             of the objective that any change could still gain to first order. With a second-order test, it certifies \
             a local optimum on the grid. The replay applies the same controls to the continuous system."
        }
        Answer::Recovery(solution) if solution.basis.is_some_and(|basis| !basis.is_orthonormal()) => {
            "The residual is a duality gap relative to the objective. It bounds what any other signal can gain whose \
             samples are within the range of this one from ours, whatever the units of the data."
        }
        Answer::Recovery(_) => {
            "The residual is a duality gap relative to the objective. It bounds the distance from the global optimum, \
             whatever the units of the data."
        }
        Answer::Inequality(_) => {
            "The residual is the largest imbalance of a component of F against the set's constraints, relative to how \
             much that component changes with the unknowns, each at its own size. With a fixed-point map, the \
             distance from a fixed point is judged in the same way."
        }
    }
}

impl Page {
    pub fn of_outcome(outcome: &Outcome, pictures: Vec<String>) -> Self {
        let run = outcome.run();
        let mut facts = Facts::default();
        summary::of_outcome(outcome, &mut facts);
        Self {
            title: outcome.name.clone(),
            verdict: Verdict {
                is_good: run.status.is_success(),
                word: run.status.to_string(),
                sentence: run.message.clone(),
            },
            warnings: run.warnings.clone(),
            table: facts.rows(""),
            certificate: certificate(&outcome.answer),
            pictures,
            text: outcome.evidence.text.clone(),
            spec: outcome.spec.clone(),
        }
    }

    fn write_warnings(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let paragraph = |warning: &String| format!("<p class=\"warning\"><b>warning</b>: {}</p>\n", escaped(warning));
        let (shown, folded) = self.warnings.split_at(self.warnings.len().min(MAX_WARNINGS));
        f.write_str(&shown.iter().map(paragraph).collect::<String>())?;
        if folded.is_empty() {
            return Ok(());
        }
        let paragraphs: String = folded.iter().map(paragraph).collect();
        writeln!(f, "<details><summary>{} more</summary>\n{paragraphs}</details>", folded.len())
    }

    fn write_table(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_headed = self.table.iter().any(|row| row.len() > 2);
        writeln!(f, "<div class=\"scroll\"><table class=\"{}\">", if is_headed { "headed" } else { "facts" })?;
        for (k, row) in self.table.iter().enumerate() {
            let tag = if is_headed && k == 0 { "th" } else { "td" };
            let cells: String = row.iter().map(|cell| format!("<{tag}>{}</{tag}>", escaped(cell))).collect();
            writeln!(f, "<tr>{cells}</tr>")?;
        }
        writeln!(f, "</table></div>")
    }

    fn write_problem(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let listing = |text: &str| {
            let cut = text.floor_char_boundary(MAX_SPEC_BYTES);
            format!("<pre>{}{}</pre>", escaped(&text[..cut]), if cut < text.len() { "\n..." } else { "" })
        };
        let mut resolved = Vec::new();
        write_json(&mut resolved, &self.spec).map_err(|_| fmt::Error)?;
        let resolved = listing(&String::from_utf8_lossy(&resolved));
        match self.text.as_str() {
            "" => writeln!(f, "{resolved}"),
            text => writeln!(
                f,
                "{}\n<details><summary>As solved, with defaults and overrides</summary>{resolved}</details>",
                listing(text)
            ),
        }
    }
}

impl fmt::Display for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = escaped(&self.title);
        let Verdict { is_good, word, sentence } = &self.verdict;
        writeln!(f, "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">")?;
        writeln!(f, "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">")?;
        writeln!(f, "<title>{title}</title>\n<style>\n{}</style>\n<h1>{title}</h1>", include_str!("report.css"))?;
        let class = if *is_good { "good" } else { "bad" };
        writeln!(f, "<p class=\"verdict {class}\"><b>{}</b>: {}</p>", escaped(word), escaped(sentence))?;
        self.write_warnings(f)?;
        writeln!(f, "<h2>Key figures</h2>")?;
        self.write_table(f)?;
        writeln!(f, "<h2>Certificate</h2>\n<p>{}</p>", self.certificate)?;
        writeln!(f, "<h2>Plots</h2>\n{}", self.pictures.concat())?;
        writeln!(f, "<h2>Problem</h2>")?;
        self.write_problem(f)?;
        writeln!(f, "<footer>extragrad {}</footer>\n</html>", env!("CARGO_PKG_VERSION"))
    }
}
