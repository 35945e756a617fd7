//! What is read off a trajectory: the algebraic unknowns, the definitions, the fitted quantities, and where it leaves
//! a table.

use super::algebraic::first_state;
use super::continuous::{PhaseFunctions, algebraic_states};
use super::functions::Inputs;
use super::node_values::{NodeValues, Stop, state_at};
use super::plant::Plant;
use crate::control::model::{Place, Statement};
use crate::control::shooting::Layout;
use crate::control::trajectory::{Series, Trajectory};
use crate::expr::Reading;
use crate::linalg::norm_max;
use crate::warning::Warning;

/// An input may pass the end of a table, or the initial state a bound, by this share of its size unremarked.
const OVERHANG: f64 = 1e-6;

#[derive(Default)]
pub struct Outputs {
    /// NaN in a phase that does not define them.
    pub definitions: Series,
    pub algebraic: Series,
    /// For each measurement, the model's value at each node.
    pub fitted: Vec<Vec<f64>>,
    /// For each node of the schedule that the mesh has, its place there.
    pub places: Vec<usize>,
    pub warnings: Vec<Warning>,
}

impl Outputs {
    pub fn new(plant: &mut Plant<'_>, layout: &Layout, trajectory: &Trajectory, statement: &Statement) -> Self {
        let measurements = &statement.measurements;
        let node_values = NodeValues { plain: plant.plain, staged: plant.staged, layout, trajectory };
        let time = &trajectory.time;
        let mut outputs = Self { fitted: vec![Vec::new(); measurements.len()], ..Self::default() };
        outputs.places.resize(statement.schedule.as_ref().map_or(0, |schedule| schedule.times.len()), 0);
        outputs.warnings.extend(initial_violation(plant, node_values));
        let mut inputs = node_values.inputs();
        // For each definition of the present phase, its place among all of them.
        let mut places = Vec::new();
        let algebraic: Vec<usize> = algebraic_states(node_values.plain).collect();
        outputs.algebraic.0.extend(algebraic.iter().map(|&i| (node_values.plain.states[i].name.clone(), Vec::new())));
        let first_node = layout.mesh.experiments(node_values.staged).next().map_or(0, |nodes| nodes.start);
        for stop in node_values.stops() {
            if let Some((marked, true)) = node_values.on_schedule(stop.phase, stop.node) {
                outputs.places[marked] = stop.node;
            }
            let definitions = &node_values.plain.phases[stop.phase].definitions;
            let has_outputs = !plant.continuous.phases[stop.phase].uses_algebraic.is_empty();
            if algebraic.is_empty() && !has_outputs {
                continue;
            }
            let state = if stop.is_first {
                first_state(plant, node_values, stop)
            } else {
                state_at(&trajectory.states, stop.node)
            };
            for (values, &i) in outputs.algebraic.0.values_mut().zip(&algebraic) {
                values.push(state[i]);
            }
            if stop.is_first {
                places.clear();
                for definition in definitions {
                    let entry = outputs.definitions.0.entry(definition.name.clone());
                    places.push(entry.index());
                    entry.or_insert_with(|| vec![f64::NAN; time.len()]);
                }
            }
            let functions = &mut plant.continuous.phases[stop.phase];
            let values = values_at(functions, node_values, stop, &state, &mut inputs);
            let (defined, rest) = values.split_at(places.len());
            let (measured, read) = rest.split_at(measurements.len());
            for (&place, &value) in places.iter().zip(defined) {
                outputs.definitions.0[place][stop.node] = value;
            }
            for (fitted, &value) in outputs.fitted.iter_mut().zip(measured) {
                fitted.push(value);
            }
            let is_idle = stop.node < first_node;
            for (reading, &input) in functions.readings.iter().zip(read).filter(|_| !is_idle) {
                outputs.check_reading(reading, plant.graph.covered(reading), input, || {
                    statement.own_time(time[stop.node]).0
                });
            }
        }
        outputs
    }

    /// Warns if a table is read outside its range, once for each table.
    fn check_reading(&mut self, reading: &Reading, (low, high): (f64, f64), input: f64, time: impl Fn() -> f64) {
        let is_outside = (low - input).max(input - high) > OVERHANG * (high - low);
        let is_known =
            |known: &Warning| matches!(known, Warning::OutsideTable { table, .. } if *table == reading.table);
        if is_outside && !self.warnings.iter().any(is_known) {
            let table = reading.table.clone();
            self.warnings.push(Warning::OutsideTable { table, input, time: time(), covered: (low, high) });
        }
    }
}

/// The first constraint on the states alone that the initial state breaks. No control can mend that, so the solve
/// imposes it from the next node on.
fn initial_violation(plant: &mut Plant<'_>, node_values: NodeValues<'_>) -> Option<Warning> {
    let rows = &node_values.staged.rows[node_values.staged.rows_of(0)];
    rows.iter().find(|row| row.constraint.place == Place::Node)?;
    let state = first_state(plant, node_values, node_values.stops().next()?);
    let nudge = |(k, (x, path)): (usize, (&f64, &Vec<f64>))| x + OVERHANG * norm_max(path) * (k as f64).cos();
    let nudged = state.iter().zip(node_values.trajectory.states.0.values()).enumerate().map(nudge).collect();
    let conditions = &mut plant.continuous.phases[0].conditions;
    let [values, nearby] = [state, nudged].map(|state| conditions.at(&state, 0.0, &node_values.inputs()).to_vec());
    rows.iter().zip(values).zip(nearby).find_map(|((row, value), nearby)| {
        let miss = row.constraint.violation(value);
        (row.constraint.place == Place::Node && row.constraint.slack.is_none() && miss > (value - nearby).abs())
            .then(|| Warning::InitialViolation { name: row.constraint.name.clone(), miss })
    })
}

/// Each output is read under the controls of the stop's own step. But the algebraic unknowns belong to the step that
/// arrives, so an output that uses them is read under the controls of that.
fn values_at(
    functions: &mut PhaseFunctions,
    node_values: NodeValues<'_>,
    stop: Stop,
    state: &[f64],
    inputs: &mut Inputs,
) -> Vec<f64> {
    let time = node_values.trajectory.time[stop.node];
    node_values.steer(inputs, stop);
    inputs.node = node_values.on_schedule(stop.phase, stop.node).map_or(0, |(node, _)| node);
    let mut values = functions.outputs.at(state, time, inputs).to_vec();
    if !stop.is_first && functions.uses_algebraic.contains(&true) {
        node_values.steer(inputs, stop.arriving());
        let arriving = functions.outputs.at(state, time, inputs);
        for (k, value) in values.iter_mut().enumerate().filter(|(k, _)| functions.uses_algebraic[*k]) {
            *value = arriving[k];
        }
    }
    values
}
