//! A primal-dual interior-point method, for problems with a structured solve.
//!
//! **Problem.** A variational inequality on a box. Constraints enter through their multipliers: an inequality's
//! multiplier is bounded below by zero, and the dual of that bound is the inequality's slack.
//!
//! **Update.** Mehrotra's predictor and corrector on one factorisation, shifted until it is convex; a filter line
//! search; and a last full step onto the active bounds, so that the answer sits exactly on them.
//!
//! **Elastic mode.** If the steps jam, the multipliers get a bound ρ on both sides. That is the exact ℓ1 penalty,
//! which is always feasible. If a violation survives as ρ grows, the attempt ends as infeasible.
//!
//! A quadratic program that offers it goes to the method of [`active_set`] first.
//!
//! **Citations.** S. Mehrotra, SIAM J. Optim. 2 (1992); A. Wächter and L. Biegler, Math. Program. 106 (2006).

mod active_set;
mod filter;
mod finish;
mod iteration;
mod pairs;
mod position;
mod search;
pub(crate) mod second_order;
mod system;

use super::driver::{Answer, Driver};
use super::run::Ending;
use super::{Halt, Settings, Start, Structured};
use active_set::ActiveSet;
use iteration::{Newton, Workspace};
pub(crate) use pairs::PINNED;

/// The values of ρ that are tried in turn.
const ELASTIC_BOUNDS: [f64; 4] = [1e2, 1e4, 1e6, 1e8];
/// From this ρ on, a violation that keeps nine tenths of its size is there to stay.
const DECISIVE_BOUND: f64 = 1e6;

/// The method with its workspace. With a potential, a second solve of the same size allocates nothing.
#[derive(Default)]
pub(crate) struct InteriorPoint {
    work: Workspace,
    active_set: active_set::Workspace,
    answer: Option<Answer>,
}

impl InteriorPoint {
    /// One attempt from `x`, which it overwrites. The answer has an ending, but no status or message yet.
    pub fn solve(
        &mut self,
        problem: &mut dyn Structured,
        x: &mut Vec<f64>,
        start: Start,
        settings: &Settings,
    ) -> &mut Answer {
        let mut driver = Driver::reusing(settings, self.answer.take());
        let is_due = settings.tolerance > 0.0 && problem.max_working_set() > 0;
        let first = is_due.then(|| driver.run(&mut ActiveSet { problem, work: &mut self.active_set, start: x }));
        std::mem::swap(x, &mut self.work.at.x);
        let mut pass = |start: Start, elasticity: Option<f64>, problem: &mut dyn Structured| {
            let mut newton = Newton::new(problem, &mut self.work, start, elasticity);
            let ending = driver.run(&mut newton);
            // Any other halt is about the last point, and not about the one with the least residual.
            if matches!(ending, Ending::Halted(halt) if !matches!(halt, Halt::Stalled | Halt::Undefined)) {
                driver.keep(&newton, newton.certificate.residual);
            }
            (ending, newton.certificate.violation)
        };
        let mut ending = if first == Some(Ending::Met) { Ending::Met } else { pass(start, None, problem).0 };
        if problem.shape().elastic < problem.shape().size && ending == Ending::Halted(Halt::Stalled) {
            let mut last_violation = f64::INFINITY;
            for bound in ELASTIC_BOUNDS {
                let violation;
                (ending, violation) = pass(Start::Cold, Some(bound), problem);
                let is_stubborn = bound >= DECISIVE_BOUND && violation > 0.9 * last_violation;
                if ending != Ending::Halted(Halt::Infeasible) || is_stubborn {
                    break;
                }
                last_violation = violation;
            }
        }
        let answer = self.answer.insert(driver.close(ending));
        std::mem::swap(x, &mut answer.point);
        // Three vectors take turns, and each has to have its room by the next solve.
        answer.point.reserve(x.len().saturating_sub(answer.point.len()));
        answer
    }

    /// For a problem that is solved only once.
    pub fn solve_once(problem: &mut dyn Structured, mut x: Vec<f64>, start: Start, settings: &Settings) -> Answer {
        let mut method = Self::default();
        method.solve(problem, &mut x, start, settings);
        Answer { point: x, ..method.answer.expect("a solve leaves its answer") }.concluded(settings)
    }
}
