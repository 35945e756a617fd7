//! A search's last point, read back into the user's units.

use super::candidate::{Breach, Candidate};
use super::newton::drift;
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Layout, Point, Scales};
use crate::control::lower::{Kink, Role, STATES, Staged};
use crate::control::solution::{Feedback, Optimum};
use crate::control::trajectory::{Series, Trajectory};
use crate::engine::{Halt, Run, Settings, Status};
use crate::linalg::zeros;
use crate::warning::Warning;

/// How far the exact model may be from the rounded one, in its scales: unremarked, and with a warning.
const SAME: f64 = 1e-6;
const NEARLY_THE_SAME: f64 = 1e-3;

pub struct Found {
    pub run: Run,
    pub halt: Option<Halt>,
    pub layout: Layout,
    pub scales: Scales,
    pub trajectory: Trajectory,
    pub objective: f64,
    /// For each row.
    pub breaches: Vec<Breach>,
    /// How far the scheme's own simulation of the controls strays from the states, relative to their scales.
    pub drift: f64,
    /// The states of that simulation, if it failed or the search met a value that is not finite.
    pub simulated: Option<Series>,
    pub feedback: Option<Feedback>,
    pub optima: Option<Vec<Optimum>>,
}

impl Found {
    pub(super) fn new(kernels: &mut Kernels, mut candidate: Candidate, wants_feedback: bool) -> Self {
        let staged = kernels.staged.clone();
        let gains = if wants_feedback && candidate.is_converged() { candidate.feedback(kernels) } else { None };
        if !candidate.point.frame.scales.kinks.is_empty() {
            candidate = exact(kernels, candidate);
        }
        // An unfinished point need not obey the dynamics, and states that no control leads to would mislead.
        if !candidate.is_converged() {
            candidate = candidate.closed(kernels);
            candidate.run.restate(candidate.certificate.residual);
        }
        let breaches = candidate.breaches(&staged);
        for breach in breaches.iter().filter(|breach| candidate.point.frame.is_implied(breach.row)) {
            let name = staged.rows[breach.row].constraint.name.clone();
            candidate.run.warn(Warning::ImpliedEquation { name, miss: breach.amount });
        }
        let Point { frame, x } = &candidate.point;
        let mut states = zeros(frame.layout.range(STATES).len());
        let drift = drift(&mut Transcription::new(kernels, frame), x, &mut states);
        let has_failed = drift.is_infinite() || candidate.halt == Some(Halt::Undefined);
        let mut trajectory = Trajectory::of(&staged, &candidate.point);
        for (i, &initial) in kernels.given.initial.iter().enumerate().filter(|(i, _)| staged.is_given[*i]) {
            trajectory.states.0[i][0] = initial;
        }
        Self {
            layout: frame.layout.clone(),
            trajectory,
            objective: candidate.objective(),
            breaches,
            drift,
            simulated: has_failed.then(|| Series::of_unknowns(&staged, frame, &states, staged.states.clone())),
            feedback: gains.map(|gains| unscaled_feedback(&staged, &frame.scales, &gains)),
            optima: None,
            scales: candidate.point.frame.scales,
            run: candidate.run,
            halt: candidate.halt,
        }
    }

    /// What the error of holding the controls is relative to: the objective, unless it is near zero or mostly a constant.
    pub fn size_of_objective(&self) -> f64 {
        self.objective.abs().max(1e-4 * self.scales.objective).min(1e3 * self.scales.objective)
    }

    /// The worst violation of a constraint, in its own units.
    pub fn violation(&self) -> f64 {
        self.breaches.iter().fold(0.0, |worst, breach| breach.amount.max(worst))
    }
}

/// The candidate in the exact model. That differs from the rounded one only if the answer rests on a jump.
fn exact(kernels: &mut Kernels, rounded: Candidate) -> Candidate {
    let before = rounded.objective();
    let mut candidate = rounded.unrounded(kernels);
    let difference = |exact: &Candidate| {
        exact.certificate.violation.max((exact.objective() - before).abs() / exact.point.frame.scales.objective)
    };
    if candidate.is_converged() && !candidate.objective().is_finite() {
        return candidate.halted(Halt::Undefined, &Settings::default());
    }
    if !candidate.is_converged() || !kernels.staged.kinks.contains(&Kink::Jump) || difference(&candidate) <= SAME {
        return candidate;
    }
    candidate = candidate.closed(kernels);
    let warning = Warning::OnJump { difference: difference(&candidate) };
    if difference(&candidate) <= NEARLY_THE_SAME {
        candidate.run.warn(warning);
    } else {
        candidate.run.status = Status::Stalled;
        candidate.run.message = warning.to_string();
    }
    candidate
}

fn unscaled_feedback(staged: &Staged, scales: &Scales, gains: &[f64]) -> Feedback {
    let (n, m) = (staged.states.len(), staged.controls.len());
    let name = |unknown: usize| staged.unknowns[unknown].name.clone();
    let of_control = |(j, control): (usize, usize)| {
        let of_state = |(i, state): (usize, usize)| {
            let unit = scales.unknowns[control].unit / scales.unknowns[state].unit;
            (name(state), gains[j * n + i..].iter().step_by(n * m).map(|gain| gain * unit).collect())
        };
        let states =
            staged.states.clone().enumerate().filter(|(_, state)| staged.unknowns[*state].role != Role::Algebraic);
        (name(control), Series(states.map(of_state).collect()))
    };
    Feedback(staged.controls.clone().enumerate().map(of_control).collect())
}
