//! Over-relaxed coordinate descent on a Gram matrix, for a penalty without groups.
//!
//! J. Friedman, T. Hastie and R. Tibshirani, J. Stat. Softw. 33 (2010).

use crate::engine::driver::Budget;
use crate::engine::sets::Quadratic;
use crate::linalg::{Symmetric, add_scaled};

const RELAXATION: f64 = 1.4;
/// Columns that need more sweeps than this are better left to the active-set method.
const MAX_SWEEPS: usize = 300;

/// Sweeps until the moves have shrunk to `accuracy` times the first. False if it gives up.
pub(super) fn descend(gram: &Symmetric, part: &mut Quadratic, accuracy: f64, budget: &Budget<'_>) -> bool {
    let penalty = part.penalty();
    let Quadratic { x, gradient, set } = part;
    let mut goal = None;
    for _ in 0..MAX_SWEEPS {
        let mut squares = 0.0;
        for (j, x) in x.iter_mut().enumerate() {
            let column = gram.column(j);
            let step = RELAXATION / column[j];
            let moved = *x - step * gradient[j];
            let change = (set.reach(moved) - step * penalty * set.weight(j)).max(0.0).copysign(moved) - *x;
            if change != 0.0 && column[j] > 0.0 {
                *x += change;
                squares += column[j] * change * change;
                add_scaled(gradient, change, column);
            }
        }
        if squares <= *goal.get_or_insert(accuracy * accuracy * squares) || budget.is_spent() {
            return true;
        }
    }
    false
}
