//! The half-space that the subgradient methods project onto in place of the set.

use crate::linalg::{add_scaled, dot, sum_over};

/// Projects `x` onto {v : ⟨normal, v − through⟩ ≤ 0}, which is the whole space if `normal` is zero.
pub(crate) fn project_half_space(normal: &[f64], through: &[f64], x: &mut [f64]) {
    let excess = sum_over([normal, through, x], |[normal, through, x]| normal * (x - through));
    let length = dot(normal, normal);
    if excess > 0.0 && length > 0.0 {
        add_scaled(x, -excess / length, normal);
    }
}
