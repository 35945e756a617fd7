//! A grid of runs, on all cores or split over machines.
//!
//! A run's line depends on nothing but its spec and data. It holds no timing, so that shards merge into exactly what
//! one machine would have written.

mod journal;
mod plan;
mod results;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use indicatif::ProgressBar;
use serde_json::Value;

use super::shared::Shared;
use crate::error::Result;
use crate::report::Folder;
use journal::Journal;
pub(crate) use plan::{Plan, Request};
use results::{Line, Results};

/// Does the runs of the plan's shard that the folder does not have yet.
pub(crate) fn run(plan: Plan, folder: Option<&Folder>, shared: &Shared, bar: &ProgressBar) -> Result<Results> {
    let mut lines: Vec<Option<Value>> = vec![None; plan.count()];
    let journal = folder.map(|folder| Journal::open(&folder.path(), &plan, &mut lines)).transpose()?;
    let own: Vec<usize> = (0..plan.count()).filter(|&run| plan.shard.is_none_or(|shard| shard.has(run))).collect();
    let pending: Vec<usize> = own.iter().copied().filter(|&run| lines[run].is_none()).collect();
    bar.set_length(own.len() as u64);
    bar.set_position((own.len() - pending.len()) as u64);

    let next = AtomicUsize::new(0);
    let record = Mutex::new((lines, journal));
    let work = || -> Result<()> {
        while !shared.is_interrupted()
            && let Some(&run) = pending.get(next.fetch_add(1, Ordering::Relaxed))
            && let Some(line) = plan.line(run, shared)
        {
            let (lines, journal) = &mut *record.lock().unwrap_or_else(PoisonError::into_inner);
            if let Some(journal) = journal {
                journal.append(&line)?;
            }
            lines[run] = Some(line);
            bar.inc(1);
        }
        Ok(())
    };
    rayon::broadcast(|_| work()).into_iter().collect::<Result<()>>()?;
    let (mut lines, journal) = record.into_inner().unwrap_or_else(PoisonError::into_inner);
    let lines = own.into_iter().filter_map(|run| Some(Line { run, json: lines[run].take()? })).collect();
    Ok(Results { plan, lines, _lock: journal })
}
