//! Many solves at once: methods side by side, a grid of runs, and the papers' tables.

pub(crate) mod compare;
pub(crate) mod reproduce;
pub(crate) mod sweep;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::error::Result;
use crate::spec::{Inputs, Job, Shelf, Spec};

/// What every solve of one command shares.
pub(crate) struct Shared {
    pub interrupt: Arc<AtomicBool>,
    pub warm_start: Option<PathBuf>,
    /// Only a command of several solves needs one.
    pub shelf: Option<Shelf>,
}

impl Shared {
    pub fn start(&self, spec: &Spec) -> Result<Job> {
        let mut job = spec.build_from(Inputs::with_shelf(self.shelf.clone()))?;
        job.settings.interrupt = Some(Arc::clone(&self.interrupt));
        self.warm_start.iter().try_for_each(|result| job.warm_start(result)).map(|()| job)
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupt.load(Ordering::Relaxed)
    }
}

/// The middle value, or the mean of the middle two; NaN if there are none.
fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).map_or(f64::NAN, |upper| upper.midpoint(values[(values.len() - 1) / 2]))
}
