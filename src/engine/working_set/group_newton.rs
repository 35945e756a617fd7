//! Newton's method on the groups that are not zero, where their norm is smooth. Its work hardly depends on the
//! conditioning. A group whose length would pass through zero is dropped, and it is for other steps to add one.

use super::Quadratic;
use crate::engine::sets::{Level, length};
use crate::linalg::{Cholesky, Symmetric, add_scaled, assign, dot};

const MOST_STEPS: usize = 25;
const MOST_HALVINGS: i32 = 12;

pub(super) struct GroupNewton {
    support: Vec<Entry>,
    factor: Cholesky,
    /// On the support: the step, the norm's gradient, and the step's response to the penalty.
    buffers: [Vec<f64>; 3],
    /// On the whole part: a trial, the move to it, and the gradient's change along that.
    trial: [Vec<f64>; 3],
}

/// A coordinate of the support.
#[derive(Clone, Copy)]
struct Entry {
    coordinate: usize,
    /// The first coordinate of its group, that group's length, and its own share of that.
    group: usize,
    length: f64,
    direction: f64,
}

impl GroupNewton {
    pub fn new(capacity: usize) -> Self {
        let vectors = || [(); 3].map(|()| vec![0.0; capacity]);
        Self {
            support: Vec::with_capacity(capacity),
            factor: Cholesky::with_capacity(capacity),
            buffers: vectors(),
            trial: vectors(),
        }
    }

    /// Lowers the objective of `part` for as long as that is worth a step.
    pub fn solve(&mut self, gram: &Symmetric, part: &mut Quadratic, is_interrupted: impl Fn() -> bool) {
        let mut gained = 0.0;
        for _ in 0..MOST_STEPS {
            self.aim(gram, part);
            let longest = self.longest_step(part);
            let mut shares = (0..MOST_HALVINGS).map(|halvings| longest * 0.5_f64.powi(halvings));
            let Some(gain) = shares.find_map(|share| self.try_step(gram, part, share)) else { return };
            gained += gain;
            if (longest == 1.0 && gain < 1e-6 * gained) || is_interrupted() {
                return;
            }
        }
    }

    fn aim(&mut self, gram: &Symmetric, Quadratic { x, gradient, set }: &Quadratic) {
        self.support.clear();
        for span in set.spans(x.len()) {
            let (group, length) = (span.start, length(&x[span.clone()]));
            let free = span.filter(|&j| length > 0.0 && (x[j] != 0.0 || !set.nonnegative));
            self.support.extend(free.map(|coordinate| Entry {
                coordinate,
                group,
                length,
                direction: x[coordinate] / length,
            }));
        }
        let penalty = match set.level {
            Level::Penalty(penalty) => penalty,
            Level::Radius(radius) => (-dot(gradient, x) / radius).max(0.0),
        };
        self.factor.clear();
        self.factor.extend(self.support.len(), |i, j| {
            let (a, b) = (self.support[i], self.support[j]);
            let bend =
                if a.group == b.group { (f64::from(i == j) - a.direction * b.direction) / a.length } else { 0.0 };
            gram.column(a.coordinate)[b.coordinate] + penalty * set.weight(a.group) * bend
        });
        let [step, normal, response] = self.buffers.each_mut().map(|buffer| &mut buffer[..self.support.len()]);
        for (k, entry) in self.support.iter().enumerate() {
            normal[k] = set.weight(entry.group) * entry.direction;
            step[k] = -(gradient[entry.coordinate] + penalty * normal[k]);
        }
        self.factor.solve(step);
        if let Level::Radius(radius) = set.level {
            response.copy_from_slice(normal);
            self.factor.solve(response);
            let change = ((set.norm(x) - radius + dot(normal, step)) / dot(normal, response)).max(-penalty);
            add_scaled(step, -change, response);
        }
    }

    /// Each group of the support, with its part of the step and the share of that at which its length would vanish.
    fn groups(&self) -> impl Iterator<Item = (&[Entry], &[f64], f64)> {
        let mut steps = &self.buffers[0][..];
        self.support.chunk_by(|a, b| a.group == b.group).map(move |entries| {
            let own = steps.split_off(..entries.len()).unwrap_or_default();
            let inward: f64 = entries.iter().zip(own).map(|(entry, step)| -entry.direction * step).sum();
            (entries, own, if inward > 0.0 { entries[0].length / inward } else { f64::INFINITY })
        })
    }

    fn longest_step(&self, part: &Quadratic) -> f64 {
        let penalised = self.groups().filter(|(entries, ..)| part.set.weight(entries[0].group) > 0.0);
        penalised.map(|(.., vanishing)| vanishing).fold(1.0, f64::min)
    }

    /// Takes a `share` of the step if that lowers the objective, and returns by how much.
    fn try_step(&mut self, gram: &Symmetric, part: &mut Quadratic, share: f64) -> Option<f64> {
        let mut buffers = std::mem::take(&mut self.trial);
        let [trial, moved, change] = buffers.each_mut().map(|buffer| &mut buffer[..part.x.len()]);
        trial.copy_from_slice(&part.x);
        for (entries, steps, vanishing) in self.groups() {
            let is_dropped = vanishing <= share && part.set.weight(entries[0].group) > 0.0;
            for (entry, step) in entries.iter().zip(steps) {
                let value = trial[entry.coordinate] + share * step;
                trial[entry.coordinate] = if is_dropped || part.set.reach(value) < 0.0 { 0.0 } else { value };
            }
        }
        part.set.confine(trial);
        assign(moved, [trial, &part.x], |[trial, x]| trial - x);
        gram.apply(moved, change);
        let mut gain = -dot(moved, &part.gradient) - 0.5 * dot(moved, change);
        if let Level::Penalty(penalty) = part.set.level {
            gain += penalty * (part.set.norm(&part.x) - part.set.norm(trial));
        }
        if gain > 0.0 {
            part.x.copy_from_slice(trial);
            add_scaled(&mut part.gradient, 1.0, change);
        }
        self.trial = buffers;
        (gain > 0.0).then_some(gain)
    }
}
