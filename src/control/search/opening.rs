//! Where an attempt starts, from whatever guesses the user gives.

use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::baseline::write_straight_states;
use super::fit::with_functions_scaled;
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Frame, Point};
use crate::control::lower::{Role, Staged};

/// The number of half waves in a random course.
const HARMONICS: usize = 6;
/// How far inside its bounds a state starts, in its scale.
const MARGIN: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum States {
    /// What the controls lead to.
    Simulated,
    /// The user's guess, or else a straight line to the target, or constant. That suits unstable dynamics.
    Drawn,
}

/// Names one stream of random numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Draw {
    pub seed: u64,
    pub stream: u64,
}

impl Draw {
    pub fn generator(self) -> ChaCha8Rng {
        let mut generator = ChaCha8Rng::seed_from_u64(self.seed);
        generator.set_stream(self.stream);
        generator
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Opening {
    pub states: States,
    /// Adds a random course to each control, and a random amount to each variable.
    pub detour: Option<Draw>,
    /// A factor on a free final time.
    pub stretch: f64,
}

impl Opening {
    pub fn direct(states: States) -> Self {
        Self { states, detour: None, stretch: 1.0 }
    }

    /// A random course on each control, and a random factor on a free final time.
    pub fn random(states: States, draw: Draw) -> Self {
        Self { states, detour: Some(draw), stretch: f64::exp(draw.generator().random_range(-1.0..1.0)) }
    }

    /// The first point, with all its scales, from a survey's guess.
    pub fn apply(self, kernels: &mut Kernels, mut point: Point) -> Point {
        let Point { frame, x } = &mut point;
        if let Some(draw) = self.detour {
            let mut generator = draw.generator();
            let amplitude = f64::exp(generator.random_range(-0.7..1.0));
            for control in kernels.staged.controls.clone() {
                let course = random_course(&mut generator, frame.layout.mesh.steps, 0.8);
                frame.change(&kernels.staged, control, x, |step, u| u + amplitude * course[step]);
            }
            for variable in kernels.staged.variables() {
                let shift = amplitude * generator.random_range(-1.0..1.0);
                let (lower, upper) = frame.bounds(&kernels.staged, variable);
                // A bound may mark the end of the model's domain, so the move goes only most of the way there.
                let moved = |_, value: f64| value + shift.clamp(0.9 * (lower - value), 0.9 * (upper - value));
                frame.change(&kernels.staged, variable, x, moved);
            }
        }
        if self.states == States::Drawn {
            let shared = kernels.staged.shared.clone().map(|unknown| frame.unscaled(&kernels.staged, unknown, x)[0]);
            let initial = kernels.first_state(&shared.collect::<Vec<_>>());
            write_straight_states(&kernels.staged, frame, &initial, x);
            if kernels.staged.has_state_guesses() {
                Transcription::new(kernels, frame).guess_states(x);
            }
            simulate_some(kernels, &mut point, |role| matches!(role, Role::Held(_)));
        } else if self.detour.is_some() {
            Transcription::new(kernels, frame).roll_out(x);
        }
        keep_states_inside(&kernels.staged, &point.frame, &mut point.x);
        with_functions_scaled(kernels, point)
    }
}

/// Gives the states of some roles the values that a simulation leads to, where those are finite.
pub(super) fn simulate_some(kernels: &mut Kernels, point: &mut Point, is_chosen: impl Fn(Role) -> bool) {
    let staged = kernels.staged.clone();
    let chosen: Vec<usize> = staged.states.clone().filter(|&state| is_chosen(staged.unknowns[state].role)).collect();
    if chosen.is_empty() {
        return;
    }
    let mut simulated = point.x.clone();
    Transcription::new(kernels, &point.frame).roll_out(&mut simulated);
    for index in chosen.into_iter().flat_map(|state| point.frame.layout.unknowns[state].indices()) {
        if simulated[index].is_finite() {
            point.x[index] = simulated[index];
        }
    }
}

/// Bounds on a state often mark where its model holds, and a search that starts inside them stays there.
fn keep_states_inside(staged: &Staged, frame: &Frame, x: &mut [f64]) {
    for state in staged.states.clone() {
        let measure = frame.scales.unknowns[state];
        let (min, max) = staged.unknowns[state].likely;
        let (lower, upper) = (measure.scaled(min), measure.scaled(max));
        let margin = MARGIN * (upper - lower).min(1.0);
        for index in frame.layout.unknowns[state].indices().skip(1) {
            x[index] = x[index].clamp(lower + margin, upper - margin);
        }
    }
}

/// A smooth random value for each step, mostly between −1 and 1. Each wave is about `roughness` times the one before.
pub(super) fn random_course(generator: &mut ChaCha8Rng, steps: usize, roughness: f64) -> Vec<f64> {
    let mut course = vec![0.0; steps];
    for harmonic in (0..HARMONICS).map(|k| k as f64) {
        let amplitude = generator.random_range(0.5..1.0) * roughness.powf(harmonic);
        let (mut sin, mut cos) = generator.random_range(0.0..TAU).sin_cos();
        // Turning a vector costs less than a sine at each step.
        let (turn_sin, turn_cos) = (PI * harmonic / steps as f64).sin_cos();
        for value in &mut course {
            *value += amplitude * sin;
            let next_sin = sin * turn_cos + cos * turn_sin;
            cos = cos * turn_cos - sin * turn_sin;
            sin = next_sin;
        }
    }
    course
}
