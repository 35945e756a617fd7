//! Problems that are not convex: the shift that makes a step go downhill, and the nudge that gets it off a saddle.

use super::pairs::{Lengths, Pairs};
use crate::engine::{Shape, Structured};
use crate::linalg::{dot, norm_max, update};

/// Curvature below minus this shows that a stationary point is no minimum.
const SADDLE: f64 = 1e-3;
/// The nudge comes after this many shifted steps in a row, if the residuals are below this share of the shift.
const NUDGE_AFTER: usize = 3;
const NUDGE_BELOW: f64 = 0.2;

pub(super) struct Curvature {
    primal: usize,
    diagonal: Vec<f64>,
    /// Of the present factors.
    pub shift: f64,
    /// The last shift that convexity needed, from which the next search for one starts.
    needed: f64,
    /// A floor under the shift that rises when steps overshoot, in the manner of a trust region.
    damping: f64,
    concave_steps: usize,
    /// A force on the primal variables along a direction of negative curvature, or empty.
    pub nudge: Vec<f64>,
}

impl Curvature {
    pub fn new(Shape { size, primal, .. }: Shape) -> Self {
        Self {
            primal,
            diagonal: vec![0.0; size],
            shift: 0.0,
            needed: 0.0,
            damping: 0.0,
            concave_steps: 0,
            nudge: Vec::with_capacity(size),
        }
    }

    pub fn is_concave(&self) -> bool {
        self.concave_steps > 0
    }

    /// Factors with the least shift found to work. False if none does.
    pub fn factor(&mut self, problem: &mut dyn Structured, pairs: &Pairs) -> bool {
        self.nudge.clear();
        pairs.write_diagonal(&mut self.diagonal);
        if problem.factor(&self.diagonal, self.damping) {
            (self.shift, self.concave_steps) = (self.damping, 0);
            return true;
        }
        let (first, growth) = if self.needed > 0.0 { (self.needed / 3.0, 8.0) } else { (1e-4, 30.0) };
        let shifts =
            std::iter::successors(Some(first.max(2.0 * self.damping).max(1e-14)), |shift| Some(shift * growth));
        let Some(shift) = shifts.take_while(|&shift| shift < 1e40).find(|&shift| problem.factor(&self.diagonal, shift))
        else {
            return false;
        };
        (self.shift, self.needed, self.concave_steps) = (shift, shift, self.concave_steps + 1);
        true
    }

    /// Spoils the factors.
    pub fn is_saddle(&mut self, problem: &mut dyn Structured) -> bool {
        self.shift > SADDLE && !problem.factor(&self.diagonal, SADDLE)
    }

    /// Newton's steps lead to a saddle as readily as to a minimum, and a symmetry can keep them on its ridge.
    /// Inverse iteration on the shifted factors finds the way down.
    pub fn seek_descent(&mut self, problem: &mut dyn Structured, pairs: &Pairs, value: &[f64], error: f64) {
        if self.concave_steps < NUDGE_AFTER || error > NUDGE_BELOW * self.shift {
            return;
        }
        let nudge = &mut self.nudge;
        nudge.extend((0..self.primal).map(|k| (k as f64 * 0.618).fract() - 0.3));
        for _ in 0..3 {
            nudge.resize(value.len(), 0.0);
            problem.solve(nudge);
            nudge.truncate(self.primal);
            let size = norm_max(nudge);
            update(nudge, [], |entry, []| entry / size);
        }
        let mut slope = dot(nudge, value);
        pairs.forces(Lengths::NONE, |variable, force| slope -= force * nudge.get(variable).unwrap_or(&0.0));
        let strength = (0.1 * self.shift).copysign(-slope);
        update(nudge, [], |entry, []| entry * strength);
        if !slope.is_finite() {
            nudge.clear();
        }
    }

    /// From how often the line search halved the step; `None` if it failed.
    pub fn adapt(&mut self, halvings: Option<usize>) {
        self.damping = match halvings {
            Some(0) if self.damping > 1e-7 => self.damping / 10.0,
            Some(0) => 0.0,
            Some(1 | 2) => self.damping,
            Some(_) => (10.0 * self.shift).max(1e-4),
            None => (100.0 * self.shift).max(1e-2),
        };
    }
}
