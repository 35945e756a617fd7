//! From a start to a point strictly inside its bounds, with a dual for each bound.

use super::iteration::Newton;
use crate::engine::{Shape, Start};

/// The first μ, and the most that a warm start gets.
const COLD_MU: f64 = 0.1;
const WARM_MU: f64 = 2e-4;
/// How far a cold start is moved off its bounds.
const MARGIN: f64 = 0.01;

impl Newton<'_> {
    fn bounds(&self, variable: usize) -> (f64, f64) {
        let (lower, upper) = self.problem.bounds(variable);
        match self.elasticity {
            Some(bound) if variable >= self.shape.elastic => (lower.max(-bound), upper.min(bound)),
            _ => (lower, upper),
        }
    }

    /// Makes every product of a gap and its dual about μ.
    pub fn enter_interior(&mut self) {
        let Shape { size, primal, stages, has_potential, .. } = self.shape;
        let is_warm = self.start == Start::Warm && self.elasticity.is_none();
        if !is_warm {
            // The multipliers of a jammed search are huge, and mean nothing.
            self.x[primal..].fill(0.0);
            for variable in 0..primal {
                let bounds = self.bounds(variable);
                self.x[variable] = pushed_inside(self.x[variable], bounds, MARGIN * (bounds.1 - bounds.0).min(1.0));
            }
        }
        self.problem.evaluate(&self.x, &mut self.value);
        self.evaluations += 1;
        let mu = match self.elasticity {
            Some(bound) => 0.01 * bound,
            None if is_warm => (0.01 * self.problem.certify(&self.x, &self.value).residual).clamp(1e-10, WARM_MU),
            None => COLD_MU,
        };
        self.mu = mu;
        for variable in 0..size {
            let bounds @ (lower, upper) = self.bounds(variable);
            if lower == f64::NEG_INFINITY && upper == f64::INFINITY {
                continue;
            }
            let weight = if self.problem.is_shared(variable) { stages as f64 } else { 1.0 };
            let (x, force) = (&mut self.x[variable], self.value[variable] / weight);
            if variable >= primal && upper.is_finite() {
                *x = balanced(force, bounds, mu);
            } else if is_warm {
                *x = pushed_inside(*x, bounds, (mu / force.abs().max(mu.sqrt())).min(0.25 * (upper - lower)));
            } else if variable >= primal {
                *x = lower + mu / force.abs().max(1.0);
            }
            // Without a potential there is no barrier to descend, and the duals start by balancing F instead.
            let balance = |sign: f64| if has_potential { 0.0 } else { (sign * force).max(0.0) };
            self.pairs.push(variable, variable < primal, weight, bounds, *x, |sign, gap| mu / gap + balance(sign));
        }
    }
}

fn pushed_inside(x: f64, (lower, upper): (f64, f64), margin: f64) -> f64 {
    x.max(lower + margin).min(upper - margin)
}

/// The x between finite bounds at which the barrier's pull μ/(x − lower) − μ/(upper − x) equals `force`.
fn balanced(force: f64, (lower, upper): (f64, f64), mu: f64) -> f64 {
    let (width, moment) = (upper - lower, force.abs() * (upper - lower));
    let gap = 2.0 * mu * width / (moment + 2.0 * mu + moment.hypot(2.0 * mu));
    if force >= 0.0 { lower + gap } else { upper - gap }
}
