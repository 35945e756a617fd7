//! From kernels to an optimum on one mesh. `policy` makes the decisions, and the other modules are its tools.

mod angles;
mod baseline;
mod candidate;
mod certificate;
mod fit;
mod found;
mod newton;
mod opening;
mod policy;
mod push;
mod reduced;
mod survey;
#[cfg(test)]
mod tests;

pub use candidate::Breach;
pub use found::Found;
pub use policy::Hint;

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use rayon::prelude::*;

use super::compile::Kernels;
use super::lifted::Mesh;
use super::solution::Optimum;
use crate::engine::{Effort, Halt, Settings, Status};
use crate::error::Result;
use crate::warning::Warning;
use candidate::Candidate;
use opening::Draw;
use policy::Search;

/// Two optima are the same if their objectives are within this many tolerances of the objective's scale.
const SAME_OPTIMUM: f64 = 100.0;

pub(super) fn search(kernels: &mut Kernels, mesh: &Mesh, hint: Hint<'_>, settings: &Settings) -> Result<Found> {
    survey::improve_algebraic_guesses(kernels, mesh);
    if settings.starts == 1 {
        let candidate = search_once(kernels, mesh, hint, settings, None)?;
        return Ok(Found::new(kernels, candidate, settings.feedback));
    }
    kernels.check_room(mesh, settings.starts.min(rayon::current_num_threads() + 1))?;
    let (candidate, optima) = search_from_several_starts(kernels, mesh, hint, settings)?;
    Ok(Found { optima: Some(optima), ..Found::new(kernels, candidate, settings.feedback) })
}

fn search_once(
    kernels: &mut Kernels,
    mesh: &Mesh,
    hint: Hint<'_>,
    settings: &Settings,
    detour: Option<Draw>,
) -> Result<Candidate> {
    let mut search = Search { kernels, effort: Effort::new(settings), detour, is_sketch: false };
    let mut candidate = search.run(mesh, hint)?;
    search.effort.finish(&mut candidate.run);
    Ok(candidate)
}

/// What is kept of every start, while only the best keeps its point.
#[derive(Clone, Copy)]
struct Summary {
    start: usize,
    status: Status,
    halt: Option<Halt>,
    /// The objective to minimise, and its scale.
    cost: f64,
    scale: f64,
    iterations: usize,
    evaluations: usize,
}

impl Summary {
    /// A total order, so that the winner does not depend on which thread finishes first.
    fn beats(&self, other: &Self) -> bool {
        self.standing().total_cmp(&other.standing()).then(self.start.cmp(&other.start)).is_lt()
    }

    /// The cost, with an unbounded start below all others and a failed one above.
    fn standing(&self) -> f64 {
        if self.halt == Some(Halt::Unbounded) {
            f64::NEG_INFINITY
        } else if self.status == Status::Converged {
            self.cost
        } else {
            f64::INFINITY
        }
    }
}

/// The first start is the usual one, and each other takes a seeded detour.
fn search_from_several_starts(
    kernels: &Kernels,
    mesh: &Mesh,
    hint: Hint<'_>,
    settings: &Settings,
) -> Result<(Candidate, Vec<Optimum>)> {
    let (began, sign) = (Instant::now(), kernels.staged.sign);
    let best: Mutex<Option<(Summary, Candidate)>> = Mutex::new(None);
    let from_start = |kernels: &mut Kernels, start: usize| {
        let candidate = if start == 0 {
            search_once(kernels, mesh, hint, settings, None)?
        } else if settings.is_spent(began) {
            return Ok(None);
        } else {
            let detour = Draw { seed: settings.seed, stream: start as u64 };
            search_once(kernels, mesh, Hint { warm: None, ..hint }, &settings.continued(began), Some(detour))?
        };
        let summary = Summary {
            start,
            status: candidate.run.status,
            halt: candidate.halt,
            cost: sign * candidate.objective(),
            scale: candidate.point.frame.scales.objective,
            iterations: candidate.run.iterations,
            evaluations: candidate.run.evaluations,
        };
        let mut best = best.lock().unwrap_or_else(PoisonError::into_inner);
        if best.as_ref().is_none_or(|(best, _)| summary.beats(best)) {
            *best = Some((summary, candidate));
        }
        Ok(Some(summary))
    };
    let starts = (0..settings.starts).into_par_iter().with_max_len(1);
    let summaries: Vec<Option<Summary>> = starts.map_init(|| kernels.clone(), from_start).collect::<Result<_>>()?;
    let summaries: Vec<Summary> = summaries.into_iter().flatten().collect();

    let (_, mut candidate) =
        best.into_inner().unwrap_or_else(PoisonError::into_inner).expect("the first start always runs");
    candidate.run.iterations = summaries.iter().map(|summary| summary.iterations).sum();
    candidate.run.evaluations = summaries.iter().map(|summary| summary.evaluations).sum();
    let done =
        summaries.iter().filter(|summary| !matches!(summary.status, Status::TimeLimit | Status::Interrupted)).count();
    if done < settings.starts {
        candidate.run.warn(Warning::FewStarts { done, planned: settings.starts });
    }
    Ok((candidate, distinct_optima(summaries, sign, settings.tolerance)))
}

fn distinct_optima(mut summaries: Vec<Summary>, sign: f64, tolerance: f64) -> Vec<Optimum> {
    summaries.retain(|summary| summary.status == Status::Converged);
    summaries.sort_by(|a, b| a.cost.total_cmp(&b.cost));
    let mut optima: Vec<Optimum> = Vec::new();
    for Summary { cost, scale, .. } in summaries {
        match optima.last_mut() {
            Some(last) if cost - sign * last.objective <= SAME_OPTIMUM * tolerance * scale => last.count += 1,
            _ => optima.push(Optimum { objective: sign * cost, count: 1 }),
        }
    }
    optima
}
