//! The answer to a control problem, and its translation from and to the lifted vector.

use std::ops::Index;

use indexmap::IndexMap;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::discrete::Discrete;
use super::layout::{CONTROLS, COSTATES, HORIZON, PATH, STATES, TERMINAL};
use super::statement::{Statement, Variable};
use crate::engine::Run;
use crate::error::{Error, Result};
use crate::linalg::{all_finite, norm_max};

/// Named lists of numbers, in the model's order. Indexing by a name that is absent panics.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Series(pub(super) IndexMap<String, Vec<f64>>);

impl Series {
    /// The list of this name.
    pub fn get(&self, name: &str) -> Option<&[f64]> {
        self.0.get(name).map(Vec::as_slice)
    }

    /// Each name with its list.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &[f64])> {
        self.0.iter().map(|(name, values)| (name.as_str(), values.as_slice()))
    }

    /// One row for each name, as far as the shortest list reaches.
    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.0.len(), self.0.values().map(Vec::len).min().unwrap_or(0), |i, k| self.0[i][k])
    }
}

impl Index<&str> for Series {
    type Output = [f64];

    fn index(&self, name: &str) -> &[f64] {
        self.get(name).unwrap_or_else(|| panic!("nothing is named `{name}`"))
    }
}

/// The optimal control on the grid, with the evidence for it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve went.
    #[serde(flatten)]
    pub run: Run,
    /// The objective of the discretised problem, in the user's sign.
    pub objective: f64,
    /// The final time T.
    pub final_time: f64,
    /// The worst violation of a constraint at a node, in that constraint's units.
    pub violation: f64,
    /// The same controls through an adaptive integrator, unless that failed or was cut short.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replay: Option<Replay>,
    /// The optimum of the continuous problem, if the controls are bang-bang.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refined: Option<Refined>,
    /// The N + 1 nodes.
    pub time: Vec<f64>,
    /// N + 1 values each.
    pub states: Series,
    /// N values each, held from one node to the next.
    pub controls: Series,
    /// N + 1 values each: the derivative of the optimal objective, in the user's sign, with respect to the state.
    pub costates: Series,
    /// What relaxing each constraint by one unit gains: N rates in time for a path constraint, else one value.
    pub multipliers: Series,
    /// For the states, then the controls.
    #[serde(skip)]
    pub(crate) labels: Vec<Label>,
}

/// What the controls do to the continuous system.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Replay {
    /// In the user's sign.
    pub objective: f64,
    /// The largest distance of a state from its value on the grid.
    pub max_state_error: f64,
    /// The worst violation of a constraint, between the nodes too.
    pub violation: f64,
    /// The largest of the three disagreements with the grid, each relative to the size of its quantity.
    pub relative_error: f64,
}

/// A bang-bang control with switching times that are optimal for the continuous problem.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Refined {
    /// In the user's sign.
    pub objective: f64,
    /// The final time T.
    pub final_time: f64,
    /// The times at which each control changes from one bound to the other.
    pub switches: Series,
}

/// What a plot shows of a variable besides its values.
#[derive(Clone, Debug)]
pub(crate) struct Label {
    pub unit: Option<String>,
    pub bounds: [f64; 2],
}

/// A point in the user's units, on any grid: the part of a solution that a warm start needs.
#[derive(Clone, Deserialize)]
pub(crate) struct Trajectory {
    pub(super) final_time: f64,
    pub(super) states: Series,
    pub(super) controls: Series,
    #[serde(default)]
    pub(super) costates: Series,
    #[serde(default)]
    pub(super) multipliers: Series,
}

impl Trajectory {
    pub(super) fn of(solution: &Solution) -> Self {
        let [states, controls, costates, multipliers] =
            [&solution.states, &solution.controls, &solution.costates, &solution.multipliers].map(Series::clone);
        Self { final_time: solution.final_time, states, controls, costates, multipliers }
    }

    pub(super) fn check_fits(&self, statement: &Statement) -> Result<()> {
        for (kind, series, variables) in
            [("state", &self.states, &statement.states), ("control", &self.controls, &statement.controls)]
        {
            let unusable = |variable: &&Variable| {
                series.get(&variable.name).is_none_or(|values| values.is_empty() || !all_finite(values))
            };
            if let Some(variable) = variables.iter().find(unusable) {
                return Err(Error::invalid(format!("the warm start has no values for the {kind} `{}`", variable.name)));
            }
        }
        Ok(())
    }
}

/// One named list's place in the lifted vector.
pub(super) struct Column<'a> {
    pub name: &'a str,
    pub indices: std::iter::StepBy<std::ops::Range<usize>>,
    /// What turns its lifted values into the user's units.
    pub unit: f64,
}

impl Discrete {
    pub fn columns(&self, part: usize, final_time: f64) -> Vec<Column<'_>> {
        let (Self { statement, scales, layout, .. }, range) = (self, self.layout.range(part));
        let states = statement.states.iter().map(|state| &state.name).zip(&scales.states);
        let rows = statement.constraints.iter().map(|constraint| &constraint.name).zip(&scales.constraints);
        let named: Vec<(&String, f64)> = match part {
            STATES => states.map(|(name, &scale)| (name, scale)).collect(),
            CONTROLS => {
                statement.controls.iter().map(|control| &control.name).zip(scales.controls.iter().copied()).collect()
            }
            COSTATES => states.map(|(name, scale)| (name, statement.sign() * scales.objective / scale)).collect(),
            PATH => {
                rows.take(layout.path).map(|(name, scale)| (name, scales.objective / (scale * final_time))).collect()
            }
            _ => rows.skip(layout.path).map(|(name, scale)| (name, scales.objective / scale)).collect(),
        };
        let indices = |k: usize| (range.start + k..range.end).step_by(named.len());
        named.iter().enumerate().map(|(k, &(name, unit))| Column { name, indices: indices(k), unit }).collect()
    }

    /// `x` in the user's units. The last evaluation must have been there.
    pub fn trajectory(&self, x: &[f64]) -> Trajectory {
        let final_time = self.final_time(x);
        let series = |parts: &[usize]| {
            let columns = parts.iter().flat_map(|&part| self.columns(part, final_time));
            Series(
                columns
                    .map(|column| (column.name.to_owned(), column.indices.map(|k| x[k] * column.unit).collect()))
                    .collect(),
            )
        };
        let mut costates = series(&[COSTATES]);
        for ((values, column), first) in
            costates.0.values_mut().zip(self.columns(COSTATES, final_time)).zip(&self.first_costate)
        {
            values.insert(0, first / self.scales.steps * column.unit);
        }
        Trajectory {
            final_time,
            states: series(&[STATES]),
            controls: series(&[CONTROLS]),
            costates,
            multipliers: series(&[PATH, TERMINAL]),
        }
    }

    /// Writes `parts` of `x` from a trajectory, interpolated in the share of the horizon that has passed.
    pub fn interpolate(&self, from: &Trajectory, parts: &[usize], x: &mut [f64]) {
        let final_time = if from.final_time > 0.0 { from.final_time } else { self.horizon.guess };
        let final_time = final_time.clamp(self.horizon.min, self.horizon.max);
        x[self.layout.range(HORIZON)].fill(final_time / self.scales.horizon);
        let steps = self.layout.steps as f64;
        for &part in parts {
            let series = match part {
                STATES => &from.states,
                CONTROLS => &from.controls,
                COSTATES => &from.costates,
                _ => &from.multipliers,
            };
            for column in self.columns(part, final_time) {
                let values =
                    series.get(column.name).filter(|values| !values.is_empty() && all_finite(values)).unwrap_or(&[0.0]);
                let (last, size) = (values.len() - 1, norm_max(values));
                for (k, index) in column.indices.enumerate() {
                    let position = match part {
                        STATES => k as f64 / steps * last as f64,
                        COSTATES => (k + 1) as f64 / steps * last as f64,
                        _ => ((k as f64 + 0.5) / steps * values.len() as f64 - 0.5).max(0.0),
                    };
                    let below = (position as usize).min(last);
                    let (along, rise) = (position - below as f64, values[last.min(below + 1)] - values[below]);
                    // Halfway across a switch, or a full turn of an angle, lies a value that is no good.
                    let along =
                        if part == CONTROLS && rise.abs() > 0.2 * size { f64::from(along > 0.5) } else { along };
                    x[index] = (values[below] + along * rise) / column.unit;
                }
            }
        }
    }
}
