//! What each step of an answer costs in accuracy. It is read off the same answer on halved steps, with no new solve.

use crate::control::compile::{Kernels, Transcription};
use crate::control::lower::{Role, Staged};
use crate::control::model::Place;
use crate::control::shooting::{Frame, Layout, Placement, Point, StepPlaces};
use crate::control::strategy::Found;
use crate::engine::Status;
use crate::linalg::zeros;

/// A step holds a layer if its error of integration is this many times that of the next.
const LAYER: f64 = 3.0;
/// Layers are marked if they hold this share of the total error.
const MARKED: f64 = 0.3;

/// Each is relative to the size of its quantity, and at most one.
#[derive(Clone, Copy, Default)]
pub(super) struct StepError {
    /// What the objective loses because the controls are constant. It falls with the cube of the step.
    pub holding: f64,
    /// The scheme's own error in the states.
    pub integration: f64,
    /// By how much a constraint is broken halfway. It falls with the square of the step.
    pub overshoot: f64,
}

/// Whether step `k` leaps over a fast transient. Its error may then rise at first as the step gets shorter.
pub(super) fn has_layer(errors: &[StepError], k: usize) -> bool {
    let StepError { holding, integration, .. } = errors[k];
    integration > holding && errors.get(k + 1).is_some_and(|next| integration > LAYER * next.integration)
}

/// For each step of each phase.
pub(super) struct Errors(pub Vec<Vec<StepError>>);

impl Errors {
    pub fn new(kernels: &mut Kernels, found: &Found) -> Self {
        let staged = kernels.staged.clone();
        let Point { frame, mut x } = halved(kernels, found);
        let layout = &frame.layout;
        let mut problem = Transcription::new(kernels, &frame);
        let runs = (0..staged.durations.len()).map(Staged::run_of);
        for run in runs.clone() {
            for at in (0..layout.runs[run].steps).step_by(2).map(|step| layout.step(layout.runs[run], step)) {
                let unknowns = [&x[at.shared], &x[at.state], &x[at.controls]].concat();
                x[at.next].copy_from_slice(problem.take_step(run, at.number, &unknowns));
            }
        }
        let mut value = zeros(x.len());
        problem.evaluate(&x, &mut value);
        let halves = Halves { staged: &staged, found, layout, x: &x, value: &value };
        Self(runs.map(|run| (0..layout.runs[run].steps / 2).map(|step| halves.error(run, step)).collect()).collect())
    }

    pub fn has_marked_layers(&self) -> bool {
        let layers =
            self.0.iter().flat_map(|errors| (0..errors.len()).filter(|&k| has_layer(errors, k)).map(|k| errors[k]));
        layers.map(|error| error.integration).sum::<f64>() > MARKED * self.total()
    }

    /// The errors of holding and of integration add up over the steps. Of the overshoots only the worst counts.
    pub fn total(&self) -> f64 {
        let steps = self.0.iter().flatten();
        let summed: f64 = steps.clone().map(|error| error.holding + error.integration).sum();
        summed + steps.map(|error| error.overshoot).fold(0.0, f64::max)
    }
}

/// The answer on halved steps, with its controls as they are.
fn halved(kernels: &Kernels, found: &Found) -> Point {
    let staged = &kernels.staged;
    let frame = Frame::new(staged, found.layout.mesh.cut(staged, 2), found.scales.clone());
    let mut point = found.trajectory.to_point(staged, frame, &kernels.given.initial);
    for (control, values) in staged.controls.clone().zip(found.trajectory.controls.0.values()) {
        let measure = found.scales.unknowns[control];
        point.frame.change(staged, control, &mut point.x, |half, _| measure.scaled(values[half / 2]));
    }
    point
}

/// A point whose first halves obey the scheme, and F there.
struct Halves<'a> {
    staged: &'a Staged,
    found: &'a Found,
    layout: &'a Layout,
    x: &'a [f64],
    value: &'a [f64],
}

impl Halves<'_> {
    fn error(&self, run: usize, step: usize) -> StepError {
        let place = self.layout.runs[run];
        let [first, second] = [0, 1].map(|half| self.layout.step(place, 2 * step + half));
        // Only a solution has the costates that price a control.
        let has_costates = self.found.run.status == Status::Converged;
        StepError {
            holding: if has_costates { self.holding(place, &first, &second) } else { 0.0 },
            integration: self.integration(&second),
            overshoot: self.overshoot(run, &first, &second),
        }
    }

    fn holding(&self, place: Placement, first: &StepPlaces, second: &StepPlaces) -> f64 {
        let Self { found, layout, x, value, .. } = *self;
        let before = layout.step(place, first.number.saturating_sub(1)).controls.start;
        let after = layout.step(place, (second.number + 1).min(place.steps - 1)).controls.start;
        // The halves want a control to differ by the difference in its forces, and its neighbours show how far it
        // would go. A sixth of the product is exact for a quadratic cost and a control that rises evenly.
        let loss = |k: usize| {
            let early = first.controls.start + k;
            let late = second.controls.start + k;
            let variation = (x[before + k] - x[early]).abs().max((x[after + k] - x[early]).abs());
            (value[early] - value[late]).abs() / first.stages * variation / 6.0
        };
        let losses: f64 = (0..first.controls.len()).map(loss).sum();
        (losses * found.scales.objective / found.size_of_objective()).min(1.0)
    }

    fn integration(&self, second: &StepPlaces) -> f64 {
        let defects = self.value[second.costates.clone()].iter().zip(self.holds_a_control());
        worst(defects.filter(|&(_, is_held)| !is_held).map(|(defect, _)| defect.abs() / second.stages))
    }

    fn overshoot(&self, run: usize, first: &StepPlaces, second: &StepPlaces) -> f64 {
        let Self { staged, value, .. } = *self;
        // On halved steps the rate of a control doubles, which says nothing of the answer.
        let uses_rates = self.holds_a_control().any(|is_held| is_held);
        let excess = |(k, row): (usize, usize)| match &staged.rows[row].constraint {
            constraint if constraint.place == Place::Node => constraint.violation(-value[first.rows.start + k]),
            _ if uses_rates => 0.0,
            constraint => constraint.violation(-value[second.rows.start + k]),
        };
        worst(staged.runs[run].rows.clone().enumerate().map(excess))
    }

    /// For each state, whether it only holds the last value of a control.
    fn holds_a_control(&self) -> impl Iterator<Item = bool> {
        self.staged.unknowns[self.staged.states.clone()].iter().map(|state| matches!(state.role, Role::Held(_)))
    }
}

/// The largest, up to one. NaN counts as one.
fn worst(errors: impl Iterator<Item = f64>) -> f64 {
    errors.map(|error| error.min(1.0)).fold(0.0, f64::max)
}
