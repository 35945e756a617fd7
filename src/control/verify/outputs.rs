//! What is read off a trajectory: the definitions, the fitted quantities, and where it leaves a table.

use super::course::{Course, state_at};
use super::simulation::Plant;
use crate::control::lifted::Layout;
use crate::control::model::Measurement;
use crate::control::trajectory::{Series, Trajectory};
use crate::warning::Warning;

/// An input may pass the end of a table by this share of its range unremarked.
const OVERHANG: f64 = 1e-6;

#[derive(Default)]
pub struct Outputs {
    /// NaN in a phase that does not define them.
    pub definitions: Series,
    pub algebraic: Series,
    /// For each measurement, the model's value at each node.
    pub fitted: Vec<Vec<f64>>,
    pub warnings: Vec<Warning>,
}

impl Outputs {
    pub fn new(plant: &mut Plant<'_>, layout: &Layout, trajectory: &Trajectory, measurements: &[Measurement]) -> Self {
        let course = Course { plain: plant.plain, staged: plant.staged, layout, trajectory };
        let time = &trajectory.time;
        let mut outputs = Self { fitted: vec![Vec::new(); measurements.len()], ..Self::default() };
        let mut inputs = course.inputs();
        // For each definition of the present phase, its place among all of them.
        let mut places = Vec::new();
        for stop in course.stops() {
            let (functions, definitions) =
                (&mut plant.continuous.phases[stop.phase], &plant.plain.phases[stop.phase].definitions);
            if definitions.is_empty() && measurements.is_empty() && functions.readings.is_empty() {
                continue;
            }
            if stop.is_first {
                places.clear();
                for definition in definitions {
                    let entry = outputs.definitions.0.entry(definition.name.clone());
                    places.push(entry.index());
                    entry.or_insert_with(|| vec![f64::NAN; time.len()]);
                }
            }
            course.steer(&mut inputs, stop);
            let values = functions.outputs.at(&state_at(&trajectory.states, stop.node), time[stop.node], &inputs);
            let (defined, rest) = values.split_at(places.len());
            let (measured, read) = rest.split_at(measurements.len());
            for (&place, &value) in places.iter().zip(defined) {
                outputs.definitions.0[place][stop.node] = value;
            }
            for (fitted, &value) in outputs.fitted.iter_mut().zip(measured) {
                fitted.push(value);
            }
            for (reading, &input) in functions.readings.iter().zip(read) {
                let (low, high) = reading.covered;
                let is_outside = (low - input).max(input - high) > OVERHANG * (high - low);
                let is_known =
                    |known: &Warning| matches!(known, Warning::OutsideTable { table, .. } if *table == reading.table);
                if is_outside && !outputs.warnings.iter().any(is_known) {
                    let (table, time) = (reading.table.clone(), time[stop.node]);
                    outputs.warnings.push(Warning::OutsideTable { table, input, time, covered: reading.covered });
                }
            }
        }
        outputs
    }
}
