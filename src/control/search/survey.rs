//! The first scales, from what the states do under the guess and under a push on each control.

use super::baseline::{Baseline, simulate};
use super::push::{Push, Pusher, UNBOUNDED};
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Frame, Layout, Measure, Mesh, Point, Scales};
use crate::control::lower::{CONTROLS, Duration, Role, SHARED, Staged, Unknown};
use crate::linalg::zeros;

/// A free final time is lengthened if the controls cover less than one part in this many of the way to a target.
const OUT_OF_REACH: f64 = 4.0;
const MOST_LENGTHENINGS: usize = 30;
const MOST_SHRINKINGS: i32 = 12;

pub(super) struct Survey {
    /// The guess with the states that it leads to. Only the unknowns have their scales yet.
    pub guess: Point,
    /// Whether those states can be believed all the way.
    pub is_tame: bool,
    /// How many times farther the least reachable target is than the controls can go.
    shortfall: f64,
}

/// How a survey departs from the model's own guesses.
#[derive(Clone, Copy, Default)]
pub(super) struct Brief<'a> {
    /// Step by step.
    pub controls: Option<&'a [f64]>,
    /// The final time, if that is free.
    pub duration: Option<f64>,
}

pub(super) fn survey(kernels: &mut Kernels, mesh: &Mesh, brief: Brief<'_>) -> Survey {
    let (mut best, shrinkage) = survey_tamed(kernels, mesh, brief);
    if kernels.staged.free_durations().is_empty() || brief.duration.is_some() || best.shortfall < OUT_OF_REACH {
        return best;
    }
    for _ in 0..MOST_LENGTHENINGS {
        let longer = best.duration(&kernels.staged) * best.shortfall.powf(0.3).max(2.0);
        let next = survey_once(kernels, mesh, Brief { duration: Some(longer), ..brief }, shrinkage);
        if !(next.is_tame && next.shortfall < 0.9 * best.shortfall) {
            break;
        }
        best = next;
        if best.shortfall <= 1.0 {
            break;
        }
    }
    best
}

/// Replaces the guesses of the algebraic unknowns by their values after the first step. A guess stands at the first
/// node, and one that is far off would set its unknown's scale.
pub(super) fn improve_algebraic_guesses(kernels: &mut Kernels, mesh: &Mesh) {
    let staged = kernels.staged.clone();
    if staged.unknowns.iter().all(|unknown| unknown.role != Role::Algebraic) {
        return;
    }
    let shared = shared_guesses(&staged, None, 1.0);
    let initial = kernels.first_state(&shared);
    let frame = Frame::new(Layout::new(&staged, mesh.clone()), Scales::plain(&staged, &initial));
    let mut problem = Transcription::new(kernels, &frame);
    let x = guess(&mut problem, None, &shared);
    let unknowns: Vec<f64> = frame.layout.unknowns.iter().map(|column| x[column.first]).collect();
    let changes = problem.take_step(Staged::run_of(0), 0, &unknowns).to_vec();
    for ((guess, change), state) in kernels.given.initial.iter_mut().zip(changes).zip(staged.states.clone()) {
        if staged.unknowns[state].role == Role::Algebraic && change.is_finite() {
            *guess += change;
        }
    }
}

/// A variable without a guess is often a rate, and a rate that is too large for the grid makes a simulation blow up.
/// Returns the survey, and the factor by which such variables had to shrink.
fn survey_tamed(kernels: &mut Kernels, mesh: &Mesh, brief: Brief<'_>) -> (Survey, f64) {
    let first = survey_once(kernels, mesh, brief, 1.0);
    if first.is_tame || !kernels.staged.unknowns.iter().any(may_shrink) {
        return (first, 1.0);
    }
    let mut shrunk =
        (1..=MOST_SHRINKINGS).map(|k| 0.1_f64.powi(k)).map(|by| (survey_once(kernels, mesh, brief, by), by));
    shrunk.find(|(survey, _)| survey.is_tame).unwrap_or((first, 1.0))
}

fn may_shrink(unknown: &Unknown) -> bool {
    unknown.role == Role::Variable && !unknown.is_guessed && unknown.guess != 0.0
}

impl Survey {
    pub fn duration(&self, staged: &Staged) -> f64 {
        self.guess.frame.final_time(staged, &self.guess.x)
    }
}

fn survey_once(kernels: &mut Kernels, mesh: &Mesh, brief: Brief<'_>, shrinkage: f64) -> Survey {
    let staged = kernels.staged.clone();
    let shared = shared_guesses(&staged, brief.duration, shrinkage);
    let initial = kernels.first_state(&shared);
    let frame = Frame::new(Layout::new(&staged, mesh.clone()), Scales::plain(&staged, &initial));
    let mut problem = Transcription::new(kernels, &frame);
    let x = guess(&mut problem, brief.controls, &shared);

    let is_unguessed = |&control: &usize| {
        let unknown = &staged.unknowns[control];
        brief.controls.is_none() && !unknown.is_guessed && !(unknown.min < 0.0 && 0.0 < unknown.max)
    };
    let unguessed = staged.controls.clone().filter(is_unguessed).collect();
    let (base, pushes) = place_and_push(&mut problem, x, &initial, unguessed);
    let mut responses = responses_to_controls(&mut problem, &base, &pushes);
    let sizes = sizes_of_shared(&mut problem, &base, &shared, &mut responses[..initial.len()]);

    let mut scales = frame.scales.clone();
    for (i, unknown) in staged.states.clone().enumerate() {
        let unit = state_size(&staged, unknown, initial[i], base.distances[i], responses[i]);
        scales.unknowns[unknown] = Measure::around(initial[i], unit);
    }
    for (unknown, size) in staged.shared.clone().zip(sizes) {
        scales.unknowns[unknown] = match staged.unknowns[unknown].role {
            Role::Initial(state) => scales.unknowns[staged.states.start + state],
            _ => Measure { origin: 0.0, unit: if size.is_normal() { size } else { 1.0 } },
        };
    }
    for (unknown, push) in staged.controls.clone().zip(&pushes) {
        scales.unknowns[unknown] = Measure::around(base.x[frame.layout.unknowns[unknown].first], push.size);
    }
    let misses = base.distances.iter().zip(&responses).skip(initial.len());
    let shortfall = if pushes.iter().all(|push| push.is_limited) {
        misses.map(|(miss, response)| miss / response).filter(|ratio| ratio.is_finite()).fold(0.0, f64::max)
    } else {
        0.0
    };
    let is_tame = base.window == frame.layout.last_node();
    Survey { guess: Point { frame, x: base.x }.rescaled(&staged, scales), is_tame, shortfall }
}

/// How far all the controls move each quantity of [`Baseline::distances`].
fn responses_to_controls(problem: &mut Transcription<'_>, base: &Baseline, pushes: &[Push]) -> Vec<f64> {
    let states = problem.staged().states.len();
    let mut responses: Vec<f64> = (0..base.distances.len())
        .map(|k| pushes.iter().map(|push| push.responses[k] * if k < states { push.needed } else { 1.0 }).sum())
        .collect();
    // Some states answer only to several controls together, as the heading of a car at rest does.
    if (0..states).any(|i| responses[i] == 0.0 && base.distances[i] == 0.0) && pushes.len() > 1 {
        let all = problem.staged().controls.clone().zip(pushes.iter().map(|push| push.size * push.needed));
        for (response, together) in responses.iter_mut().zip(Pusher::new(problem, base).push(all)) {
            if together.is_finite() {
                *response = response.max(together);
            }
        }
    }
    responses
}

/// A variable at zero has no size of its own, and nor has the free start of a state that then stays still. Those are
/// pushed as a control is, and a state that had no response gets the one to that push.
fn sizes_of_shared(
    problem: &mut Transcription<'_>,
    base: &Baseline,
    shared: &[f64],
    responses: &mut [f64],
) -> Vec<f64> {
    let mut sizes: Vec<f64> = shared.iter().map(|value| value.abs()).collect();
    for unknown in problem.staged().variables() {
        let Unknown { role, min, max, .. } = problem.staged().unknowns[unknown];
        let is_unsized =
            if let Role::Initial(state) = role { base.distances[state] == 0.0 } else { sizes[unknown] == 0.0 };
        if is_unsized && min < max {
            let candidates = [sizes[unknown], 0.5 * (max - min)];
            let first = candidates.into_iter().find(|size| size.is_normal() && *size < UNBOUNDED).unwrap_or(1.0);
            let (size, moves) =
                Pusher::new(problem, base).size_of_shared(unknown, first).unwrap_or((first, Vec::new()));
            sizes[unknown] = size;
            for (response, moved) in responses.iter_mut().zip(moves) {
                if *response == 0.0 {
                    *response = moved;
                }
            }
        }
    }
    sizes
}

/// With the free durations stretched alike towards a `final_time`, if one is asked for.
fn shared_guesses(staged: &Staged, final_time: Option<f64>, shrinkage: f64) -> Vec<f64> {
    let shrunk = |unknown: &Unknown| {
        let least = 0_f64.clamp(unknown.min, unknown.max);
        if may_shrink(unknown) { least + shrinkage * (unknown.guess - least) } else { unknown.guess }
    };
    let mut guesses: Vec<f64> = staged.unknowns[staged.shared.clone()].iter().map(shrunk).collect();
    let guessed = |duration: &Duration| match *duration {
        Duration::Fixed(time) => time,
        Duration::Free(unknown) => staged.unknowns[unknown].guess,
    };
    let total: f64 = staged.durations.iter().map(guessed).sum();
    if let Some(final_time) = final_time {
        for (guess, unknown) in guesses.iter_mut().zip(&staged.unknowns[staged.free_durations()]) {
            *guess = (*guess / total * final_time).clamp(unknown.min, unknown.max);
        }
    }
    guesses
}

/// The shared unknowns and the controls, in the user's units.
fn guess(problem: &mut Transcription<'_>, controls: Option<&[f64]>, shared: &[f64]) -> Vec<f64> {
    let (frame, layout) = (problem.frame, problem.layout());
    let mut x = zeros(layout.size());
    x[layout.range(SHARED)].copy_from_slice(shared);
    match controls {
        Some(controls) => x[layout.range(CONTROLS)].copy_from_slice(controls),
        None => problem.guess_controls(&mut x),
    }
    frame.clamp(problem.staged(), &mut x);
    x
}

/// The baseline, and the size of each control. The `unguessed` ones come on the bound that is nearest to zero.
///
/// Those go halfway to their other bound, unless that stands for none or the simulation fails there. The rest stay
/// where they are until their size is known, and then move inside by that.
fn place_and_push(
    problem: &mut Transcription<'_>,
    x: Vec<f64>,
    initial: &[f64],
    unguessed: Vec<usize>,
) -> (Baseline, Vec<Push>) {
    let (frame, controls) = (problem.frame, problem.staged().controls.clone());
    let is_narrow = |&control: &usize| {
        let (min, max) = frame.bounds(problem.staged(), control);
        max - min < UNBOUNDED
    };
    let (narrow, mut resting): (Vec<usize>, Vec<usize>) = unguessed.iter().copied().partition(is_narrow);
    let mut halfway = x.clone();
    for &control in &narrow {
        let (min, max) = frame.bounds(problem.staged(), control);
        frame.change(problem.staged(), control, &mut halfway, |_, _| min.midpoint(max));
    }
    let mut base = simulate(problem, halfway, initial);
    if !narrow.is_empty() && base.window < frame.layout.last_node() {
        resting = unguessed;
        base = simulate(problem, x, initial);
    }
    if !resting.is_empty() && !base.sample.cost().is_finite() {
        base = step_inside(problem, base.x, initial, resting.iter().map(|&control| (control, 1.0)));
    }
    let mut pusher = Pusher::new(problem, &base);
    let pushes: Vec<Push> = controls.clone().map(|control| pusher.size(control)).collect();
    if !resting.is_empty() {
        let distances = resting.iter().map(|&control| (control, pushes[control - controls.start].size));
        base = step_inside(problem, base.x, initial, distances);
    }
    (base, pushes)
}

/// Puts each control some distance inside the bound that is nearest to zero, but no farther than halfway to the
/// other. They go less far if even the first steps would leave the model's domain.
fn step_inside(
    problem: &mut Transcription<'_>,
    mut x: Vec<f64>,
    initial: &[f64],
    distances: impl Iterator<Item = (usize, f64)> + Clone,
) -> Baseline {
    let mut share = 1.0;
    loop {
        for (control, distance) in distances.clone() {
            let (min, max) = problem.frame.bounds(problem.staged(), control);
            let inward = share * distance.min(0.5 * max - 0.5 * min);
            let inside = if min >= 0.0 { min + inward } else { max - inward };
            problem.frame.change(problem.staged(), control, &mut x, |_, _| inside);
        }
        let base = simulate(problem, x, initial);
        if base.window > 0 || share < 1e-12 {
            return base;
        }
        x = base.x;
        share *= 0.1;
    }
}

fn state_size(staged: &Staged, state: usize, initial: f64, distance: f64, response: f64) -> f64 {
    let unknown = &staged.unknowns[state];
    let has_journey = unknown.target.is_some_and(|target| target != initial);
    let size = distance.max(0.25 * response).min(if has_journey { 4.0 * distance } else { f64::INFINITY });
    let (min, max) = unknown.likely;
    let sizes = [size.min(max - min), initial.abs().min(1.0)];
    sizes.into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}
