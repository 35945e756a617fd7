//! The solver: one attempt from one start, in the scales that it is given. It makes no choice and gives no verdict.

mod full_space;
mod reduced;
#[cfg(test)]
mod tests;

pub use full_space::{FullSpace, drift, is_terminal_equation};

use super::compile::{Kernels, Transcription};
use super::lower::STATES;
use super::shooting::Point;
use crate::engine::{self, Answer, InteriorPoint, Problem, Saddle, Settings, Start};
use crate::error::Result;
use crate::linalg::refill;
use reduced::{Reduced, with_exact_controls};

/// It keeps its workspace. All that may change between two solves is in the point's frame and in [`Kernels::given`].
#[derive(Default)]
pub struct Solver {
    method: InteriorPoint,
    simulated: Vec<f64>,
}

impl Solver {
    /// Moves `point` by Newton's method. A second solve on the same mesh allocates nothing.
    pub fn solve(
        &mut self,
        kernels: &mut Kernels,
        point: &mut Point,
        start: Start,
        settings: &Settings,
    ) -> &mut Answer {
        let Point { frame, x } = point;
        refill(&mut self.simulated, frame.layout.range(STATES).len());
        let mut problem = FullSpace::new(Transcription::new(kernels, frame), settings.tolerance, &mut self.simulated);
        self.method.solve(&mut problem, x, start, settings)
    }
}

/// One attempt by the published method of `settings`.
pub fn solve_as_published(kernels: &mut Kernels, point: Point, settings: &Settings) -> Result<(Point, Answer)> {
    let Point { frame, x } = with_exact_controls(&kernels.staged, point);
    let reduced = Reduced::new(Transcription::new(kernels, &frame), x);
    // As in the papers, a given start may lie outside the bounds.
    let mut start = settings.start.as_ref().map_or_else(|| reduced.start(), |controls| reduced.start_with(controls));
    let previous = settings.previous.as_ref().map(|controls| reduced.start_with(controls));
    let mut problem = Saddle::new(reduced, &mut start);
    let answer = engine::solve(&mut problem, &start, &Settings { start: None, previous, ..settings.clone() })?;
    // This leaves the full vector at the answer. The value is not needed, and lands in the spent start.
    problem.operator(&answer.point, &mut start);
    let x = { problem }.inner.into_full_space();
    Ok((Point { frame, x }, answer))
}
