//! Where an attempt starts: the user gives at most a guess of the controls.

use std::f64::consts::{PI, TAU};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::fit::with_functions_scaled;
use super::survey::write_straight_states;
use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Frame, Point};
use crate::control::lower::Staged;

/// The number of half waves in a random course.
const HARMONICS: usize = 6;
/// How far inside its bounds a state starts, in its scale.
const MARGIN: f64 = 0.03;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum States {
    /// What the controls lead to.
    Simulated,
    /// A straight line to the target, or constant. That suits unstable dynamics.
    Straight,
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
    /// Adds a random course to each control.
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
        }
        if self.states == States::Straight {
            write_straight_states(&kernels.staged, frame, &kernels.given.initial, x);
        } else if self.detour.is_some() {
            Transcription::new(kernels, frame).roll_out(x);
        }
        keep_states_inside(&kernels.staged, frame, x);
        with_functions_scaled(kernels, point)
    }
}

/// Bounds on a state often mark where its model holds, and a search that starts inside them stays there.
fn keep_states_inside(staged: &Staged, frame: &Frame, x: &mut [f64]) {
    for state in staged.states.clone() {
        let (lower, upper) = frame.bounds(staged, state);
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
            (sin, cos) = (sin * turn_cos + cos * turn_sin, cos * turn_cos - sin * turn_sin);
        }
    }
    course
}
