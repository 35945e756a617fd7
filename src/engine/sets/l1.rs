//! The weighted ℓ1 norm, as a ball to stay in or a penalty to pay.

use super::threshold::threshold;
use crate::linalg::{norm_l1, sum_over, update};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Level {
    Radius(f64),
    Penalty(f64),
}

#[derive(Clone)]
pub(crate) struct L1 {
    pub level: Level,
    /// All ones if absent. A zero leaves its coordinate free.
    pub weights: Option<Vec<f64>>,
    pub nonnegative: bool,
}

impl L1 {
    #[inline(always)]
    pub fn weight(&self, coordinate: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[coordinate])
    }

    pub fn norm(&self, x: &[f64]) -> f64 {
        self.weights
            .as_ref()
            .map_or_else(|| norm_l1(x), |weights| sum_over([x, weights], |[x, weight]| weight * x.abs()))
    }

    /// How far `value` reaches in a direction that the set allows; negative if it points only outwards.
    #[inline(always)]
    pub fn reach(&self, value: f64) -> f64 {
        if self.nonnegative { value } else { value.abs() }
    }

    /// Scales a point back into the ball if rounding has left it just outside.
    pub fn confine(&self, x: &mut [f64]) {
        let (Level::Radius(radius), norm) = (self.level, self.norm(x)) else { return };
        if norm > radius {
            let scale = radius / norm * (1.0 - f64::EPSILON);
            match &self.weights {
                Some(weights) => update(x, [weights], |x, [weight]| if weight > 0.0 { scale * x } else { x }),
                None => update(x, [], |x, []| scale * x),
            }
        }
    }
}

/// The workspace of the proximal map of an [`L1`].
pub(crate) struct Shrinker(Vec<(f64, f64)>);

impl Shrinker {
    pub fn new(size: usize) -> Self {
        Self(Vec::with_capacity(size))
    }

    /// Applies the proximal map of `step` times a penalty, or the projection onto a ball.
    pub fn prox(&mut self, set: &L1, step: f64, x: &mut [f64]) {
        let cut = match set.level {
            Level::Penalty(_) if set.weights.is_some() => return self.shrink(set, |_| step, x),
            Level::Radius(_) if set.weights.is_some() => return self.shrink(set, |_| 1.0, x),
            Level::Penalty(penalty) => step * penalty,
            Level::Radius(radius) if set.norm(x) <= radius => 0.0,
            Level::Radius(radius) => threshold(x.iter().map(|&x| (set.reach(x), 1.0)), radius, &mut self.0).max(0.0),
        };
        let floor = if set.nonnegative { f64::NEG_INFINITY } else { -cut };
        update(x, [], move |x, []| {
            x - if x > cut {
                cut
            } else if x < floor {
                floor
            } else {
                x
            }
        });
        set.confine(x);
    }

    /// Applies the proximal map in which coordinate j has the step `step(j)`.
    pub fn shrink(&mut self, set: &L1, step: impl Fn(usize) -> f64, x: &mut [f64]) {
        let penalty = match set.level {
            Level::Penalty(penalty) => penalty,
            Level::Radius(radius) if set.norm(x) <= radius => 0.0,
            Level::Radius(radius) => {
                let weighted = x.iter().enumerate().map(|(j, &x)| (set.reach(x), set.weight(j), step(j)));
                let items = weighted.filter(|&(size, weight, _)| size > 0.0 && weight > 0.0);
                threshold(
                    items.map(|(size, weight, step)| (size / (weight * step), weight * weight * step)),
                    radius,
                    &mut self.0,
                )
                .max(0.0)
            }
        };
        for (j, x) in x.iter_mut().enumerate() {
            let size = set.reach(*x) - penalty * set.weight(j) * step(j);
            *x = if size <= 0.0 { 0.0 } else { size.copysign(*x) };
        }
        set.confine(x);
    }
}
