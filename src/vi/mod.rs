//! Variational inequalities: find x in C with ⟨F(x), y − x⟩ ≥ 0 for every y in C, and perhaps S(x) = x as well.
//!
//! Equilibrium problems, with f(x, y) ≥ 0 in place of the inner product, are solved here too.
//!
//! ```
//! use extragrad::Settings;
//! use extragrad::vi::{Operator, Problem, Set};
//!
//! // Six drivers choose between a road that takes 10 + x minutes and one that takes 2x.
//! let delays = Operator::function(2, |x, out| out.copy_from_slice(&[10.0 + x[0], 2.0 * x[1]]));
//! let found = Problem::new(delays, Set::simplex(2, 6.0)?)?.solve(&Settings::default())?;
//! assert!((found.solution[0] - 2.0 / 3.0).abs() < 1e-6);
//! # Ok::<(), extragrad::Error>(())
//! ```

mod expressions;
mod interval;
mod newton;
mod operator;
mod optimality;
mod outline;
mod problem;
mod projected;
mod set;
mod solution;
mod solve;
mod statement;

pub use operator::Operator;
pub use problem::Problem;
pub use set::Set;
pub use solution::{Multipliers, Optimum, Solution};
