//! Accelerated proximal gradient on a quadratic, with an adaptive step and restart, at one product a step.
//!
//! A. Beck and M. Teboulle, SIAM J. Imaging Sci. 2 (2009); B. O'Donoghue and E. Candès, Found. Comput. Math. 15 (2015).

use super::Quadratic;
use crate::engine::driver::Budget;
use crate::engine::sets::Shrinker;
use crate::linalg::{assign, sum_over, update};

pub(super) struct Accelerated {
    /// The extrapolated point and its gradient; the new point; the move to it, and the gradient's change along that.
    buffers: [Vec<f64>; 5],
    shrinker: Shrinker,
    /// The curvature last met, in the metric. The step is its inverse.
    slope: f64,
}

impl Accelerated {
    pub fn new(capacity: usize) -> Self {
        Self { buffers: [(); 5].map(|()| vec![0.0; capacity]), shrinker: Shrinker::new(capacity), slope: 1.0 }
    }

    /// Steps until the moves have shrunk to `accuracy` times the first. Returns the products used, and whether they did.
    pub fn solve(
        &mut self,
        part: &mut Quadratic,
        metric: &[f64],
        mut product: impl FnMut(&[f64], &mut [f64]),
        accuracy: f64,
        most: usize,
        budget: &Budget<'_>,
    ) -> (usize, bool) {
        let Quadratic { x, gradient, set } = part;
        let [probe, probe_gradient, next, moved, change] = self.buffers.each_mut().map(|buffer| &mut buffer[..x.len()]);
        probe.copy_from_slice(x);
        probe_gradient.copy_from_slice(gradient);
        let (mut momentum, mut goal) = (1.0_f64, None);
        for count in 1..=most {
            let step = 1.0 / self.slope;
            assign(next, [probe, probe_gradient, metric], |[probe, gradient, metric]| probe - step * gradient / metric);
            self.shrinker.shrink(set, |j| step / metric[j], next);
            assign(moved, [next, probe], |[next, probe]| next - probe);
            let length = sum_over([moved, metric], |[moved, metric]| metric * moved * moved);
            if length <= 1e-31 * sum_over([next, metric], |[next, metric]| metric * next * next) {
                return (count - 1, true);
            }
            product(moved, change);
            let curvature = sum_over([moved, change], |[moved, change]| moved * change) / length;
            if curvature > 1.2 * self.slope {
                self.slope = curvature.max(1.5 * self.slope);
                continue;
            }
            let uphill =
                sum_over([moved, next, x, metric], |[moved, next, x, metric]| metric * moved * (next - x)) < 0.0;
            let next_momentum = if uphill { 1.0 } else { 0.5 + (0.25 + momentum * momentum).sqrt() };
            let weight = if uphill { 0.0 } else { (momentum - 1.0) / next_momentum };
            momentum = next_momentum;

            // The gradient is affine, so it extrapolates as the point does.
            update(change, [probe_gradient], |change, [gradient]| gradient + change);
            for (extrapolated, old, new) in
                [(&mut *probe, &mut *x, &*next), (&mut *probe_gradient, &mut *gradient, &*change)]
            {
                assign(extrapolated, [new, old], |[new, old]| new + weight * (new - old));
                old.copy_from_slice(new);
            }
            let force = self.slope * length.sqrt();
            self.slope = (0.9 * self.slope).max(curvature);
            if force <= *goal.get_or_insert(accuracy * force) || budget.exhausted().is_some() {
                return (count, true);
            }
        }
        (most, false)
    }
}
