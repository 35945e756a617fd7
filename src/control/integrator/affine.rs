//! A step of dense linear dynamics with a quadratic cost, multiplied out once.
//!
//! From the point p, the change is c + Tp and the cost is d + gᵀp + ½pᵀHp. That takes a quarter of the work of the stages.

use super::matrices::Target;
use super::stepper::Stepper;
use crate::linalg::{Stack, add_entries, dot, refill};

/// A probe moves one or two entries of a point at each of a few steps, so those few are remembered.
const REMEMBERED: usize = 8;
const FEW_ENTRIES: usize = 2;

#[derive(Clone)]
pub(super) struct Affine {
    /// The uniform values that the matrices are for.
    uniforms: Vec<f64>,
    is_formed: bool,
    /// T in the states' rows, then Tᵀ, then H.
    transition: Stack,
    transposed: Stack,
    hessian: Stack,
    /// For each step, or for all if they are alike, the terms at the point zero. The cost is NaN until they are known.
    origins: Vec<f64>,
    /// For some steps: the step, the point, and the terms there.
    recent: Vec<f64>,
}

impl Affine {
    pub fn new(stepper: &Stepper) -> Self {
        let (states, size) = (&stepper.rates.states, stepper.rates.size);
        Self {
            uniforms: Vec::new(),
            is_formed: false,
            transition: Stack::new(states.end, size),
            transposed: Stack::new(size, states.len()),
            hessian: Stack::new(size, size),
            origins: Vec::new(),
            recent: Vec::new(),
        }
    }

    /// Call it before the `stepper` is prepared, while that still knows whether a table has changed.
    pub fn prepare(&mut self, stepper: &Stepper, steps: usize, uniforms: &[f64]) {
        // A clone has no matrices.
        self.is_formed &= self.uniforms == uniforms && !stepper.rates.is_stale() && !self.hessian.is_empty();
        uniforms.clone_into(&mut self.uniforms);
        let width = stepper.width_of_terms();
        refill(&mut self.origins, width * if stepper.rates.is_autonomous { 1 } else { steps });
        refill(&mut self.recent, REMEMBERED * (1 + stepper.rates.size + width));
        self.origins.fill(f64::NAN);
        self.recent.fill(f64::NAN);
    }

    /// Finds the terms of a step at the point zero by its stages, if they are not known. Returns where they are.
    fn origin(&mut self, stepper: &mut Stepper, step: usize) -> std::ops::Range<usize> {
        let (width, size) = (stepper.width_of_terms(), stepper.rates.size);
        let first = if stepper.rates.is_autonomous { 0 } else { step * width };
        if self.origins[first + size].is_nan() {
            let (kept, solution) = self.recent.split_at_mut(size);
            kept.copy_from_slice(&stepper.start);
            stepper.start.fill(0.0);
            stepper.forget();
            solution.fill(f64::NAN);
            stepper.differentiate(step, &[], &mut solution[..stepper.solution_length()]);
            stepper.write_terms(&mut self.origins[first..first + width]);
            stepper.start.copy_from_slice(kept);
            self.recent.fill(f64::NAN);
            if !std::mem::replace(&mut self.is_formed, true) {
                self.form(stepper, step);
            }
        }
        first..first + width
    }

    fn form(&mut self, stepper: &mut Stepper, step: usize) {
        let Self { transition, transposed, hessian, .. } = self;
        [&mut *transition, transposed, hessian].into_iter().for_each(|stack| stack.reserve(1));
        stepper.linearise(
            step,
            &mut [],
            Target { transition: transition.at_mut(0), hessian: hessian.at_mut(0), scale: 1.0 },
        );
        let (states, mut hessian, mut transposed) =
            (stepper.rates.states.clone(), hessian.at_mut(0), transposed.at_mut(0));
        for j in 0..stepper.rates.size {
            for (entry, state) in transposed.row(j).iter_mut().zip(states.clone()) {
                *entry = transition.at(0).row(state)[j];
            }
            for i in 0..j {
                hessian.row(i)[j] = hessian.row(j)[i];
            }
        }
    }

    /// Sets the change and the cost of the step that the `stepper` has loaded, and the gradient of that cost.
    fn take(&mut self, stepper: &mut Stepper, step: usize) {
        let origin = self.origin(stepper, step);
        let origin = &self.origins[origin];
        stepper.read_terms(origin);
        self.transposed.at(0).add_transposed(1.0, &stepper.start, &mut stepper.change);
        self.hessian.at(0).add_transposed(1.0, &stepper.start, &mut stepper.plain.total);
        let point = &stepper.start;
        stepper.cost += 0.5 * (dot(point, origin) + dot(point, &stepper.plain.total));
    }

    /// As [`Stepper::advance`].
    pub fn advance(&mut self, stepper: &mut Stepper, step: usize) {
        let (size, length) = (stepper.rates.size, self.recent.len() / REMEMBERED);
        let slot = self.recent.chunks_exact(length).position(|record| record[0] == step as f64 || record[0].is_nan());
        let first = slot.unwrap_or(0) * length;
        let (point, terms) = self.recent[first + 1..first + length].split_at(size);
        let differing = point.iter().zip(&stepper.start).filter(|(old, new)| old != new).count();
        if self.recent[first] == step as f64 && differing <= FEW_ENTRIES {
            stepper.read_terms(terms);
            for (j, old) in point.iter().enumerate().filter(|(j, old)| **old != stepper.start[*j]) {
                let (moved, curvature) = (stepper.start[j] - old, self.hessian.at(0).row(j));
                stepper.cost += moved * (stepper.plain.total[j] + 0.5 * moved * curvature[j]);
                add_entries(&mut stepper.change, moved, self.transposed.at(0).row(j));
                if differing > 1 {
                    add_entries(&mut stepper.plain.total, moved, curvature);
                }
            }
            return;
        }
        self.take(stepper, step);
        let (point, terms) = self.recent[first + 1..first + length].split_at_mut(size);
        point.copy_from_slice(&stepper.start);
        stepper.write_terms(terms);
        self.recent[first] = step as f64;
    }

    /// As [`Stepper::differentiate`].
    pub fn differentiate(&mut self, stepper: &mut Stepper, step: usize, costates: &[f64]) {
        self.take(stepper, step);
        self.transition.at(0).below(stepper.rates.states.start).add_transposed(1.0, costates, &mut stepper.plain.total);
    }

    /// As [`Stepper::linearise`].
    pub fn linearise(&mut self, stepper: &mut Stepper, step: usize, mut target: Target<'_>) {
        self.origin(stepper, step);
        for state in stepper.rates.states.clone() {
            target.transition.row(state).copy_from_slice(self.transition.at(0).row(state));
        }
        for row in 0..stepper.rates.size {
            target.hessian.row(row).fill(0.0);
            add_entries(target.hessian.row(row), target.scale, self.hessian.at(0).row(row));
        }
    }
}
