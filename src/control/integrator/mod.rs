//! The scheme carried out on numbers, for implicit steps and for large models.
//!
//! Only the model's slopes and their sparse derivatives are expressions, so the setup grows with the model and no
//! faster. The integrator adds its change and its cost to those of the run's own kernels.

mod affine;
mod chain;
mod collocation;
mod matrices;
mod rates;
mod stepper;

use std::ops::Range;

use rayon::prelude::*;

use super::lower::Staged;
use super::shooting::{Frame, Layout, Placement, ScaledSlopes, StepPlaces};
use crate::error::Result;
use crate::linalg::{Stack, add_entries, refill};
use affine::Affine;
use matrices::Target;
pub use stepper::Departure;
use stepper::Stepper;

/// The steps are cut into this many shares for threads to take. It is fixed, so no result depends on their number.
const SHARES: usize = 4;
/// The steps keep their linearisations if those are this few numbers, or this small a share of their matrices.
const SMALL: usize = 1 << 17;
const SMALL_SHARE: usize = 2;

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
    /// In place of the stepper's stages. There is then only one share.
    affine: Option<Affine>,
    /// For each implicit step, the solution that was last differentiated, or NaN.
    solutions: Vec<f64>,
    /// For each step, what the second derivatives of its kinks remember.
    memories: Vec<f64>,
    terms: Vec<f64>,
    /// For each step or for none, what its last evaluation leaves for a linearisation at the same point.
    records: Vec<f64>,
    record_length: usize,
}

impl Share {
    fn load(&mut self, at: &StepPlaces, x: &[f64]) {
        let [shared, state, controls] = [&at.shared, &at.state, &at.controls].map(|range| &x[range.clone()]);
        self.stepper.load(Departure { shared, state, controls });
    }

    /// Takes its own step number `k`, which has been loaded from `at` some places of `x`.
    fn differentiate(&mut self, k: usize, at: &StepPlaces, x: &[f64]) {
        let (length, costates) = (self.stepper.solution_length(), &x[at.costates.clone()]);
        if let Some(affine) = &mut self.affine {
            return affine.differentiate(&mut self.stepper, at.number, costates);
        }
        let record = self.records.get_mut(k * self.record_length..(k + 1) * self.record_length);
        record.iter().for_each(|record| self.stepper.recall_factors(record));
        self.stepper.differentiate(at.number, costates, &mut self.solutions[k * length..][..length]);
        record.into_iter().for_each(|record| self.stepper.save(costates, record));
    }

    fn linearise(&mut self, k: usize, at: &StepPlaces, x: &[f64], target: Target<'_>) {
        self.load(at, x);
        if let Some(affine) = &mut self.affine {
            return affine.linearise(&mut self.stepper, at.number, target);
        }
        let record = self.records.get_mut(k * self.record_length..(k + 1) * self.record_length);
        if !record.is_some_and(|record| self.stepper.restore(at.number, &x[at.costates.clone()], record)) {
            self.differentiate(k, at, x);
        }
        let kept = self.stepper.memory_length();
        self.stepper.linearise(at.number, &mut self.memories[k * kept..][..kept], target);
    }
}

impl Integrator {
    pub fn new(slopes: &ScaledSlopes<'_>) -> Result<Self> {
        let mut stepper = Stepper::new(slopes)?;
        let affine = (stepper.rates.is_affine && stepper.rates.has_matrix()).then(|| Affine::new(&stepper));
        let count = if affine.is_some() { 1 } else { SHARES };
        let [solutions, memories, terms, records] = Default::default();
        let share =
            Share { record_length: stepper.record_length(), stepper, affine, solutions, memories, terms, records };
        Ok(Self { shares: vec![share; count], length: 0, steps: 0 })
    }

    pub fn has_shares(&self) -> bool {
        self.shares.len() > 1
    }

    /// Leaves it one share, which the caller's own thread takes.
    pub fn keep_to_one_thread(&mut self) {
        self.shares.truncate(1);
    }

    /// For each unknown, the states outside which it changes none in a step. Empty if that is not known.
    pub fn spans(&self) -> Vec<Option<Range<usize>>> {
        let stepper = &self.shares[0].stepper;
        stepper.matrices.spans(stepper.rates.size)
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
        share.stepper.solution_length() + share.stepper.memory_length() + share.stepper.width_of_terms()
    }

    /// Sets it up for its run in a frame, and forgets all else.
    pub fn prepare(&mut self, staged: &Staged, frame: &Frame, run: usize, uniforms: &[f64]) {
        self.steps = frame.layout.runs[run].steps;
        self.length = self.steps.div_ceil(self.shares.len());
        let mut prepared = None;
        for share in &mut self.shares {
            share.terms.resize(self.length * share.stepper.width_of_terms(), 0.0);
            let Share { stepper, affine, solutions, memories, records, record_length, .. } = share;
            let is_small =
                *record_length * self.steps <= SMALL || *record_length * SMALL_SHARE <= stepper.rates.size.pow(2);
            let is_due = is_small && affine.is_none() && !stepper.rates.has_constant_hessian;
            records.resize(if is_due { self.length * *record_length } else { 0 }, 0.0);
            records.iter_mut().step_by(*record_length).for_each(|key| *key = f64::NAN);
            affine.iter_mut().for_each(|affine| affine.prepare(stepper, self.steps, uniforms));
            stepper.forget();
            stepper.rates.prepare(&frame.layout, run, uniforms, prepared);
            if let Some(collocation) = &mut stepper.collocation {
                collocation.bounds.clear();
                collocation.bounds.extend(staged.states.clone().map(|state| frame.bounds(staged, state)));
            }
            solutions.clear();
            solutions.resize(self.length * stepper.solution_length(), f64::NAN);
            refill(memories, self.length * stepper.memory_length());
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
        match &mut first.affine {
            Some(affine) => affine.advance(&mut first.stepper, step),
            None => first.stepper.advance(step, &solutions[step % self.length * length..][..length]),
        }
        &first.stepper
    }

    /// Takes a step of a full-space vector, and finds the gradient of its terms in the Lagrangian, without their factor N.
    pub fn differentiate(&mut self, at: &StepPlaces, x: &[f64]) -> &Stepper {
        let share = &mut self.shares[at.number / self.length];
        share.load(at, x);
        share.differentiate(at.number % self.length, at, x);
        &share.stepper
    }

    /// Adds its terms to F(x), and returns N times its scaled cost.
    pub fn add_to_operator(&mut self, layout: &Layout, place: Placement, x: &[f64], value: &mut [f64]) -> f64 {
        let (length, steps, width) = (self.length, self.steps, self.shares[0].stepper.width_of_terms());
        let evaluate = |(number, share): (usize, &mut Share)| {
            for (k, step) in (number * length..steps).take(length).enumerate() {
                let at = layout.step(place, step);
                share.load(&at, x);
                share.differentiate(k, &at, x);
                share.stepper.write_terms(&mut share.terms[k * width..][..width]);
            }
        };
        match &mut self.shares[..] {
            [only] => evaluate((0, only)),
            shares => shares.par_iter_mut().enumerate().for_each(evaluate),
        }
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
        if let [only] = &mut self.shares[..] {
            for k in 0..steps {
                let (at, transition, hessian) = (layout.step(place, k), transitions.at_mut(k), hessians.at_mut(k));
                only.linearise(k, &at, x, Target { transition, hessian, scale: at.stages });
            }
            return;
        }
        let [transitions, hessians] = [transitions, hessians].map(|stack| stack.shares(steps, length));
        let shares = self.shares.par_iter_mut().zip(transitions).zip(hessians).enumerate();
        shares.for_each(|(number, ((share, transitions), hessians))| {
            for (k, (transition, hessian)) in transitions.zip(hessians).enumerate() {
                let at = layout.step(place, number * length + k);
                share.linearise(k, &at, x, Target { transition, hessian, scale: at.stages });
            }
        });
    }
}
