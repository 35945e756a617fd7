//! Primal-dual splitting, for an inequality whose two halves each have an easy proximal map.
//!
//! **Problem.** Minimise f(x) + g(Kx), which is the inequality of F(x, q) = (Kᵀq, −Kx) with the penalties f and g*.
//! The problem scales q so that ‖K‖ ≤ 1.
//!
//! **Update.** x⁺ = prox τf (x − τKᵀq), and q⁺ = prox g*/τ (q + K(2x⁺ − x)/τ), over-relaxed. At ever longer intervals
//! τ moves towards the ratio of the distances that x and q have travelled. For a fine tolerance the steps are reflected
//! and drawn towards an anchor that is renewed from time to time. That is slower at first, but converges linearly on a
//! linear program.
//!
//! **Citations.** A. Chambolle and T. Pock, J. Math. Imaging Vis. 40 (2011); L. Condat, J. Optim. Theory Appl. 158
//! (2013); H. Lu and J. Yang, Restarted Halpern PDHG for linear programming, arXiv:2407.16144.

use std::ops::RangeInclusive;

use super::Certificate;
use super::driver::{Budget, Iteration};
use crate::linalg::{update, zeros};

const RELAXATION: f64 = 1.9;
const REFLECTION: f64 = 2.0;
/// An iteration is this many steps and one certificate, which costs about as much as a step or two.
const STEPS: usize = 10;
const ANCHORED_STEPS: usize = 40;
/// Below this tolerance the steps are anchored.
const FINE_TOLERANCE: f64 = 1e-6;
/// An epoch ends when it has lasted this share of all steps so far. τ is then reconsidered, and the anchor renewed.
const EPOCH: f64 = 0.36;
/// It also ends when the residual has fallen to this share.
const HEADWAY: f64 = 0.2;
/// Distances are measured on about this many entries.
const SAMPLES: usize = 20_000;

pub(crate) trait Split {
    /// Writes 2x⁺ − x to `leading`, and moves `x` by `relaxation` times x⁺ − x.
    fn descend(&mut self, step: f64, relaxation: f64, dual: &[f64], x: &mut [f64], leading: &mut [f64]);

    /// Moves `dual` likewise.
    fn ascend(&mut self, step: f64, relaxation: f64, leading: &[f64], dual: &mut [f64]);

    /// `dual` comes from a step that was not relaxed. `spare` is as long as `x`.
    fn certify(&mut self, x: &[f64], dual: &[f64], spare: &mut [f64]) -> Certificate;
}

/// Where the method stands. It can start another solve.
#[derive(Clone, Default)]
pub(crate) struct Pair {
    pub x: Vec<f64>,
    pub dual: Vec<f64>,
    /// τ.
    pub step: f64,
}

impl Pair {
    fn copy_from(&mut self, other: &Self) {
        self.x.copy_from_slice(&other.x);
        self.dual.copy_from_slice(&other.dual);
        self.step = other.step;
    }

    fn advance(&mut self, problem: &mut dyn Split, relaxation: f64, leading: &mut [f64]) {
        problem.descend(self.step, relaxation, &self.dual, &mut self.x, leading);
        problem.ascend(1.0 / self.step, relaxation, leading, &mut self.dual);
    }
}

pub(super) struct Splitting<'p> {
    problem: &'p mut dyn Split,
    pair: &'p mut Pair,
    allowed: RangeInclusive<f64>,
    leading: Vec<f64>,
    anchored: Option<Anchored>,
    /// Where x and q were when this epoch began.
    x_mark: Mark,
    dual_mark: Mark,
    steps: usize,
    epoch: Epoch,
}

struct Anchored {
    /// The reflected sequence, of which the pair is one plain step.
    running: Pair,
    anchor: Pair,
}

struct Epoch {
    first_step: usize,
    residual: f64,
}

/// Samples of a vector, from which to measure how far it travels.
struct Mark(Vec<f64>);

impl Mark {
    fn at(vector: &[f64]) -> Self {
        Self(samples(vector).collect())
    }

    /// Moves to `vector`, and returns about how far that was.
    fn move_to(&mut self, vector: &[f64]) -> f64 {
        let mut squares = 0.0;
        for (old, new) in self.0.iter_mut().zip(samples(vector)) {
            squares += (*old - new).powi(2);
            *old = new;
        }
        (squares * vector.len() as f64 / self.0.len() as f64).sqrt()
    }
}

/// At an odd stride, so that the samples of an image do not line up.
fn samples(vector: &[f64]) -> impl Iterator<Item = f64> {
    vector.iter().copied().step_by(vector.len() / SAMPLES / 2 * 2 + 1)
}

impl<'p> Splitting<'p> {
    /// τ stays within `allowed`.
    pub fn new(problem: &'p mut dyn Split, pair: &'p mut Pair, allowed: RangeInclusive<f64>, tolerance: f64) -> Self {
        let is_fine = tolerance > 0.0 && tolerance < FINE_TOLERANCE;
        Self {
            leading: zeros(pair.x.len()),
            anchored: is_fine.then(|| Anchored { running: pair.clone(), anchor: pair.clone() }),
            x_mark: Mark::at(&pair.x),
            dual_mark: Mark::at(&pair.dual),
            problem,
            pair,
            allowed,
            steps: 0,
            epoch: Epoch { first_step: 0, residual: 0.0 },
        }
    }

    fn begin_epoch(&mut self, residual: f64) {
        let ratio = self.x_mark.move_to(&self.pair.x) / self.dual_mark.move_to(&self.pair.dual);
        if ratio.is_normal() {
            self.pair.step = (self.pair.step * ratio).sqrt().clamp(*self.allowed.start(), *self.allowed.end());
        }
        if let Some(Anchored { running, anchor }) = &mut self.anchored {
            running.copy_from(self.pair);
            anchor.copy_from(self.pair);
        }
        self.epoch = Epoch { first_step: self.steps, residual };
    }
}

impl Iteration for Splitting<'_> {
    fn name(&self) -> &str {
        "primal-dual"
    }

    fn step(&mut self, budget: &Budget<'_>) -> Certificate {
        let count = if self.anchored.is_some() { ANCHORED_STEPS } else { STEPS };
        for _ in 1..count {
            if budget.is_spent() {
                break;
            }
            self.steps += 1;
            let Some(Anchored { running, anchor }) = &mut self.anchored else {
                self.pair.advance(self.problem, RELAXATION, &mut self.leading);
                continue;
            };
            running.advance(self.problem, REFLECTION, &mut self.leading);
            let pull = 1.0 / (self.steps - self.epoch.first_step + 1) as f64;
            for (running, anchor) in [(&mut running.x, &anchor.x), (&mut running.dual, &anchor.dual)] {
                update(running, [anchor], |value, [anchor]| value + pull * (anchor - value));
            }
        }
        if let Some(Anchored { running, .. }) = &self.anchored {
            self.pair.copy_from(running);
        }
        self.steps += 1;
        self.pair.advance(self.problem, 1.0, &mut self.leading);
        let certificate = self.problem.certify(&self.pair.x, &self.pair.dual, &mut self.leading);
        let is_long = (self.steps - self.epoch.first_step) as f64 > EPOCH * self.steps as f64;
        if is_long || certificate.residual < HEADWAY * self.epoch.residual {
            self.begin_epoch(certificate.residual);
        }
        certificate
    }

    fn point(&self) -> &[f64] {
        &self.pair.x
    }

    fn evaluations(&self) -> usize {
        self.steps
    }

    fn patience(&self) -> usize {
        2000
    }
}
