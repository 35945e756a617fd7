//! The doubts that the replay casts on an answer, as warnings or as a lesser status.

use super::replay::Comparison;
use crate::control::model::{Grid, Statement};
use crate::control::scheme::Scheme;
use crate::control::strategy::Found;
use crate::engine::Status;
use crate::warning::{Disagreement, Stiffness, Warning};

/// A replay that differs from the grid by more than this, relatively, earns a warning.
pub const DISAGREEMENT: f64 = 1e-3;
/// So does a simulation on the grid itself that strays from the states by this share of their scale.
const DRIFT: f64 = 1e-6;
/// A drift of up to this many times the residual is put down to the tolerance.
const DRIFT_PER_RESIDUAL: f64 = 100.0;
/// A phase within this share of its least duration has reached it.
const ON_BOUND: f64 = 1e-6;

#[derive(Clone, Copy)]
pub struct Verdict<'a> {
    /// It has no `accuracy` unless the answer is verified.
    pub grid: Grid,
    pub is_verified: bool,
    pub comparison: &'a Comparison,
    pub holding_error: Option<f64>,
}

impl Verdict<'_> {
    /// Whether there is a failure or a doubt for which stiffness could be the cause.
    pub fn may_be_stiff(&self, found: &Found) -> bool {
        let is_sound =
            found.run.status.is_success() && found.drift <= DRIFT && self.warning_about_the_grid(found).is_none();
        !is_sound && self.is_verified && found.run.status != Status::Interrupted
    }

    /// How far a success strays under its controls alone, if instability could be the cause.
    pub fn straying(&self, found: &Found) -> Option<f64> {
        let drifts = found.drift > DRIFT.max(DRIFT_PER_RESIDUAL * found.run.residual);
        let is_due = self.is_verified && found.run.status.is_success();
        self.comparison.instability().or(drifts.then_some(found.drift)).filter(|_| is_due)
    }

    /// Adds its warnings to what was `found`, and withdraws a convergence that misses the accuracy.
    pub fn pass(&self, found: &mut Found, statement: &Statement, stiffness: Option<Stiffness>, is_unstable: bool) {
        if !found.run.status.is_success() {
            if let Some(stiffness) = stiffness {
                found.run.message = format!("{stiffness}. On this grid, {}", found.run.message);
            }
            return;
        }
        if let Some(stiffness) = stiffness {
            found.run.warn(Warning::Stiff(stiffness));
        }
        if let Some(warning) = self.warning_about_the_grid(found).or(self.warning_about_holding()) {
            match self.grid.accuracy {
                Some(accuracy) if found.run.status == Status::Converged => {
                    found.run.status = Status::Stalled;
                    found.run.message =
                        format!("{} steps miss the accuracy {accuracy:e}: {warning}", found.layout.mesh.steps);
                }
                _ => found.run.warn(warning),
            }
        }
        // A mere drift on a stable model is the scheme's or the tolerance's, and the replay has judged it.
        if let Some(error) = self.straying(found).filter(|_| is_unstable || self.comparison.instability().is_some()) {
            found.run.warn(Warning::Strays { error, is_unstable });
        }
        for (phase, nodes) in statement.phases.iter().zip(found.trajectory.phases()) {
            let time = found.trajectory.time[nodes.end - 1] - found.trajectory.time[nodes.start];
            if phase.duration.min == 0.0 && time <= phase.duration.shortest() * (1.0 + ON_BOUND) {
                found.run.warn(Warning::ShortestHorizon { time, phase: phase.name.clone() });
            }
        }
    }

    fn warning_about_holding(&self) -> Option<Warning> {
        let accuracy = self.grid.accuracy.filter(|_| self.grid.adaptive)?;
        let error = self.holding_error;
        error.is_none_or(|error| error > accuracy).then_some(Warning::HeldControls { error })
    }

    fn warning_about_the_grid(&self, found: &Found) -> Option<Warning> {
        let Some(replay) = self.comparison.of_the_grid() else {
            return self.is_verified.then_some(Warning::UnfinishedReplay);
        };
        let disagreement = Disagreement {
            relative_error: replay.relative_error,
            grid_objective: found.objective,
            objective: replay.objective,
            state_error: replay.max_state_error,
            violation: replay.violation,
            is_euler: self.grid.scheme == Scheme::Euler,
            is_stepwise: self.comparison.instability().is_some(),
        };
        (replay.relative_error > self.grid.accuracy.unwrap_or(DISAGREEMENT))
            .then_some(Warning::CoarseGrid(disagreement))
    }
}
