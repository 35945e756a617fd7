//! The inertial extragradient methods of the literature, and any other composed of the same rules.
//!
//! Iteration n maps (xₙ₋₁, x = xₙ) to x⁺. With the step λ and p = `predictor_scale`, every method computes
//!
//! ```text
//! w = x + θ(x − xₙ₋₁)        y = P_C(w − pλ F(w))        T = {v : ⟨w − pλ F(w) − y, v − y⟩ ≤ 0}
//! ```
//!
//! An [`Inertia`] rule gives θ, a [`StepRule`] gives λ, a [`Corrector`] turns y into z, and an [`Outer`] rule
//! turns z into x⁺. The point that is judged and reported is y, which lies in the set.

mod catalogue;
mod defaults;
mod iteration;
mod method;
mod parameters;
mod proximal;
mod ranges;
mod rules;
mod sources;

pub use method::Method;
pub use parameters::Parameter;
pub use rules::{Corrector, Inertia, Outer, Point, StepRule};

use super::Problem;
use super::driver::Driver;
use super::run::Ending;
use crate::error::Result;

pub(super) fn solve(
    method: &Method,
    problem: &mut dyn Problem,
    start: &[f64],
    driver: &mut Driver<'_>,
) -> Result<Ending> {
    let previous = driver.budget.settings.previous.as_deref().unwrap_or(start);
    let mut iteration = iteration::Extragradient::new(method, problem, start, previous, &mut driver.answer.run)?;
    let ending = driver.run(&mut iteration);
    driver.answer.iterate = Some(iteration.into_iterate());
    Ok(ending)
}
