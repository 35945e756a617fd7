//! Accelerated proximal gradient on a quadratic, with an adaptive step and restart, at one product a step.
//!
//! A. Beck and M. Teboulle, SIAM J. Imaging Sci. 2 (2009); B. O'Donoghue and E. Candès, Found. Comput. Math. 15 (2015).

use crate::engine::driver::Budget;
use crate::engine::sets::{Quadratic, Shrinker};
use crate::linalg::{assign, sum_over, update};

/// A move whose square is below this share of the point's is rounding.
const ROUNDING: f64 = 1e-31;
/// A step is taken back if it meets this many times the curvature that it was made for.
const TOO_CURVED: f64 = 1.2;
/// The slope then grows by at least this factor.
const SLOPE_GROWTH: f64 = 1.5;
/// After a step that is kept it falls to no less than this share.
const SLOPE_DECAY: f64 = 0.9;

pub(super) struct Steps {
    pub products: usize,
    /// Whether all that were allowed were used, without reaching the accuracy.
    pub fell_short: bool,
}

pub(super) struct Accelerated {
    /// The extrapolated point, and the gradient there.
    probe: Vec<f64>,
    probe_gradient: Vec<f64>,
    /// The new point, the move to it, and the gradient's change along that.
    next: Vec<f64>,
    moved: Vec<f64>,
    change: Vec<f64>,
    shrinker: Shrinker,
    /// The curvature last met, in the metric. The step is its inverse.
    slope: f64,
}

impl Accelerated {
    pub fn new(capacity: usize) -> Self {
        let [probe, probe_gradient, next, moved, change] = [(); 5].map(|()| vec![0.0; capacity]);
        Self { probe, probe_gradient, next, moved, change, shrinker: Shrinker::new(capacity), slope: 1.0 }
    }

    /// Steps until the moves have shrunk to `accuracy` times the first, with at `most` so many products.
    pub fn solve(
        &mut self,
        part: &mut Quadratic,
        metric: &[f64],
        mut product: impl FnMut(&[f64], &mut [f64]),
        accuracy: f64,
        most: usize,
        budget: &Budget<'_>,
    ) -> Steps {
        let Quadratic { x, gradient, set } = part;
        let [probe, probe_gradient, next, moved, change] =
            [&mut self.probe, &mut self.probe_gradient, &mut self.next, &mut self.moved, &mut self.change]
                .map(|buffer| &mut buffer[..x.len()]);
        probe.copy_from_slice(x);
        probe_gradient.copy_from_slice(gradient);
        let mut momentum = 1.0_f64;
        let mut goal = None;
        for count in 1..=most {
            let step = 1.0 / self.slope;
            assign(next, [probe, probe_gradient, metric], |[probe, gradient, metric]| probe - step * gradient / metric);
            self.shrinker.shrink(set, |j| step / metric[j], next);
            assign(moved, [next, probe], |[next, probe]| next - probe);
            let length = sum_over([moved, metric], |[moved, metric]| metric * moved * moved);
            if length <= ROUNDING * sum_over([next, metric], |[next, metric]| metric * next * next) {
                return Steps { products: count - 1, fell_short: false };
            }
            product(moved, change);
            let curvature = sum_over([moved, change], |[moved, change]| moved * change) / length;
            if curvature > TOO_CURVED * self.slope {
                self.slope = curvature.max(SLOPE_GROWTH * self.slope);
                continue;
            }
            let uphill =
                sum_over([moved, next, x, metric], |[moved, next, x, metric]| metric * moved * (next - x)) < 0.0;
            let next_momentum = if uphill { 1.0 } else { 0.5 + (0.25 + momentum * momentum).sqrt() };
            let weight = if uphill { 0.0 } else { (momentum - 1.0) / next_momentum };
            momentum = next_momentum;

            // The gradient is affine, so it extrapolates as the point does.
            update(change, [probe_gradient], |change, [gradient]| gradient + change);
            assign(probe, [next, x], |[new, old]| new + weight * (new - old));
            assign(probe_gradient, [change, gradient], |[new, old]| new + weight * (new - old));
            x.copy_from_slice(next);
            gradient.copy_from_slice(change);
            let force = self.slope * length.sqrt();
            self.slope = (SLOPE_DECAY * self.slope).max(curvature);
            if force <= *goal.get_or_insert(accuracy * force) || budget.is_spent() {
                return Steps { products: count, fell_short: false };
            }
        }
        Steps { products: most, fell_short: true }
    }
}
