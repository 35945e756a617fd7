//! The integrator for models that are not stiff: Dormand and Prince's, of order 5.

use std::cell::RefCell;

use nalgebra::DVector;
use ode_solvers::dop_shared::OutputType;
use ode_solvers::{Dopri5, System};

use super::right_hand_side::{Leg, MAX_STEPS, Observer, RightHandSide};

/// It looks for stiffness after this many steps on one leg. Fewer cost too little to matter.
const STEPS_BETWEEN_TESTS: u32 = 50;
/// The crate keeps the state after every step, so a large model gets fewer steps.
const MAX_KEPT_NUMBERS: usize = 20_000_000;
/// The crate's own defaults for the step controller, which it has no shorter way to keep.
const SAFETY: f64 = 0.9;
const BETA: f64 = 0.04;
const MIN_FACTOR: f64 = 0.2;
const MAX_FACTOR: f64 = 10.0;
/// The next leg starts with this many times the mean step of this one.
const GROWTH: f64 = 1.5;

struct Shared<'f, 'a>(RefCell<&'f mut RightHandSide<'a>>);

impl System<f64, DVector<f64>> for Shared<'_, '_> {
    fn system(&self, clock: f64, y: &DVector<f64>, slopes: &mut DVector<f64>) {
        self.0.borrow_mut().slopes(clock, y.as_slice(), slopes.as_mut_slice());
    }
}

/// Carries `y` over a leg from a first step of `stride`, and returns the first step for the next leg.
/// `None`, with nothing changed or observed, if it fails or meets stiffness.
pub(super) fn integrate(
    rhs: &mut RightHandSide<'_>,
    leg: &Leg<'_>,
    stride: f64,
    y: &mut [f64],
    observe: Observer<'_>,
) -> Option<f64> {
    let span = leg.until - leg.from;
    let longest = span.min(leg.longest);
    let mut integrator = Dopri5::from_param(
        Shared(RefCell::new(rhs)),
        leg.from,
        leg.until,
        span,
        DVector::from_column_slice(y),
        leg.tolerance,
        leg.tolerance,
        SAFETY,
        BETA,
        MIN_FACTOR,
        MAX_FACTOR,
        longest,
        stride.min(longest),
        MAX_STEPS.min(MAX_KEPT_NUMBERS / y.len()) as u32,
        STEPS_BETWEEN_TESTS,
        OutputType::Sparse,
    );
    let steps = integrator.integrate().ok()?.accepted_steps;
    let (clocks, states) = integrator.results().get();
    y.copy_from_slice(states.last()?.as_slice());
    for (&clock, state) in clocks.iter().zip(states) {
        observe(clock, state.as_slice());
    }
    Some(if steps > 1 { GROWTH * span / f64::from(steps) } else { stride.max(span) })
}
