//! One step of the dynamics, with the controls held constant.

use serde::{Deserialize, Serialize};

use crate::expr::Expr;

/// The rule that carries the state over one step, with the controls held constant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scheme {
    /// Explicit Euler, of order 1, as in the papers.
    Euler,
    /// The classical Runge–Kutta method, of order 4.
    #[default]
    Rk4,
    /// Radau IIA with three stages, of order 5. It is implicit, for stiff models and for algebraic unknowns.
    Radau,
}

/// One slope of a scheme, which is taken a share `along` the step. An explicit scheme gets there in the direction of
/// the slope before it.
pub(super) struct Slope {
    pub along: f64,
    pub weight: f64,
}

const EULER: [Slope; 1] = [Slope { along: 0.0, weight: 1.0 }];
const RK4: [Slope; 4] = [
    Slope { along: 0.0, weight: 1.0 / 6.0 },
    Slope { along: 0.5, weight: 1.0 / 3.0 },
    Slope { along: 0.5, weight: 1.0 / 3.0 },
    Slope { along: 1.0, weight: 1.0 / 6.0 },
];

/// √6.
const ROOT: f64 = 2.449_489_742_783_178;
const RADAU: [Slope; 3] = [
    Slope { along: (4.0 - ROOT) / 10.0, weight: (16.0 - ROOT) / 36.0 },
    Slope { along: (4.0 + ROOT) / 10.0, weight: (16.0 + ROOT) / 36.0 },
    Slope { along: 1.0, weight: 1.0 / 9.0 },
];
/// The inverse of its Butcher matrix: the slopes of the cubic that rises by given amounts up to the three stages.
pub(super) const RADAU_INVERSE: [[f64; 3]; 3] = [
    [2.0 + ROOT / 2.0, -1.2 + 29.0 * ROOT / 30.0, 0.4 - 4.0 * ROOT / 15.0],
    [-1.2 - 29.0 * ROOT / 30.0, 2.0 - ROOT / 2.0, 0.4 + 4.0 * ROOT / 15.0],
    [-1.0 + 8.0 * ROOT / 3.0, -1.0 - 8.0 * ROOT / 3.0, 5.0],
];

impl Scheme {
    pub(super) fn order(self) -> f64 {
        match self {
            Self::Euler => 1.0,
            Self::Rk4 => 4.0,
            Self::Radau => 5.0,
        }
    }

    pub(super) fn slopes(self) -> &'static [Slope] {
        match self {
            Self::Euler => &EULER,
            Self::Rk4 => &RK4,
            Self::Radau => &RADAU,
        }
    }

    /// The mean of each rate over an explicit step of some `length` from `state`.
    ///
    /// `rates` takes a state and a share of the step. It gives the rate of each state, then any other integrands.
    pub(super) fn means<'g>(
        self,
        state: &[Expr<'g>],
        length: Expr<'g>,
        rates: impl Fn(&[Expr<'g>], f64) -> Vec<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let zero = length.graph.constant(0.0);
        let mut last = vec![zero; state.len()];
        let mut means = Vec::new();
        for &Slope { along, weight } in self.slopes() {
            let inner: Vec<Expr> = state.iter().zip(&last).map(|(&x, &slope)| x + along * length * slope).collect();
            last = rates(&inner, along);
            means.resize(last.len(), zero);
            for (mean, &slope) in means.iter_mut().zip(&last) {
                *mean = *mean + weight * slope;
            }
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use super::{RADAU, RADAU_INVERSE};

    #[test]
    fn radau_differentiates_cubics_and_integrates_quartics() {
        for power in 1..=3 {
            for (row, rk_stage) in RADAU_INVERSE.iter().zip(&RADAU) {
                let slope: f64 =
                    row.iter().zip(&RADAU).map(|(entry, rk_stage)| entry * rk_stage.along.powi(power)).sum();
                assert!((slope - f64::from(power) * rk_stage.along.powi(power - 1)).abs() < 1e-14);
            }
        }
        for power in 0..=4 {
            let integral: f64 = RADAU.iter().map(|rk_stage| rk_stage.weight * rk_stage.along.powi(power)).sum();
            assert!((integral - 1.0 / f64::from(power + 1)).abs() < 1e-15);
        }
    }
}
