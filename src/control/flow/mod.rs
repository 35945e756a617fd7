//! The scheme carried out on numbers, for implicit steps and for large models.
//!
//! Only the model's slopes and their sparse derivatives are expressions, so the setup grows with the model and no
//! faster. The flow adds its change and its cost to those of the run's own kernels.

mod chain;
mod collocation;
mod rates;
mod stepper;

use super::lifted::{Frame, Layout, Placement, ScaledSlopes, StepPlaces};
use super::lower::Staged;
use crate::error::Result;
use crate::linalg::{Stack, add_entries};
use stepper::Stepper;

#[derive(Clone)]
pub struct Flow {
    stepper: Stepper,
    /// For each implicit step, the solution that was last differentiated, or NaN.
    solutions: Vec<f64>,
    /// For each step, what the second derivatives of its kinks remember.
    memories: Vec<f64>,
}

impl Flow {
    pub fn new(slopes: &ScaledSlopes<'_>) -> Result<Self> {
        Ok(Self { stepper: Stepper::new(slopes)?, solutions: Vec::new(), memories: Vec::new() })
    }

    pub fn is_linear(&self) -> bool {
        self.stepper.rates.is_linear()
    }

    /// Whether every step has the same first and second derivatives, at every point.
    pub fn is_constant(&self) -> bool {
        self.stepper.rates.has_constant_hessian
    }

    /// The numbers that it stores for each step.
    pub fn memory(&self) -> usize {
        self.stepper.solution_length() + self.stepper.memory_length()
    }

    /// Sets it up for its run in a frame, and forgets all else.
    pub fn prepare(&mut self, staged: &Staged, frame: &Frame, run: usize, uniforms: &[f64]) {
        let (stepper, steps) = (&mut self.stepper, frame.layout.runs[run].steps);
        stepper.forget();
        stepper.rates.prepare(&frame.layout, run, uniforms);
        if let Some(collocation) = &mut stepper.collocation {
            collocation.bounds.clear();
            collocation.bounds.extend(staged.states.clone().map(|state| frame.bounds(staged, state)));
        }
        self.solutions.clear();
        self.solutions.resize(steps * stepper.solution_length(), f64::NAN);
        self.memories.clear();
        self.memories.resize(steps * stepper.memory_length(), 0.0);
    }

    /// Takes a step from its shared unknowns, its state and its controls.
    pub fn advance(&mut self, step: usize, unknowns: [&[f64]; 3]) -> &Stepper {
        let length = self.stepper.solution_length();
        self.stepper.load(unknowns);
        self.stepper.advance(step, &self.solutions[step * length..][..length]);
        &self.stepper
    }

    /// Takes a step of a lifted vector, and finds the gradient of its terms in the Lagrangian, without their factor N.
    pub fn differentiate(&mut self, at: &StepPlaces, x: &[f64]) -> &Stepper {
        let (length, step) = (self.stepper.solution_length(), at.number);
        self.stepper.load([&at.shared, &at.state, &at.controls].map(|range| &x[range.clone()]));
        self.stepper.differentiate(step, &x[at.costates.clone()], &mut self.solutions[step * length..][..length]);
        &self.stepper
    }

    /// Adds its terms to F(x), and returns N times its scaled cost.
    pub fn add_to_operator(&mut self, layout: &Layout, place: Placement, x: &[f64], value: &mut [f64]) -> f64 {
        let mut cost = 0.0;
        for at in (0..place.steps).map(|step| layout.step(place, step)) {
            let taken = self.differentiate(&at, x);
            let mut gradient = taken.gradient();
            for range in [at.shared, at.state, at.controls] {
                add_entries(&mut value[range.clone()], at.stages, gradient);
                gradient = &gradient[range.len()..];
            }
            add_entries(&mut value[at.costates], -at.stages, &taken.change);
            cost += at.stages * taken.cost;
        }
        cost
    }

    /// For each of the first `steps`, writes the derivative of the change into the states' rows of its transition, and
    /// the lower half of the Lagrangian's Hessian.
    pub fn linearise(&mut self, layout: &Layout, place: Placement, steps: usize, x: &[f64], matrices: [&mut Stack; 2]) {
        let ([transitions, hessians], length) = (matrices, self.stepper.memory_length());
        for step in 0..steps {
            self.differentiate(&layout.step(place, step), x);
            let memory = &mut self.memories[step * length..][..length];
            self.stepper.linearise(step, memory, layout.stages(), [transitions.at_mut(step), hessians.at_mut(step)]);
        }
    }
}
