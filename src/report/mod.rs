//! Results for people and for other programs: a summary, JSON, CSV, plots and a page.

#[cfg(feature = "plots")]
pub(crate) mod figure;
mod folder;
#[cfg(feature = "plots")]
pub(crate) mod html;
mod json;
#[cfg(feature = "plots")]
pub(crate) mod plots;
mod quantities;
mod recovered;
mod summary;
pub(crate) mod tables;

pub(crate) use folder::Folder;
pub(crate) use json::write_json;
pub(crate) use summary::{aligned, duration, printable, titled};

use std::path::Path;

use crate::error::Result;
use crate::spec::{Kind, Outcome};

/// The files that every solve of this kind writes.
pub(crate) fn outputs(kind: Kind, with_plots: bool) -> Vec<String> {
    let stems: &[&str] = match kind {
        Kind::Control => &["states", "costates"],
        Kind::Recovery => &["signal"],
        Kind::Vi | Kind::Equilibrium => &["solution"],
    };
    let mut names = vec!["result.json".to_owned(), "history.csv".to_owned()];
    names.extend(stems.iter().map(|stem| format!("{stem}.csv")));
    if with_plots && cfg!(feature = "plots") {
        names.push("report.html".to_owned());
        for stem in stems.iter().chain(&["convergence"]) {
            names.extend([format!("{stem}.svg"), format!("{stem}.png")]);
        }
    }
    names
}

impl Outcome {
    /// Writes `result.json`, the tables and, with the `plots` feature, the plots and `report.html`.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(Folder::open(folder.as_ref(), &self.evidence.inputs)?, true)
    }

    /// The page that [`Self::save`] writes as `report.html`.
    #[cfg(feature = "plots")]
    pub fn report(&self) -> Result<String> {
        Ok(html::Page::of_outcome(self, figure::to_svgs(&plots::of_outcome(self))?).to_string())
    }

    pub(crate) fn save_in(&self, mut folder: Folder, with_plots: bool) -> Result<()> {
        folder.claim(outputs(self.kind, with_plots).iter().map(String::as_str))?;
        folder.write("result.json", |out| write_json(out, self))?;
        tables::write_all(self, &mut folder)?;
        #[cfg(feature = "plots")]
        if with_plots {
            let pictures = figure::save_all(&plots::of_outcome(self), &mut folder)?;
            folder.write("report.html", |out| write!(out, "{}", html::Page::of_outcome(self, pictures)))?;
        }
        folder.close()
    }
}
