//! A point in the user's units, on any grid, and its translation from and to a full-space vector.

use std::borrow::Cow;
use std::ops::{Index, Range};

use indexmap::IndexMap;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::lower::{Role, Staged};
use super::model::{Place, Purpose, Schedule, Statement};
use super::shooting::{Column, Frame, Point};
use crate::error::{Error, Result};
use crate::linalg::{all_finite, zeros};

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

    /// Whether it has no names.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// One row for each name, as far as the shortest list reaches.
    pub fn to_matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.0.len(), self.0.values().map(Vec::len).min().unwrap_or(0), |i, k| self.0[i][k])
    }

    pub(super) fn of_unknowns(staged: &Staged, frame: &Frame, x: &[f64], unknowns: Range<usize>) -> Self {
        Self(unknowns.map(|k| (staged.unknowns[k].name.clone(), frame.unscaled(staged, k, x))).collect())
    }

    /// The same stretch of each list.
    pub(super) fn part(&self, range: Range<usize>) -> Self {
        Self(self.0.iter().map(|(name, values)| (name.clone(), values[range.clone()].to_vec())).collect())
    }

    /// The list of this name, if it has `count` finite values.
    fn usable(&self, name: &str, count: usize) -> Option<&[f64]> {
        self.get(name).filter(|values| values.len() == count && all_finite(values))
    }
}

impl Index<&str> for Series {
    type Output = [f64];

    fn index(&self, name: &str) -> &[f64] {
        self.get(name).unwrap_or_else(|| panic!("nothing is named `{name}`"))
    }
}

/// The part of a solution that a warm start needs.
#[derive(Clone, Deserialize)]
pub(crate) struct Trajectory {
    pub(super) final_time: f64,
    /// The time between two phases stands twice.
    #[serde(default)]
    pub(super) time: Vec<f64>,
    pub(super) states: Series,
    pub(super) controls: Series,
    #[serde(default)]
    pub(super) variables: IndexMap<String, f64>,
    #[serde(default)]
    pub(super) costates: Series,
    #[serde(default)]
    pub(super) multipliers: Series,
    /// Of a result. Within a solve they lie one after another on the clock of `time`.
    #[serde(default)]
    pub(super) experiments: Vec<SavedExperiment>,
}

#[derive(Clone, Deserialize)]
pub(super) struct SavedExperiment {
    pub name: String,
    pub time: Vec<f64>,
    pub states: Series,
    pub variables: IndexMap<String, f64>,
}

/// Where in time the values of a list stand.
#[derive(Clone, Copy, PartialEq)]
enum Timing {
    Nodes,
    Steps,
    /// On the steps, and halfway across a jump lies a value that is no good: a switch, or a full turn of an angle.
    StepsWithJumps,
}

/// One phase on an old mesh and on a new one.
struct Transfer {
    old_nodes: Range<usize>,
    /// Where each new node lies among the phase's old ones, in the share of the phase that has passed.
    positions: Vec<f64>,
}

impl Trajectory {
    pub(super) fn of(staged: &Staged, Point { frame, x }: &Point) -> Self {
        let time = frame.times(staged, x);
        let states = staged.unknowns[staged.states.clone()].iter().zip(&frame.layout.costates).enumerate();
        let costates = states.map(|(i, (state, &column))| {
            let unit = staged.sign * frame.costate_unit(staged, i);
            (state.name.clone(), column.values(x).map(|value| value * unit).collect())
        });
        let mut multipliers = IndexMap::new();
        for phase in 0..staged.durations.len() {
            for row in staged.rows_of(phase) {
                let values = frame.layout.rows[row].values(x).zip(multiplier_units(staged, frame, phase, row, &time));
                multipliers
                    .insert(staged.rows[row].constraint.name.clone(), values.map(|(y, unit)| y * unit).collect());
            }
        }
        let variables = staged.variables().filter(|&k| staged.unknowns[k].role == Role::Variable);
        Self {
            final_time: frame.final_time(staged, x),
            time,
            states: Series::of_unknowns(staged, frame, x, staged.states.clone()),
            controls: Series::of_unknowns(staged, frame, x, staged.controls.clone()),
            variables: variables.map(|k| (staged.unknowns[k].name.clone(), frame.unscaled(staged, k, x)[0])).collect(),
            costates: Series(costates.collect()),
            multipliers: Series(multipliers),
            experiments: Vec::new(),
        }
    }

    /// The nodes of each phase.
    pub(super) fn phases(&self) -> Vec<Range<usize>> {
        let mut end = 0;
        let next = |nodes: &[f64]| {
            end += nodes.len();
            end - nodes.len()..end
        };
        self.time.chunk_by(|earlier, later| earlier < later).map(next).collect()
    }

    /// The value of a variable or of a free initial state, if it is known.
    pub(super) fn shared(&self, staged: &Staged, unknown: usize) -> Option<f64> {
        match staged.unknowns[unknown].role {
            Role::Initial(state) => {
                self.states.get(&staged.unknowns[staged.states.start + state].name)?.first().copied()
            }
            _ => self.variables.get(&staged.unknowns[unknown].name).copied(),
        }
    }

    /// Gives equal steps to a trajectory that was saved without its times.
    pub(crate) fn with_times(mut self) -> Self {
        if self.time.is_empty()
            && let Some(values) = self.states.0.values().next()
        {
            self.time =
                (0..values.len()).map(|node| node as f64 / (values.len() - 1) as f64 * self.final_time).collect();
        }
        self
    }

    /// The experiments of a result, one after another on the `schedule`.
    fn joined(&self, statement: &Statement, schedule: &Schedule) -> Result<Self> {
        let by_name: IndexMap<_, _> = self.experiments.iter().map(|one| (&one.name, one)).collect();
        let time = schedule.nodes[0].clone();
        let stated = statement.states.iter().filter(|state| state.purpose == Purpose::Stated);
        let mut states = IndexMap::<_, _>::from_iter(stated.map(|state| (state.name.clone(), vec![0.0; time.len()])));
        let mut controls = IndexMap::<_, _>::from_iter(
            statement.controls.iter().map(|own| (own.name.clone(), vec![0.0; time.len() - 1])),
        );
        for (experiment, span) in statement.experiments.iter().zip(&schedule.spans) {
            let lacks = |name: &str| {
                Error::invalid(format!(
                    "the warm start has no values for `{name}` in the experiment `{}`",
                    experiment.name
                ))
            };
            let saved =
                by_name.get(&experiment.name).filter(|saved| saved.time.len() > 1).ok_or_else(|| lacks("time"))?;
            let state = |name: &str| saved.states.usable(name, saved.time.len()).ok_or_else(|| lacks(name));
            let transfer =
                Transfer { old_nodes: 0..0, positions: positions(&saved.time, &schedule.times[span.clone()]) };
            for (name, values) in &mut states {
                values.splice(span.clone(), transfer.resampled(state(name)?, Timing::Nodes));
            }
            for (own, values) in statement.controls.iter().zip(controls.values_mut()) {
                values[span.start - 1] = match own.purpose {
                    Purpose::Own(Some(k)) => state(&statement.states[k].name)?[0],
                    _ => *saved
                        .variables
                        .get(&own.name)
                        .or(self.variables.get(&own.name))
                        .ok_or_else(|| lacks(&own.name))?,
                };
            }
        }
        let (states, controls, none) = (Series(states), Series(controls), Series::default);
        let (final_time, variables) = (time[time.len() - 1], self.variables.clone());
        Ok(Self {
            final_time,
            time,
            states,
            controls,
            variables,
            costates: none(),
            multipliers: none(),
            experiments: Vec::new(),
        })
    }

    /// A result as the solve has it. Each control that is given at the nodes becomes a state and its slope again.
    pub(super) fn expanded(&self, statement: &Statement) -> Result<Cow<'_, Self>> {
        if let Some(schedule) = statement.schedule.as_ref().filter(|schedule| schedule.has_restarts) {
            return self.joined(statement, schedule).map(Cow::Owned);
        }
        let mut expanded = Cow::Borrowed(self);
        for slope in &statement.controls {
            let Purpose::Slope(state) = slope.purpose else { continue };
            let name = &statement.states[state].name;
            let Some(values) = self.controls.usable(name, self.time.len()) else { continue };
            let steps = values.windows(2).zip(self.time.windows(2)).filter(|(_, ends)| ends[0] < ends[1]);
            let slopes = steps.map(|(values, ends)| (values[1] - values[0]) / (ends[1] - ends[0]));
            expanded.to_mut().controls.0.insert(slope.name.clone(), slopes.collect());
            expanded.to_mut().states.0.insert(name.clone(), values.to_vec());
        }
        Ok(expanded)
    }

    pub(super) fn check_fits(&self, staged: &Staged) -> Result<()> {
        let (phases, wanted) = (self.phases(), staged.durations.len());
        if phases.len() != wanted || phases.iter().any(|nodes| nodes.len() < 2) {
            return Err(Error::invalid(format!("the warm start's `time` does not run through {wanted} phase(s)")));
        }
        for unknown in &staged.unknowns {
            let (kind, series, count) = match unknown.role {
                Role::State => ("state", &self.states, self.time.len()),
                Role::Control => ("control", &self.controls, self.time.len() - wanted),
                _ => continue,
            };
            if series.usable(&unknown.name, count).is_none() {
                return Err(Error::invalid(format!("the warm start has no values for the {kind} `{}`", unknown.name)));
            }
        }
        Ok(())
    }

    /// The same course in `frame`, interpolated in the share of each phase that has passed, from the `initial` values
    /// of those states that are given one. What it does not hold is zero, or a variable's guess.
    pub(super) fn to_point(&self, staged: &Staged, frame: Frame, initial: &[f64]) -> Point {
        let (layout, measures) = (&frame.layout, &frame.scales.unknowns);
        let mut x = zeros(layout.size());
        let phases = self.phases();
        for unknown in staged.shared.clone() {
            let phase = staged.phase_lasting(unknown);
            let duration = phase.map(|phase| self.time[phases[phase].end - 1] - self.time[phases[phase].start]);
            let value = duration.or_else(|| self.shared(staged, unknown)).unwrap_or(staged.unknowns[unknown].guess);
            frame.change(staged, unknown, &mut x, |_, _| measures[unknown].scaled(value));
        }
        let time = frame.times(staged, &x);
        for (phase, old_nodes) in phases.into_iter().enumerate() {
            let place = layout.runs[Staged::run_of(phase)];
            let positions = positions(&self.time[old_nodes.clone()], &time[place.first_node..][..=place.steps]);
            self.transfer(staged, &frame, phase, &Transfer { old_nodes, positions }, &time, &mut x);
        }
        for (unknown, &initial) in staged.states.clone().zip(initial) {
            if staged.is_given[unknown - staged.states.start] {
                x[layout.unknowns[unknown].first] = measures[unknown].scaled(initial);
            }
        }
        frame.clamp(staged, &mut x);
        Point { frame, x }
    }

    fn transfer(&self, staged: &Staged, frame: &Frame, phase: usize, transfer: &Transfer, time: &[f64], x: &mut [f64]) {
        let (layout, measures, old_nodes) = (&frame.layout, &frame.scales.unknowns, &transfer.old_nodes);
        let place = layout.runs[Staged::run_of(phase)];
        let mut write = |column: Column, first: usize, values: &mut dyn Iterator<Item = f64>| {
            for (k, value) in values.enumerate() {
                x[column.index(first + k)] = value;
            }
        };
        for (i, unknown) in staged.states.clone().enumerate() {
            let (name, unit) = (&staged.unknowns[unknown].name, staged.sign * frame.costate_unit(staged, i));
            let at_nodes = |series: &'_ Series| {
                let values = series.usable(name, self.time.len()).map(|values| &values[old_nodes.clone()]);
                Vec::from_iter(values.into_iter().flat_map(|values| transfer.resampled(values, Timing::Nodes)))
            };
            let states = &mut at_nodes(&self.states).into_iter().map(|value| measures[unknown].scaled(value));
            write(layout.unknowns[unknown], place.first_node, states);
            let costates = &mut at_nodes(&self.costates).into_iter().map(|value| value / unit);
            write(layout.costates[i], place.first_node, costates);
        }
        for unknown in staged.controls.clone() {
            // A result does not hold the slacks.
            let Some(values) = self.controls.get(&staged.unknowns[unknown].name) else { continue };
            let Some(values) = values.get(old_nodes.start - phase..old_nodes.end - phase - 1) else { continue };
            let controls = &mut transfer.resampled(values, Timing::StepsWithJumps).map(|u| measures[unknown].scaled(u));
            write(layout.unknowns[unknown], place.first_step, controls);
        }
        for row in staged.rows_of(phase) {
            let constraint = &staged.rows[row].constraint;
            let count = if constraint.place == Place::End { 1 } else { old_nodes.len() - 1 };
            if let Some(values) = self.multipliers.usable(&constraint.name, count) {
                let units = multiplier_units(staged, frame, phase, row, time);
                let multipliers = &mut transfer.resampled(values, Timing::Steps).zip(units).map(|(y, unit)| y / unit);
                write(layout.rows[row], 0, multipliers);
            }
        }
    }
}

/// One for each value of a row. A path constraint's multiplier is reported as a rate in time.
fn multiplier_units(
    staged: &Staged,
    frame: &Frame,
    phase: usize,
    row: usize,
    time: &[f64],
) -> impl Iterator<Item = f64> {
    let first = frame.layout.runs[Staged::run_of(phase)].first_node;
    let stages = frame.layout.stages();
    let unit = frame.multiplier_unit(row);
    let is_at_end = staged.rows[row].constraint.place == Place::End;
    let steps = time[first..].windows(2).take(frame.layout.rows[row].count);
    steps.map(move |ends| if is_at_end { unit } else { unit / (stages * (ends[1] - ends[0])) })
}

/// The difference between the greatest and the least of some values.
pub(super) fn range_of(values: &[f64]) -> f64 {
    let (low, high) = Column { first: 0, stride: 1, count: values.len() }.extremes(values);
    high - low
}

fn positions(old: &[f64], new: &[f64]) -> Vec<f64> {
    let last = old.len() - 1;
    let pace = (old[last] - old[0]) / (new[new.len() - 1] - new[0]);
    let mut below = 0;
    let position = |time: &f64| {
        let time = old[0] + pace * (time - new[0]);
        while below + 1 < last && old[below + 1] <= time {
            below += 1;
        }
        let position = below as f64 + (time - old[below]) / (old[below + 1] - old[below]);
        // On the same mesh every value is to stay exactly as it is.
        if (position - position.round()).abs() < 1e-7 { position.round() } else { position }
    };
    new.iter().map(position).collect()
}

impl Transfer {
    fn resampled(&self, values: &[f64], timing: Timing) -> impl Iterator<Item = f64> {
        let last = values.len() - 1;
        let jump = if timing == Timing::StepsWithJumps { 0.2 * range_of(values) } else { f64::INFINITY };
        let positions = &self.positions;
        (0..positions.len() - usize::from(timing != Timing::Nodes)).map(move |k| {
            let position =
                if timing == Timing::Nodes { positions[k] } else { positions[k].midpoint(positions[k + 1]) - 0.5 };
            let below = (position.max(0.0) as usize).min(last);
            let (from, to) = (values[below], values[last.min(below + 1)]);
            let along = position.max(0.0) - below as f64;
            if (to - from).abs() <= jump {
                from + along * (to - from)
            } else if along <= 0.5 {
                from
            } else {
                to
            }
        })
    }
}
