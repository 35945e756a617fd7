//! The scheme carried out on numbers, for implicit steps and for large models.
//!
//! Only the model's slopes and their sparse derivatives are expressions, so the setup grows with the model and no
//! faster. The integrator adds its change and its cost to those of the run's own kernels.

mod chain;
mod collocation;
mod matrices;
mod rates;
mod stepper;

use rayon::prelude::*;

use super::lower::Staged;
use super::shooting::{Frame, Layout, Placement, ScaledSlopes, StepPlaces};
use crate::error::Result;
use crate::linalg::{Stack, add_entries};
use matrices::Target;
pub use stepper::Departure;
use stepper::Stepper;

/// The steps are cut into this many shares for threads to take. It is fixed, so no result depends on their number.
const SHARES: usize = 4;

#[derive(Clone)]
pub struct Integrator {
    shares: Vec<Share>,
    /// The steps in a share, and in all of them.
    length: usize,
    steps: usize,
}

#[derive(Clone)]
struct Share {
    stepper: Stepper,
    /// For each implicit step, the solution that was last differentiated, or NaN.
    solutions: Vec<f64>,
    /// For each step, what the second derivatives of its kinks remember.
    memories: Vec<f64>,
    /// For each step, its gradient, its cost and its change.
    terms: Vec<f64>,
}

impl Share {
    fn width_of_terms(&self) -> usize {
        self.stepper.gradient().len() + self.stepper.change.len() + 1
    }

    /// Takes its own step number `k`, which lies `at` some places of `x`.
    fn differentiate(&mut self, k: usize, at: &StepPlaces, x: &[f64]) {
        let length = self.stepper.solution_length();
        let [shared, state, controls] = [&at.shared, &at.state, &at.controls].map(|range| &x[range.clone()]);
        self.stepper.load(Departure { shared, state, controls });
        self.stepper.differentiate(at.number, &x[at.costates.clone()], &mut self.solutions[k * length..][..length]);
    }
}

impl Integrator {
    pub fn new(slopes: &ScaledSlopes<'_>) -> Result<Self> {
        let share =
            Share { stepper: Stepper::new(slopes)?, solutions: Vec::new(), memories: Vec::new(), terms: Vec::new() };
        Ok(Self { shares: vec![share; SHARES], length: 0, steps: 0 })
    }

    pub fn is_linear(&self) -> bool {
        self.shares[0].stepper.rates.is_linear()
    }

    /// Whether every step has the same first and second derivatives, at every point.
    pub fn is_constant(&self) -> bool {
        self.shares[0].stepper.rates.has_constant_hessian
    }

    /// The numbers that it stores for each step.
    pub fn memory(&self) -> usize {
        let share = &self.shares[0];
        share.stepper.solution_length() + share.stepper.memory_length() + share.width_of_terms()
    }

    /// Sets it up for its run in a frame, and forgets all else.
    pub fn prepare(&mut self, staged: &Staged, frame: &Frame, run: usize, uniforms: &[f64]) {
        self.steps = frame.layout.runs[run].steps;
        self.length = self.steps.div_ceil(SHARES);
        let mut prepared = None;
        for share in &mut self.shares {
            share.terms.resize(self.length * share.width_of_terms(), 0.0);
            let Share { stepper, solutions, memories, .. } = share;
            stepper.forget();
            stepper.rates.prepare(&frame.layout, run, uniforms, prepared);
            if let Some(collocation) = &mut stepper.collocation {
                collocation.bounds.clear();
                collocation.bounds.extend(staged.states.clone().map(|state| frame.bounds(staged, state)));
            }
            solutions.clear();
            solutions.resize(self.length * stepper.solution_length(), f64::NAN);
            memories.clear();
            memories.resize(self.length * stepper.memory_length(), 0.0);
            prepared = Some(&stepper.rates);
        }
    }

    pub fn advance(&mut self, step: usize, departure: Departure<'_>) -> &Stepper {
        // The first stepper takes them all, which keeps one workspace in the cache.
        let (first, others) = self.shares.split_first_mut().expect("there are shares");
        let share = step / self.length;
        let solutions = if share == 0 { &first.solutions } else { &others[share - 1].solutions };
        let length = first.stepper.solution_length();
        first.stepper.load(departure);
        first.stepper.advance(step, &solutions[step % self.length * length..][..length]);
        &first.stepper
    }

    /// Takes a step of a full-space vector, and finds the gradient of its terms in the Lagrangian, without their factor N.
    pub fn differentiate(&mut self, at: &StepPlaces, x: &[f64]) -> &Stepper {
        let share = &mut self.shares[at.number / self.length];
        share.differentiate(at.number % self.length, at, x);
        &share.stepper
    }

    /// Adds its terms to F(x), and returns N times its scaled cost.
    pub fn add_to_operator(&mut self, layout: &Layout, place: Placement, x: &[f64], value: &mut [f64]) -> f64 {
        let (length, steps, width) = (self.length, self.steps, self.shares[0].width_of_terms());
        self.shares.par_iter_mut().enumerate().for_each(|(number, share)| {
            for (k, step) in (number * length..steps).take(length).enumerate() {
                share.differentiate(k, &layout.step(place, step), x);
                let (gradient, rest) = share.terms[k * width..][..width].split_at_mut(share.stepper.gradient().len());
                gradient.copy_from_slice(share.stepper.gradient());
                rest[0] = share.stepper.cost;
                rest[1..].copy_from_slice(&share.stepper.change);
            }
        });
        let mut cost = 0.0;
        for (step, mut terms) in (0..steps).zip(self.shares.iter().flat_map(|share| share.terms.chunks_exact(width))) {
            let at = layout.step(place, step);
            let shared = self.shares[0].stepper.shared.iter().map(|k| at.shared.start + k..at.shared.start + k + 1);
            for range in shared.chain([at.state, at.controls]) {
                add_entries(&mut value[range.clone()], at.stages, terms);
                terms = &terms[range.len()..];
            }
            cost += at.stages * terms[0];
            add_entries(&mut value[at.costates], -at.stages, &terms[1..]);
        }
        cost
    }

    /// For each of the first `steps`, writes the derivative of the change into the states' rows of its transition, and
    /// the lower half of the Lagrangian's Hessian.
    pub fn linearise(
        &mut self,
        layout: &Layout,
        place: Placement,
        steps: usize,
        x: &[f64],
        transitions: &mut Stack,
        hessians: &mut Stack,
    ) {
        let length = self.length;
        let [transitions, hessians] = [transitions, hessians].map(|stack| stack.shares(steps, length));
        let shares = self.shares.par_iter_mut().zip(transitions).zip(hessians).enumerate();
        shares.for_each(|(number, ((share, transitions), hessians))| {
            for (k, (transition, hessian)) in transitions.zip(hessians).enumerate() {
                let at = layout.step(place, number * length + k);
                let kept = share.stepper.memory_length();
                share.differentiate(k, &at, x);
                let target = Target { transition, hessian, scale: at.stages };
                share.stepper.linearise(at.number, &mut share.memories[k * kept..][..kept], target);
            }
        });
    }
}
