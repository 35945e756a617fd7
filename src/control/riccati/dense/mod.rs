//! The recursion as products of dense matrices. Nothing of it is compiled but the sparse derivatives of the runs.

mod elimination;
mod inverse;
mod terms;

use super::Riccati;
use crate::control::integrator::Integrator;
use crate::control::shooting::{Layout, Stage};
use crate::engine::Regularisation;
use crate::error::Result;
use crate::linalg::{Rows, Stack};
use elimination::{Elimination, Workspace};
use inverse::Inverse;

/// A small step costs as much as if it had this many more unknowns.
const OVERHEAD: usize = 12;
const MAX_WORKING_SET: usize = 1000;
/// Of the numbers that stand for the inverse on a working set.
const MAX_HALF: usize = 1 << 22;

#[derive(Clone)]
pub(super) struct Dense {
    runs: Vec<Elimination>,
    work: Workspace,
    inverse: Inverse,
}

impl Dense {
    pub fn new(stages: &[Stage<'_>], integrators: &[Option<Integrator>]) -> Result<Self> {
        let widest = stages.iter().map(|stage| stage.here().len()).max().unwrap_or(0);
        let runs =
            stages.iter().zip(integrators).map(|(stage, integrator)| Elimination::new(stage, integrator.as_ref()));
        let work = Workspace {
            form: Stack::new(widest, widest),
            images: [(); 2].map(|()| Stack::new(widest, widest)),
            here: vec![0.0; widest],
            next: vec![0.0; widest],
        };
        Ok(Self { runs: runs.collect::<Result<_>>()?, work, inverse: Inverse::default() })
    }
}

impl Riccati for Dense {
    fn duplicate(&self) -> Box<dyn Riccati> {
        Box::new(self.clone())
    }

    fn is_linear(&self) -> bool {
        self.runs.iter().all(|run| run.is_linear)
    }

    fn is_convex(&mut self) -> bool {
        self.runs.iter().all(|run| run.is_convex(&mut self.work))
    }

    fn memory(&self, layout: &Layout) -> usize {
        self.runs.iter().zip(&layout.runs).map(|(run, place)| run.memory(place.steps)).sum()
    }

    fn prepare(&mut self, layout: &Layout, uniforms: &[f64]) {
        self.work.form.reserve(1);
        self.work.images.iter_mut().for_each(|image| image.reserve(1));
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

    fn max_working_set(&self, layout: &Layout) -> usize {
        // Its Cholesky factor then costs about as much as the factorisations of an interior-point solve.
        let affordable = (self.work.here.len() + OVERHEAD) as f64 * (6.0 * layout.stages()).cbrt();
        let rows: usize = self.runs.iter().zip(&layout.runs).map(|(run, place)| run.own() * place.steps).sum();
        let is_quadratic = self.runs.iter().all(|run| run.is_quadratic);
        if is_quadratic { (affordable as usize).min(MAX_HALF / rows.max(1)).min(MAX_WORKING_SET) } else { 0 }
    }

    fn extend_inverse(&mut self, layout: &Layout, places: &mut [usize], known: usize, inverse: Rows<&mut [f64]>) {
        self.inverse.extend(&self.runs, layout, self.work.here.len(), places, known, inverse);
    }

    fn solve(&mut self, layout: &Layout, rhs: &mut [f64], room: Option<[&[f64]; 2]>) {
        self.work.here.fill(0.0);
        for (run, &place) in self.runs.iter().zip(&layout.runs).rev() {
            for step in (0..place.steps).rev() {
                run.backward(layout.step(place, step), rhs, &mut self.work);
            }
        }
        for (run, &place) in self.runs.iter().zip(&layout.runs) {
            for step in 0..place.steps {
                run.forward(layout.step(place, step), rhs, room, &mut self.work);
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
