//! An exact active-set method on a Gram matrix. Its work does not depend on the conditioning.
//!
//! With the signs of the support fixed, the problem is a linear system. Step towards its solution; drop the first
//! coordinate that reaches zero; on arrival, add the one that violates optimality most.

use crate::engine::sets::{L1, Level};
use crate::linalg::{Cholesky, Symmetric, add_columns, dot};

/// A convex quadratic on an ℓ1 set, known by its gradient at a point and a Gram matrix kept elsewhere.
pub(crate) struct Quadratic {
    pub x: Vec<f64>,
    pub gradient: Vec<f64>,
    pub set: L1,
}

pub(crate) struct ActiveSet {
    /// The support, in the order of the factor, which is kept from one solve to the next.
    support: Vec<usize>,
    factor: Cholesky,
    /// For each coordinate, its sign in the support, or zero outside it.
    signs: Vec<f64>,
    /// On the support: the step, the signed weights, and the step's response to the penalty.
    buffers: [Vec<f64>; 3],
}

impl ActiveSet {
    pub fn new(capacity: usize) -> Self {
        let (signs, buffers) = (vec![0.0; capacity], [(); 3].map(|()| vec![0.0; capacity]));
        Self { support: Vec::with_capacity(capacity), factor: Cholesky::with_capacity(capacity), signs, buffers }
    }

    /// Follows the Gram matrix in keeping only the coordinates in `kept`.
    pub fn renumber(&mut self, kept: &[usize]) {
        self.retain(|j| kept.binary_search(&j).is_ok());
        for j in self.support.iter_mut() {
            *j = kept.partition_point(|other| other < j);
        }
    }

    fn retain(&mut self, stays: impl Fn(usize) -> bool) {
        // Past a point, factoring afresh is cheaper than rotating each one out.
        if 12 * self.support.iter().filter(|&&j| !stays(j)).count() > self.support.len() + 24 {
            self.support.clear();
            self.factor.clear();
        }
        for position in (0..self.support.len()).rev() {
            if !stays(self.support[position]) {
                self.remove(position);
            }
        }
    }

    fn remove(&mut self, position: usize) {
        self.signs[self.support.remove(position)] = 0.0;
        self.factor.remove(position);
    }

    fn add(&mut self, coordinate: usize, sign: f64) {
        self.support.push(coordinate);
        self.signs[coordinate] = sign;
    }

    /// Moves `part` from a feasible point to its minimum, unless `interrupted` ends that early.
    pub fn solve(&mut self, gram: &Symmetric, part: &mut Quadratic, interrupted: impl Fn() -> bool) {
        let size = part.x.len();
        self.retain(|j| part.x[j] != 0.0);
        self.signs[..size].fill(0.0);
        for &j in &self.support {
            self.signs[j] = part.x[j].signum();
        }
        for j in 0..size {
            if part.x[j] != 0.0 && self.signs[j] == 0.0 {
                self.add(j, part.x[j].signum());
            }
        }
        let mut penalty = match part.set.level {
            Level::Penalty(penalty) => penalty,
            Level::Radius(radius) => (-dot(&part.gradient, &part.x) / radius).max(0.0),
        };
        let (mut newcomer, mut bounces) = (None, 0);
        for _ in 0..10 * size + 10 {
            self.factor.extend(self.support.len(), |i, j| gram.column(self.support[i])[self.support[j]]);
            penalty = self.aim(part, penalty);
            if let Some(position) = self.advance(gram, part) {
                // A newcomer that leaves at once was let in by rounding. If refining does not mend that, nothing will.
                bounces += usize::from(newcomer == Some(self.support[position]));
                self.remove(position);
                if bounces > 3 {
                    break;
                }
                newcomer = None;
            } else {
                newcomer = self.worst_violator(gram, part, penalty);
                let Some(j) = newcomer else { break };
                self.add(j, -part.gradient[j].signum());
            }
            if interrupted() {
                break;
            }
        }
        self.factor.extend(self.support.len(), |i, j| gram.column(self.support[i])[self.support[j]]);
        part.set.confine(&mut part.x);
    }

    /// Finds the step to the minimum for the present signs, and returns the penalty or multiplier that holds there.
    fn aim(&mut self, part: &Quadratic, penalty: f64) -> f64 {
        let [step, normal, response] = self.buffers.each_mut().map(|buffer| &mut buffer[..self.support.len()]);
        for (k, &j) in self.support.iter().enumerate() {
            normal[k] = self.signs[j] * part.set.weight(j);
            step[k] = -(part.gradient[j] + penalty * normal[k]);
        }
        self.factor.solve(step);
        let Level::Radius(radius) = part.set.level else { return penalty };
        response.copy_from_slice(normal);
        self.factor.solve(response);
        let change = ((part.set.norm(&part.x) - radius + dot(normal, step)) / dot(normal, response)).max(-penalty);
        for (step, response) in step.iter_mut().zip(response) {
            *step -= change * *response;
        }
        penalty + change
    }

    /// Steps until a coordinate reaches zero, and returns its position if one does.
    fn advance(&mut self, gram: &Symmetric, part: &mut Quadratic) -> Option<usize> {
        let steps = || self.support.iter().copied().zip(self.buffers[0].iter().copied());
        let (mut length, mut blocker) = (1.0, None);
        for (position, (j, step)) in steps().enumerate() {
            let keeps_sign = part.set.nonnegative || part.set.weight(j) > 0.0;
            if keeps_sign && self.signs[j] * (part.x[j] + length * step) < 0.0 {
                length = (-part.x[j] / step).max(0.0);
                blocker = Some(position);
            }
        }
        for (j, step) in steps() {
            part.x[j] += length * step;
        }
        add_columns(&mut part.gradient, steps().map(|(j, step)| (length * step, gram.column(j))));
        blocker.inspect(|&position| part.x[self.support[position]] = 0.0)
    }

    fn worst_violator(&self, gram: &Symmetric, part: &Quadratic, penalty: f64) -> Option<usize> {
        let curvature = |j: usize| gram.column(j)[j];
        let rounding = 1e-15 * self.support.iter().map(|&j| curvature(j) * part.x[j] * part.x[j]).sum::<f64>().sqrt();
        let violation =
            |j: usize| (part.set.reach(-part.gradient[j]) - penalty * part.set.weight(j)) / curvature(j).sqrt();
        let outside =
            (0..part.x.len()).filter(|&j| self.signs[j] == 0.0 && curvature(j) > 0.0).map(|j| (violation(j), j));
        outside.filter(|entry| entry.0 > rounding).max_by(|a, b| a.0.total_cmp(&b.0)).map(|entry| entry.1)
    }
}
