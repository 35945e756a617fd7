//! The filter that decides whether a trial point is progress.

/// The measures of a point, each per stage.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Merit {
    /// The ℓ1 norm of the constraints' residuals.
    pub infeasibility: f64,
    /// The ℓ1 norm of the Lagrangian's gradient.
    pub imbalance: f64,
    pub cost: f64,
    /// The sum of the logarithms of the distances to the boundary, from an arbitrary origin.
    pub log_room: f64,
}

/// An infeasibility below this is rounding, and reducing it is no achievement.
const NEGLIGIBLE: f64 = 1e-11;
/// A trial must be better by this share of the infeasibility.
const MARGIN: f64 = 1e-5;
/// The error of the cost, as a share of it.
const ROUNDING: f64 = 1e-13;
const CAPACITY: usize = 32;

impl Merit {
    pub fn error(&self) -> f64 {
        self.infeasibility.max(self.imbalance)
    }

    pub fn barrier(&self, mu: f64) -> f64 {
        self.cost - mu * self.log_room
    }

    fn lowers_barrier(&self, other: &Self, mu: f64) -> bool {
        let rounding = ROUNDING * other.cost.abs().max(1.0);
        self.barrier(mu) <= other.barrier(mu) - MARGIN * other.infeasibility.powi(2).min(other.infeasibility) + rounding
    }

    fn improves_on(&self, other: &Self, mu: f64) -> bool {
        let more_feasible =
            other.infeasibility > NEGLIGIBLE && self.infeasibility <= (1.0 - MARGIN) * other.infeasibility;
        more_feasible || self.lowers_barrier(other, mu)
    }
}

/// Earlier points that a trial must improve on. They are kept in parts, so they stay valid as μ changes.
#[derive(Default)]
pub(super) struct Filter {
    entries: Vec<Merit>,
    /// No trial may be more infeasible than this.
    ceiling: f64,
}

impl Filter {
    pub fn reset(&mut self, start: &Merit) {
        self.entries.clear();
        self.entries.reserve(CAPACITY);
        self.ceiling = 10.0 * start.infeasibility.max(1.0);
    }

    pub fn accepts(&self, trial: &Merit, current: &Merit, mu: f64) -> bool {
        trial.infeasibility <= self.ceiling
            && self.entries.iter().chain([current]).all(|entry| trial.improves_on(entry, mu))
    }

    /// Remembers the point left behind, if the step traded objective for feasibility.
    pub fn pass(&mut self, trial: &Merit, current: &Merit, mu: f64) {
        if !trial.lowers_barrier(current, mu) {
            if self.entries.len() == CAPACITY {
                self.entries.remove(0);
            }
            self.entries.push(*current);
        }
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }
}
