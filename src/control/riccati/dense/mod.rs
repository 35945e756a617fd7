//! The recursion as products of dense matrices. Nothing of it is compiled but the sparse derivatives of the runs.

mod elimination;
mod terms;

use super::Riccati;
use crate::control::integrator::Integrator;
use crate::control::shooting::{Layout, Stage};
use crate::engine::Regularisation;
use crate::error::Result;
use crate::linalg::Stack;
use elimination::{Elimination, Workspace};

#[derive(Clone)]
pub(super) struct Dense {
    runs: Vec<Elimination>,
    work: Workspace,
}

impl Dense {
    pub fn new(stages: &[Stage<'_>], integrators: &[Option<Integrator>]) -> Result<Self> {
        let widest = stages.iter().map(|stage| stage.here().len()).max().unwrap_or(0);
        let runs =
            stages.iter().zip(integrators).map(|(stage, integrator)| Elimination::new(stage, integrator.as_ref()));
        let work = Workspace {
            form: Stack::new(widest, widest),
            image: Stack::new(widest, widest),
            here: vec![0.0; widest],
            next: vec![0.0; widest],
        };
        Ok(Self { runs: runs.collect::<Result<_>>()?, work })
    }
}

impl Riccati for Dense {
    fn duplicate(&self) -> Box<dyn Riccati> {
        Box::new(self.clone())
    }

    fn is_linear(&self) -> bool {
        self.runs.iter().all(|run| run.is_linear)
    }

    fn memory(&self, layout: &Layout) -> usize {
        self.runs.iter().zip(&layout.runs).map(|(run, place)| run.memory(place.steps)).sum()
    }

    fn prepare(&mut self, layout: &Layout, uniforms: &[f64]) {
        self.work.form.reserve(1);
        self.work.image.reserve(1);
        for (k, run) in self.runs.iter_mut().enumerate() {
            run.prepare(layout, k, uniforms);
        }
    }

    fn linearise(&mut self, layout: &Layout, x: &[f64], integrators: &mut [Option<Integrator>]) {
        for ((run, &place), integrator) in self.runs.iter_mut().zip(&layout.runs).zip(integrators) {
            run.linearise(layout, place, x, integrator.as_mut());
        }
    }

    fn factor(&mut self, layout: &Layout, diagonal: &[f64], regularisation: Regularisation) -> bool {
        self.work.form.at_mut(0).clear();
        for (run, &place) in self.runs.iter_mut().zip(&layout.runs).rev() {
            for step in (0..place.steps).rev() {
                if !run.factor(layout.step(place, step), diagonal, regularisation, &mut self.work) {
                    return false;
                }
            }
        }
        true
    }

    fn solve(&mut self, layout: &Layout, rhs: &mut [f64]) {
        self.work.here.fill(0.0);
        for (run, &place) in self.runs.iter().zip(&layout.runs).rev() {
            for step in (0..place.steps).rev() {
                run.backward(layout.step(place, step), rhs, &mut self.work);
            }
        }
        for (run, &place) in self.runs.iter().zip(&layout.runs) {
            for step in 0..place.steps {
                run.forward(layout.step(place, step), rhs, &mut self.work);
            }
        }
    }

    fn feedback(&mut self, layout: &Layout, _: usize) -> Vec<f64> {
        let mut gains = Vec::new();
        for (run, place) in self.runs.iter().zip(&layout.runs) {
            for step in 0..place.steps {
                run.push_feedback(step, &mut gains);
            }
        }
        gains
    }
}
