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
}

/// One slope of an explicit scheme. It is taken a share `along` the step, in the direction of the slope before it.
struct Slope {
    along: f64,
    weight: f64,
}

const EULER: [Slope; 1] = [Slope { along: 0.0, weight: 1.0 }];
const RK4: [Slope; 4] = [
    Slope { along: 0.0, weight: 1.0 / 6.0 },
    Slope { along: 0.5, weight: 1.0 / 3.0 },
    Slope { along: 0.5, weight: 1.0 / 3.0 },
    Slope { along: 1.0, weight: 1.0 / 6.0 },
];

impl Scheme {
    pub(super) fn order(self) -> f64 {
        match self {
            Self::Euler => 1.0,
            Self::Rk4 => 4.0,
        }
    }

    /// The integral of each rate over a step of some `length` from `state`.
    ///
    /// `rates` takes a state and a share of the step. It gives the rate of each state, then any other integrands.
    pub(super) fn integrals<'g>(
        self,
        state: &[Expr<'g>],
        length: Expr<'g>,
        rates: impl Fn(&[Expr<'g>], f64) -> Vec<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let slopes: &[Slope] = match self {
            Self::Euler => &EULER,
            Self::Rk4 => &RK4,
        };
        let zero = length.graph.constant(0.0);
        let mut last = vec![zero; state.len()];
        let mut means = Vec::new();
        for &Slope { along, weight } in slopes {
            let inner: Vec<Expr> = state.iter().zip(&last).map(|(&x, &slope)| x + along * length * slope).collect();
            last = rates(&inner, along);
            means.resize(last.len(), zero);
            for (mean, &slope) in means.iter_mut().zip(&last) {
                *mean = *mean + weight * slope;
            }
        }
        means.into_iter().map(|mean| length * mean).collect()
    }
}
