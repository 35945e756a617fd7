//! A grid that the user has not named is ours to answer for. This says which to try next, and which answer to keep.

use std::time::Instant;

use super::model::Grid;
use super::scheme::Scheme;
use super::solution::Solution;
use super::verify::Comparison;
use crate::engine::{Settings, Status};
use crate::error::{Result, significant};
use crate::warning::Warning;

/// A grid with a larger relative error than this gives way to one with so many times the steps, up to a limit.
const MAX_ERROR: f64 = 1e-2;
const REFINEMENT: usize = 4;
const MAX_STEPS: usize = 6400;

/// A solve on one grid, with what it showed of that grid.
pub(super) struct Attempt {
    pub solution: Solution,
    grid: Grid,
    is_stiff: bool,
    /// Zero if it is not known.
    error: f64,
    /// Whether the states are no path of the continuous system. Across a jump of the model they may be far off for an
    /// instant on any grid, so that does not count.
    is_spurious: bool,
}

impl Attempt {
    pub fn new(solution: Solution, grid: Grid, comparison: &Comparison, is_stiff: bool, may_jump: bool) -> Self {
        let in_all = comparison.of_the_grid().map_or(0.0, |replay| replay.relative_error);
        let is_success = solution.run.status.is_success();
        // Under the controls of a failure, the constraints are missed whatever the grid.
        let in_states = match comparison.instability() {
            Some(_) if is_success => in_all,
            Some(_) => 0.0,
            None => comparison.state_error.unwrap_or(0.0),
        };
        let error = if is_success { in_all } else { in_states };
        Self { solution, grid, is_stiff, error, is_spurious: in_states > MAX_ERROR && !may_jump }
    }

    /// The lower the better. Infeasibility on a sound grid says more than success on one that is not.
    fn rank(&self) -> (bool, usize, f64) {
        let status = self.solution.run.status;
        let class = match (status.is_success(), self.is_spurious) {
            (true, false) => 0,
            (false, false) if status == Status::Infeasible => 1,
            (true, true) => 2,
            (false, _) => 3,
        };
        (self.is_stiff, class, self.error)
    }

    /// The grid after the `last`, while this is the best attempt. One that gained nothing ends the series, unless the
    /// only success is spurious.
    fn next(&self, last: Grid, was_stiff: bool) -> Option<Grid> {
        let has_gained = (last.steps, last.scheme) == (self.grid.steps, self.grid.scheme);
        let is_due = self.error > MAX_ERROR && (has_gained || self.is_false_success());
        let mut next = last;
        if was_stiff {
            next.scheme = Scheme::Radau;
        } else if is_due && last.accuracy.is_none() && last.steps < MAX_STEPS {
            next.steps *= REFINEMENT;
        } else {
            return None;
        }
        Some(next)
    }

    fn is_false_success(&self) -> bool {
        self.is_spurious && self.solution.run.status == Status::Converged
    }
}

/// The best answer from the `first` attempt on. `solve` gives `None` for a grid that is too large.
///
/// No attempt starts from the one before, since a spurious answer would lead to its like.
pub(super) fn improve(
    first: Attempt,
    settings: &Settings,
    began: Instant,
    mut solve: impl FnMut(Grid, &Settings) -> Result<Option<Attempt>>,
) -> Result<Solution> {
    let mut next = first.next(first.grid, first.is_stiff);
    let mut best = first;
    while let Some(grid) = next {
        // Each of several starts has the limit on iterations to itself.
        let Some(rest) = settings.after(best.solution.run.iterations / settings.starts, began) else { break };
        let Some(mut attempt) = solve(grid, &rest)? else {
            next = None;
            break;
        };
        let was_stiff = attempt.is_stiff;
        if attempt.rank() < best.rank() {
            std::mem::swap(&mut best, &mut attempt);
        }
        let (run, other) = (&mut best.solution.run, &attempt.solution.run);
        run.include(other);
        run.seconds.solve += other.seconds.setup + other.seconds.solve;
        run.seconds.verify += other.seconds.verify;
        next = best.next(grid, was_stiff);
    }

    let is_false = best.is_false_success();
    let Attempt { mut solution, grid, error, .. } = best;
    if is_false && (next.is_some() || settings.is_spent(began)) {
        solution.run.cut_short(settings);
    } else if is_false {
        solution.run.status = Status::Stalled;
        solution.run.message = format!(
            "on no grid that was tried does the answer obey the equations: the best is off by {}; \
             try another guess, or name `steps` and `scheme` in [grid]",
            significant(error, 2)
        );
    }
    if !grid.is_default() {
        solution.run.warn_first(&[Warning::OtherGrid { steps: grid.steps, is_radau: grid.scheme == Scheme::Radau }]);
        solution.other_grid = Some(grid);
    }
    Ok(solution)
}
