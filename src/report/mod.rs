//! Results for people and for other programs: a summary, JSON, CSV, plots and a page.

#[cfg(feature = "plots")]
mod axis;
#[cfg(feature = "plots")]
pub(crate) mod figure;
mod folder;
#[cfg(feature = "plots")]
pub(crate) mod html;
mod json;
#[cfg(feature = "plots")]
mod paint;
#[cfg(feature = "plots")]
pub(crate) mod plots;
mod summary;
pub(crate) mod tables;

pub(crate) use folder::Folder;
pub(crate) use json::write_json;
pub(crate) use summary::{aligned, duration, printable, titled};

use std::path::Path;

use crate::error::Result;
use crate::spec::Outcome;

impl Outcome {
    /// Writes `result.json`, the tables and, with the `plots` feature, the plots and `report.html`.
    pub fn save(&self, folder: impl AsRef<Path>) -> Result<()> {
        self.save_in(Folder::open(folder.as_ref(), &self.evidence.inputs)?, true)
    }

    pub(crate) fn save_in(&self, mut folder: Folder, with_plots: bool) -> Result<()> {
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
