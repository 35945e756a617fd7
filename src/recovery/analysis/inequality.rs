//! The objective as the published methods see it: F(x, p) = (Aᵀ(Ax − y) + ridge·x + Dᵀp, −Dx), with p in its balls.

use super::objective::{Dual, Objective};
use crate::engine::{Certificate, Problem, Relaxation};

pub struct Inequality<'a> {
    pub objective: &'a mut Objective,
    /// The length of x.
    pub samples: usize,
}

impl Problem for Inequality<'_> {
    fn operator(&mut self, point: &[f64], out: &mut [f64]) {
        let (x, p) = point.split_at(self.samples);
        let (on_x, on_p) = out.split_at_mut(x.len());
        self.objective.gradient(x, p, on_x);
        on_p.fill(0.0);
        self.objective.norm.add_analysis(-1.0, x, on_p);
    }

    fn prox(&mut self, _: f64, point: &mut [f64]) {
        self.objective.norm.project(self.objective.penalty, Relaxation::NONE, &mut point[self.samples..]);
    }

    fn certify(&mut self, point: &[f64], _: &[f64]) -> Certificate {
        let (x, p) = point.split_at(self.samples);
        self.objective.judge(x, Dual::plain(p)).certificate()
    }
}
