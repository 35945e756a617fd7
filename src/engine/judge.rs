//! The one place where a solve becomes [`Status::Converged`].
//!
//! Each domain has a judge: a function of the problem and of the point that is returned, with the multipliers or the
//! dual point that go with it. It sees no start, scale or history of the search.

use super::{Run, Status};
use crate::error::significant;

/// What a judge says of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Verdict {
    /// The scale-free distance from optimality. NaN fails.
    pub residual: f64,
}

impl Verdict {
    /// A tolerance of zero asks for no verdict, so nothing passes it.
    pub fn passes(self, tolerance: f64) -> bool {
        tolerance > 0.0 && self.residual <= tolerance
    }

    /// `None` unless it passes.
    pub fn status(self, tolerance: f64) -> Option<Status> {
        self.passes(tolerance).then_some(Status::Converged)
    }
}

impl Run {
    /// Records the verdict on the point that is returned, and says whether it passes. If it does not, an earlier
    /// convergence is withdrawn, and any other ending stands.
    pub(crate) fn certify(&mut self, verdict: Verdict, tolerance: f64) -> bool {
        let Verdict { residual } = verdict;
        if let Some(status) = verdict.status(tolerance) {
            self.status = status;
            self.message = format!("the residual {} is within the tolerance {tolerance:e}", significant(residual, 2));
            self.residual = residual;
            return true;
        }
        if self.status == Status::Converged {
            self.stall(false);
        }
        self.restate(residual);
        false
    }
}

#[cfg(test)]
mod tests {
    use super::Verdict;
    use crate::engine::driver::Driver;
    use crate::engine::{Settings, Status};

    #[test]
    fn the_status_the_figure_and_the_advice_follow_the_last_verdict() {
        let settings = Settings::default();
        let mut run = Driver::new(&settings).answer.run;
        assert!(run.certify(Verdict { residual: 1e-9 }, 1e-8) && run.status == Status::Converged);
        for (residual, figure, is_near) in [(140.0, "140", false), (2e-8, "2e-8", true), (f64::NAN, "inf", false)] {
            assert!(!run.certify(Verdict { residual }, 1e-8) && run.status == Status::Stalled);
            assert!(run.message.contains(&format!("residual {figure};")), "{}", run.message);
            assert_eq!(run.message.contains("tolerance"), is_near, "{}", run.message);
        }
    }
}
