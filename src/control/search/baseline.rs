//! The simulation of a guess, and how far it can be believed.

use crate::control::compile::{Sample, Transcription};
use crate::control::lifted::{Column, Frame};
use crate::control::lower::{Role, Staged, Unknown};
use crate::control::model::Place;

/// The dynamics are unstable if a disturbance grows by this factor over half the horizon.
const UNSTABLE: f64 = 300.0;

/// The guess as simulated, in the user's units.
pub(super) struct Baseline {
    pub x: Vec<f64>,
    pub sample: Sample,
    /// The last node up to which the simulation can be believed.
    pub window: usize,
    /// How far each state moves or has to move; then by how much each terminal row is missed, if that is known.
    pub distances: Vec<f64>,
}

/// The largest distance between two courses of a state up to node `last`; infinite if it is not finite.
pub(super) fn distance(column: Column, last: usize, difference: impl Fn(usize) -> f64) -> f64 {
    let nodes = (0..=last).step_by(last / 256 + 1).chain([last]);
    let distances = nodes.map(|node| difference(column.index(node)).abs());
    distances.fold(0.0, |largest, distance| if distance.is_nan() { f64::INFINITY } else { distance.max(largest) })
}

pub(super) fn simulate(problem: &mut Transcription<'_>, mut x: Vec<f64>, initial: &[f64]) -> Baseline {
    let stable = stable_until(problem, &mut x, initial);
    let guessed = guessed_distances(problem, &mut x);
    problem.roll_out(&mut x);
    let (staged, layout) = (problem.staged(), problem.layout());
    let states = &layout.unknowns[staged.states.clone()];
    // What follows a control at once may swing as it likes.
    let follows = |state: usize| matches!(staged.unknowns[state].role, Role::Held(_) | Role::Algebraic);
    let smooth = staged.states.clone().filter(|&state| !follows(state));
    let window = smooth.map(|state| sound_until(layout.unknowns[state], &x)).fold(stable, usize::min);
    let window = window.min(inside_until(problem, &x));

    let journeys = staged.unknowns[staged.states.clone()].iter().zip(initial);
    let journeys = journeys.map(|(state, initial)| state.target.map_or(0.0, |target| (target - initial).abs()));
    let of_states =
        states.iter().zip(journeys).map(|(&column, journey)| distance(column, window, |k| x[k]).max(journey));
    let of_states = of_states.zip(guessed).map(|(simulated, guessed)| if guessed > 0.0 { guessed } else { simulated });
    let of_rows = staged.rows.iter().zip(&problem.sample.rows).map(|(row, &value)| {
        let is_known = row.constraint.place == Place::End && window == layout.last_node();
        if is_known { row.constraint.violation(value) } else { 0.0 }
    });
    Baseline { distances: of_states.chain(of_rows).collect(), sample: problem.sample.clone(), window, x }
}

/// How far each state's guess takes it from the start in `x`, which says more than a simulation does. Zero without one.
fn guessed_distances(problem: &mut Transcription<'_>, x: &mut [f64]) -> Vec<f64> {
    let (layout, states) = (problem.layout(), problem.staged().states.clone());
    if problem.staged().has_state_guesses() {
        problem.guess_states(x);
    }
    let of_state = |state: usize| {
        let column = layout.unknowns[state];
        if problem.staged().unknowns[state].is_guessed { distance(column, column.count - 1, |k| x[k]) } else { 0.0 }
    };
    states.map(of_state).collect()
}

/// Writes states that go in a straight line to their targets, or else stay where they are.
pub(super) fn write_straight_states(staged: &Staged, frame: &Frame, initial: &[f64], x: &mut [f64]) {
    for (state, &initial) in staged.states.clone().zip(initial) {
        let unknown = &staged.unknowns[state];
        let measure = frame.scales.unknowns[state];
        let column = frame.layout.unknowns[state];
        let from = measure.scaled(initial);
        let rise = measure.scaled(unknown.target.unwrap_or(initial.clamp(unknown.min, unknown.max))) - from;
        for (node, index) in column.indices().enumerate() {
            x[index] = from + rise * (node as f64 / (column.count - 1) as f64);
        }
    }
}

/// The last node, unless the dynamics along the straight line are unstable. A simulation then soon says nothing of
/// the answer, and is believed only while a disturbance grows by e².
fn stable_until(problem: &mut Transcription<'_>, x: &mut [f64], initial: &[f64]) -> usize {
    let layout = problem.layout();
    write_straight_states(problem.staged(), problem.frame, initial, x);
    for column in layout.rows.iter().filter(|column| column.count == 1) {
        x[column.first] = 1.0;
    }
    // The costates grow backwards as a disturbance grows forwards.
    problem.roll_back(x);
    let half = layout.mesh.steps / 2;
    let growth = |&column: &Column| {
        let later = Column { first: column.index(half), ..column };
        distance(column, half, |k| x[k]) / distance(later, layout.mesh.steps - half, |k| x[k])
    };
    let growth = layout.costates.iter().map(growth).filter(|growth| growth.is_finite()).fold(0.0, f64::max);
    let has_overflowed = layout.costates.iter().any(|column| column.values(x).any(|costate| costate.abs() > 1e250));
    x[layout.primal()..].fill(0.0);
    let growth = if has_overflowed { 1e150 } else { growth };
    if growth > UNSTABLE { (2.0 * half as f64 / growth.ln()).ceil() as usize } else { layout.last_node() }
}

/// The last node before a state with a free start leaves its bounds. Nothing makes the guess suit such a state, and
/// its model often holds only inside them.
fn inside_until(problem: &Transcription<'_>, x: &[f64]) -> usize {
    let (staged, layout) = (problem.staged(), problem.layout());
    let until = |unknown: &Unknown| {
        let Role::Initial(state) = unknown.role else { return None };
        let (lower, upper) = problem.frame.bounds(staged, staged.states.start + state);
        layout.unknowns[staged.states.start + state].values(x).position(|x| x < lower || x > upper)
    };
    staged.unknowns.iter().filter_map(until).fold(layout.last_node(), usize::min)
}

/// The last node, unless a state leaves the finite numbers or swings from step to step. Then it is halfway to there.
fn sound_until(column: Column, x: &[f64]) -> usize {
    let at = |node: usize| x[column.index(node)];
    let mut last = column.count - 1;
    if !at(last).is_finite() {
        last = (0..last).take_while(|&node| at(node + 1).is_finite()).count() / 2;
    }
    loop {
        let reach = distance(column, last, |k| x[k]);
        let swings = |node: usize| (at(node) - at(node - 1)) * (at(node) - at(node + 1)) > 0.05 * reach * reach;
        if last < 30 || !(1..last).any(swings) {
            return last;
        }
        last /= 2;
    }
}
