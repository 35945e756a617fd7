//! The answer to an inequality.

use nalgebra::DVector;
use serde::Serialize;

use super::interval::Interval;
use super::outline::{Form, Outline};
use crate::engine::Run;
use crate::linalg::as_list;

/// The answer to a [`Problem`](super::Problem).
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve went.
    #[serde(flatten)]
    pub run: Run,
    /// The point that was judged. It lies in the set.
    #[serde(serialize_with = "as_list")]
    pub solution: DVector<f64>,
    /// The method's last xₙ, which may lie outside the set.
    #[serde(serialize_with = "as_list")]
    pub iterate: DVector<f64>,
    /// The prices of the set's constraints. Absent if the solve did not succeed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub multipliers: Option<Multipliers>,
    /// With several starts, each distinct solution in the order in which they were found.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub optima: Option<Vec<Optimum>>,
}

/// A solution that some of several starts led to.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Optimum {
    /// The point.
    #[serde(serialize_with = "as_list")]
    pub solution: DVector<f64>,
    /// The number of starts that led to it.
    pub count: usize,
}

/// The λ, ν and bounds' prices with F(x) + Aᵀλ + Eᵀν − `min` + `max` = 0, for inequalities A and equations E.
///
/// If F is the gradient of a cost, each is how much that cost falls when the constraint's right-hand side rises by one
/// unit, or `min` falls by one. The parts of a product follow each other in each list.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Multipliers {
    /// For each row of a polyhedron's `matrix`, and for the radius of a ball. None is negative.
    pub inequalities: Vec<f64>,
    /// For each row of a polyhedron's `equal_matrix`, and for the total of a simplex.
    pub equalities: Vec<f64>,
    /// For each unknown's lower bound. It is zero where that is not active.
    pub min: Vec<f64>,
    /// For each unknown's upper bound.
    pub max: Vec<f64>,
}

impl Multipliers {
    /// Adds a part of the set, given the multipliers of its rows at `x`, where F has `value`.
    pub(super) fn extend(&mut self, outline: &Outline, of_rows: &[f64], x: &[f64], value: &[f64]) {
        for (row, &multiplier) in outline.rows.iter().zip(of_rows) {
            match row.form {
                Form::Equal => self.equalities.push(multiplier),
                Form::AtMost | Form::Ball => self.inequalities.push(multiplier),
            }
        }
        let mut normal = vec![0.0; x.len()];
        outline.normal(x, of_rows, &mut normal, &mut vec![0.0; x.len()]);
        for (k, &Interval { min, max }) in outline.bounds.iter().enumerate() {
            let imbalance = value[k] + normal[k];
            self.min.push(if x[k] == min && imbalance > 0.0 { imbalance } else { 0.0 });
            self.max.push(if x[k] == max && imbalance < 0.0 { -imbalance } else { 0.0 });
        }
    }
}
