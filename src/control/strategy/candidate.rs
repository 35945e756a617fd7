//! Where one call of the solver has ended, as the judge sees it.

use crate::control::compile::{Kernels, Transcription};
use crate::control::judge::{Judge, Kkt, Unscaled};
use crate::control::lower::Staged;
use crate::control::shooting::{Measure, Point};
use crate::engine::{Ending, Halt};
use crate::linalg::all_finite;

/// An unknown has run away once its scale has grown by this factor.
const RUNAWAY: f64 = 1e25;
/// A variable whose scale has grown by this factor may have followed an asymptote.
const DISTANT: f64 = 1e6;

#[derive(Clone)]
pub(super) struct Candidate {
    pub kkt: Kkt,
    pub ending: Ending,
    /// Whether the judge has accepted it.
    pub is_optimum: bool,
}

impl Candidate {
    pub fn new(kernels: &mut Kernels, point: Point, ending: Ending) -> Self {
        let point = Unscaled::new(&kernels.staged, point);
        Self { kkt: Judge::default().examine(kernels, point), ending, is_optimum: false }
    }

    pub fn halt(&self) -> Option<Halt> {
        if let Ending::Halted(halt) = self.ending { Some(halt) } else { None }
    }

    pub fn ended(self, ending: Ending) -> Self {
        Self { ending, is_optimum: false, ..self }
    }

    /// The objective to minimise, in the user's units.
    pub fn cost(&self, staged: &Staged) -> f64 {
        staged.sign * self.kkt.objective()
    }

    /// By how much that is uncertain.
    pub fn uncertainty(&self) -> f64 {
        self.kkt.gap * self.kkt.point.frame.scales.objective + 1e-13 * self.kkt.objective().abs()
    }

    /// With its controls inside their bounds, and the states that they lead to if those are finite.
    pub fn simulated(self, kernels: &mut Kernels) -> Self {
        let mut point = self.kkt.point;
        point.frame.clamp(&kernels.staged, &mut point.x);
        let mut simulated = point.x.clone();
        Transcription::new(kernels, &point.frame).roll_out(&mut simulated);
        if all_finite(&simulated) {
            point.x = simulated;
        }
        Self::new(kernels, point, self.ending)
    }

    /// A failure as it is reported. An unfinished point need not obey the dynamics, and would mislead.
    pub fn into_failure(self, kernels: &mut Kernels) -> Self {
        let is_adrift = self.halt() == Some(Halt::Stalled) && self.kkt.certificate.violation > 1.0;
        let before = self.kkt.point.frame.scales.unknowns.clone();
        let failure = self.simulated(kernels);
        if is_adrift && failure.has_run_away(&before) { failure.ended(Ending::Halted(Halt::Runaway)) } else { failure }
    }

    pub fn has_run_away(&self, from: &[Measure]) -> bool {
        self.kkt.point.frame.scales.unknowns.iter().zip(from).any(|(now, before)| now.unit > RUNAWAY * before.unit)
    }

    /// Whether it is an optimum that a variable has gone far beyond its `first` scale to reach.
    pub fn is_distant(&self, staged: &Staged, first: &[Measure]) -> bool {
        let now = &self.kkt.point.frame.scales.unknowns;
        self.is_optimum && staged.variables().any(|k| now[k].unit > DISTANT * first[k].unit)
    }

    /// Of two failures, the one that comes nearer to meeting the constraints. A claim of infeasibility therefore
    /// stands only if no other attempt did much better.
    pub fn more_telling(self, later: Self, staged: &Staged) -> Self {
        // Each has scales of its own, so the misses are compared in one set of them.
        let rows = &self.kkt.point.frame.scales.rows;
        let badness = |Self { kkt, ending, .. }: &Self| {
            let miss: f64 = kkt.breaches(staged).iter().zip(rows).map(|(breach, scale)| breach.amount / scale).sum();
            match ending {
                _ if kkt.certificate.objective.is_none() => f64::INFINITY,
                Ending::Halted(Halt::Infeasible) => 0.5 * miss.max(1e-9),
                _ => miss.max(1e-9),
            }
        };
        let (before, now) = (badness(&self), badness(&later));
        let is_nearer = later.kkt.certificate.residual < self.kkt.certificate.residual;
        if now < 0.99 * before || (now <= before && is_nearer) { later } else { self }
    }
}
