//! A primal-dual interior-point method, for problems with a structured solve.
//!
//! **Problem.** A variational inequality on a box. Constraints enter through their multipliers: an inequality's
//! multiplier is bounded below by zero, and the dual of that bound is the inequality's slack.
//!
//! **Update.** Mehrotra's predictor and corrector on one factorisation, shifted until it is convex; a filter line
//! search; and a last full step onto the active bounds, so that the answer sits exactly on them.
//!
//! **Elastic mode.** If the steps jam, the multipliers get a bound ρ on both sides. That is the exact ℓ1 penalty,
//! which is always feasible. If a violation survives as ρ grows, the problem is reported infeasible.
//!
//! **Citations.** S. Mehrotra, SIAM J. Optim. 2 (1992); A. Wächter and L. Biegler, Math. Program. 106 (2006).

mod curvature;
mod filter;
mod interior;
mod iteration;
mod pairs;
mod search;

use super::driver::{Driver, Ending};
use super::{Halt, Structured};
use crate::linalg::zeros;
use iteration::Newton;

const ELASTIC_BOUNDS: [f64; 4] = [1e2, 1e4, 1e6, 1e8];

/// Tries each start that the problem suggests, until one ends in something other than a halt.
pub(super) fn solve(problem: &mut dyn Structured, driver: &mut Driver<'_>) -> Ending {
    let mut x = zeros(problem.shape().size);
    let mut verdict = Halt::Undefined;
    let mut nearest_miss: Option<Miss> = None;
    for attempt in 0.. {
        let Some(start) = problem.start(attempt, &mut x) else { break };
        let mut newton = Newton::new(problem, x, start, None);
        let mut ending = driver.run(&mut newton);
        let mut violation = f64::INFINITY;
        for bound in ELASTIC_BOUNDS {
            if !newton.wants_elastic(ending) {
                break;
            }
            newton = newton.into_elastic(bound);
            ending = driver.run(&mut newton);
            let before = std::mem::replace(&mut violation, newton.certificate.violation);
            if ending == Ending::Halted(Halt::Infeasible) && bound >= ELASTIC_BOUNDS[2] && violation > 0.9 * before {
                break;
            }
        }
        let Ending::Halted(halt) = ending else { return ending };
        if halt == Halt::Unbounded {
            return ending;
        }
        let certificate = newton.certificate;
        x = newton.x;
        if halt == Halt::Infeasible && nearest_miss.as_ref().is_none_or(|miss| certificate.violation < miss.violation) {
            nearest_miss =
                Some(Miss { point: x.clone(), violation: certificate.violation, residual: certificate.residual });
        } else if halt != Halt::Undefined {
            verdict = halt;
        }
    }
    // An attempt that stalled much nearer to a solution casts doubt on another's claim of infeasibility.
    match nearest_miss {
        Some(miss) if driver.answer.run.residual > 1e-3 * miss.violation => {
            (driver.answer.point, driver.answer.run.residual) = (miss.point, miss.residual);
            Ending::Halted(Halt::Infeasible)
        }
        Some(_) => Ending::Halted(Halt::Stalled),
        None => Ending::Halted(verdict),
    }
}

/// Where an attempt ended as infeasible.
struct Miss {
    point: Vec<f64>,
    violation: f64,
    residual: f64,
}
