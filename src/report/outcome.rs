//! The files, the page and the summary of one solve.

use std::fmt;
use std::path::Path;

use super::folder::Folder;
use super::json::write_json;
use super::text::Facts;
#[cfg(feature = "plots")]
use super::{figure, html, plots};
use super::{summary, tables};
use crate::error::Result;
use crate::spec::{Kind, Outcome};

/// The usual files of this kind, which are claimed before a solve so that a clash does not waste it.
pub(crate) fn outputs(kind: Kind, with_plots: bool) -> Vec<String> {
    let stems: &[&str] = match kind {
        Kind::Control => &["states", "costates"],
        Kind::Recovery => &["signal"],
        Kind::Vi | Kind::Equilibrium => &["solution"],
    };
    let mut names = vec!["result.json".to_owned(), "history.csv".to_owned()];
    names.extend(stems.iter().map(|stem| format!("{stem}.csv")));
    if with_plots {
        names.push("report.html".to_owned());
        for stem in stems.iter().chain(&["convergence"]) {
            names.extend([format!("{stem}.svg"), format!("{stem}.png")]);
        }
    }
    names
}

pub(crate) fn save(outcome: &Outcome, mut folder: Folder, with_plots: bool) -> Result<()> {
    folder.claim(outputs(outcome.kind, with_plots).iter().map(String::as_str))?;
    folder.write("result.json", |out| write_json(out, outcome))?;
    tables::write_all(outcome, &mut folder)?;
    #[cfg(feature = "plots")]
    if with_plots {
        let pictures = figure::save_all(&plots::of_outcome(outcome), &mut folder)?;
        folder.write("report.html", |out| write!(out, "{}", html::Page::of_outcome(outcome, pictures)))?;
    }
    folder.close()
}

impl Outcome {
    /// Writes `result.json`, the tables and, with the `plots` feature, the plots and `report.html`.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        let with_plots = cfg!(feature = "plots");
        save(self, Folder::open(folder.as_ref(), &self.evidence.inputs)?, with_plots)
    }

    /// The page that [`Self::save`] writes as `report.html`.
    #[cfg(feature = "plots")]
    pub fn report(&self) -> Result<String> {
        Ok(html::Page::of_outcome(self, figure::to_svgs(&plots::of_outcome(self))?).to_string())
    }
}

/// The summary.
impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut facts = Facts::default();
        facts.add("status", format!("{}: {}", self.run().status, self.run().message));
        summary::of_outcome(self, &mut facts);
        f.write_str(&facts.titled(&self.name))
    }
}
