//! Optimal control: minimise φ(x(T), T) + ∫ L(x, u, t) dt subject to x′ = f(x, u, t), bounds and constraints.
//!
//! Describe the problem as a [`Model`], compile it once to a [`Problem`], and solve that as often as you like.
//!
//! ```
//! use extragrad::Settings;
//! use extragrad::control::{Grid, Horizon, Model};
//!
//! let model = Model::new();
//! let (position, velocity) = (model.state("position", 0.0), model.state("velocity", 0.0));
//! let thrust = model.control("thrust");
//! model.rate(position, velocity).target(position, 1.0);
//! model.rate(velocity, thrust).target(velocity, 0.0);
//! model.bounds(thrust, -1.0, 1.0).terminal_cost(model.final_time());
//!
//! let mut problem = model.compile(Horizon::free(0.1, 10.0, 1.0), Grid::default())?;
//! let solution = problem.solve(&Settings::default())?;
//! assert!((solution.final_time - 2.0).abs() < 1e-7);
//! # Ok::<(), extragrad::Error>(())
//! ```

mod angles;
mod certificate;
mod continuous;
mod diagnosis;
mod discrete;
mod grid;
mod layout;
mod lifted;
mod model;
mod problem;
mod reduced;
mod replay;
mod riccati;
mod scaling;
mod search;
mod solution;
mod stage;
mod start;
mod statement;
mod switching;
#[cfg(test)]
mod tests;

pub use crate::expr::Expr;
pub use grid::{Grid, Horizon, Scheme};
pub use model::Model;
pub use problem::Problem;
pub(crate) use solution::{Label, Trajectory};
pub use solution::{Refined, Replay, Series, Solution};
