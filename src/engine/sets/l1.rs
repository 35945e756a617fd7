//! The weighted ℓ1 norm, or the sum of the lengths of groups, as a ball to stay in or a penalty to pay.

use std::ops::Range;

use super::threshold::{Item, threshold};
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
    /// Where each group of adjacent coordinates starts, and where the last ends. A group has one weight. If this is
    /// absent, each coordinate is a group.
    pub starts: Option<Vec<usize>>,
}

impl L1 {
    pub fn new(level: Level, nonnegative: bool) -> Self {
        Self { level, weights: None, nonnegative, starts: None }
    }

    /// The number of groups among this many coordinates.
    pub fn count(&self, coordinates: usize) -> usize {
        self.starts.as_ref().map_or(coordinates, |starts| starts.len() - 1)
    }

    #[inline(always)]
    pub fn span(&self, group: usize) -> Range<usize> {
        self.starts.as_ref().map_or(group..group + 1, |starts| starts[group]..starts[group + 1])
    }

    pub fn spans(&self, coordinates: usize) -> impl Iterator<Item = Range<usize>> + Clone {
        (0..self.count(coordinates)).map(|group| self.span(group))
    }

    /// How far `sign` times a group's `values` reaches in directions that the set allows.
    #[inline(always)]
    pub fn extent(&self, sign: f64, values: &[f64]) -> f64 {
        match values {
            [value] => self.reach(sign * value),
            _ => values.iter().map(|value| self.reach(sign * value).max(0.0).powi(2)).sum::<f64>().sqrt(),
        }
    }

    #[inline(always)]
    pub fn weight(&self, coordinate: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[coordinate])
    }

    pub fn norm(&self, x: &[f64]) -> f64 {
        if self.starts.is_some() {
            return self.spans(x.len()).map(|span| self.weight(span.start) * length(&x[span])).sum();
        }
        match &self.weights {
            Some(weights) => sum_over([x, weights], |[x, weight]| weight * x.abs()),
            None => norm_l1(x),
        }
    }

    /// How far `value` reaches in a direction that the set allows; negative if it points only outwards.
    #[inline(always)]
    pub fn reach(&self, value: f64) -> f64 {
        if self.nonnegative { value } else { value.abs() }
    }

    /// Scales a point back into the ball if rounding has left it just outside.
    pub fn confine(&self, x: &mut [f64]) {
        let Level::Radius(radius) = self.level else { return };
        let norm = self.norm(x);
        if norm > radius {
            let scale = radius / norm * (1.0 - f64::EPSILON);
            match &self.weights {
                Some(weights) => update(x, [weights], |x, [weight]| if weight > 0.0 { scale * x } else { x }),
                None => update(x, [], |x, []| scale * x),
            }
        }
    }
}

/// The Euclidean length of a short vector.
#[inline(always)]
pub(crate) fn length(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// The workspace of the proximal map of an [`L1`].
pub(crate) struct Shrinker(Vec<Item>);

impl Shrinker {
    pub fn new(size: usize) -> Self {
        Self(Vec::with_capacity(size))
    }

    /// Applies the proximal map of `step` times a penalty, or the projection onto a ball.
    pub fn prox(&mut self, set: &L1, step: f64, x: &mut [f64]) {
        let is_plain = set.weights.is_none() && set.starts.is_none();
        let cut = match set.level {
            Level::Penalty(_) if !is_plain => return self.shrink(set, |_| step, x),
            Level::Radius(_) if !is_plain => return self.shrink(set, |_| 1.0, x),
            Level::Penalty(penalty) => step * penalty,
            Level::Radius(radius) if set.norm(x) <= radius => 0.0,
            Level::Radius(radius) => {
                let items = x.iter().map(|&x| Item { height: set.reach(x), mass: 1.0 });
                threshold(items, radius, &mut self.0).max(0.0)
            }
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

    /// Applies the proximal map in which coordinate j has the step `step(j)`, which is the same throughout a group.
    pub fn shrink(&mut self, set: &L1, step: impl Fn(usize) -> f64, x: &mut [f64]) {
        let penalty = match set.level {
            Level::Penalty(penalty) => penalty,
            Level::Radius(radius) if set.norm(x) <= radius => 0.0,
            Level::Radius(radius) => {
                let item = |span: Range<usize>| {
                    let size = set.extent(1.0, &x[span.clone()]);
                    let weight = set.weight(span.start);
                    let step = step(span.start);
                    let can_shrink = size > 0.0 && weight > 0.0;
                    can_shrink.then(|| Item { height: size / (weight * step), mass: weight * weight * step })
                };
                threshold(set.spans(x.len()).filter_map(item), radius, &mut self.0).max(0.0)
            }
        };
        if set.starts.is_none() {
            for (j, x) in x.iter_mut().enumerate() {
                let size = set.reach(*x) - penalty * set.weight(j) * step(j);
                *x = if size <= 0.0 { 0.0 } else { size.copysign(*x) };
            }
            return set.confine(x);
        }
        for span in set.spans(x.len()) {
            let size = set.extent(1.0, &x[span.clone()]);
            let cut = penalty * set.weight(span.start) * step(span.start);
            for x in &mut x[span] {
                *x = if size <= cut || set.reach(*x) <= 0.0 { 0.0 } else { *x * (1.0 - cut / size) };
            }
        }
        set.confine(x);
    }
}
