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
//! **Citations.** S. Mehrotra, SIAM J. Optim. 2 (1992); A. Wächter and L. Biegler, Math. Program. 106 (2006).

mod filter;
mod finish;
mod iteration;
mod pairs;
mod position;
mod search;
pub(crate) mod second_order;
mod system;

use super::driver::Driver;
use super::run::Ending;
use super::{Halt, Start, Structured};
use iteration::Newton;
pub(crate) use pairs::PINNED;

/// The values of ρ that are tried in turn.
const ELASTIC_BOUNDS: [f64; 4] = [1e2, 1e4, 1e6, 1e8];
/// From this ρ on, a violation that keeps nine tenths of its size is there to stay.
const DECISIVE_BOUND: f64 = 1e6;

/// One attempt from `x`. Whether another start deserves a try is for the problem's domain to say.
pub(super) fn solve(problem: &mut dyn Structured, x: Vec<f64>, start: Start, driver: &mut Driver<'_>) -> Ending {
    let can_relax = problem.shape().elastic < problem.shape().size;
    let mut newton = Newton::new(problem, x, start, None);
    let mut ending = driver.run(&mut newton);
    if can_relax && ending == Ending::Halted(Halt::Stalled) {
        let mut last_violation = f64::INFINITY;
        for bound in ELASTIC_BOUNDS {
            newton = newton.into_elastic(bound);
            ending = driver.run(&mut newton);
            let violation = newton.certificate.violation;
            let is_stubborn = bound >= DECISIVE_BOUND && violation > 0.9 * last_violation;
            if ending != Ending::Halted(Halt::Infeasible) || is_stubborn {
                break;
            }
            last_violation = violation;
        }
    }
    // These verdicts are about the last point, and not about the one with the least residual.
    if matches!(ending, Ending::Halted(Halt::Infeasible | Halt::Unbounded | Halt::Outgrown | Halt::Redundant)) {
        driver.keep(&newton, newton.certificate.residual);
    }
    ending
}
