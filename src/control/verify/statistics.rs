//! The standard errors of a fit: the square roots of the diagonal of s²(JᵀWJ)⁻¹.
//!
//! J holds the derivatives of the fitted values in the variables and the free initial values, with the controls held.
//! s² is the misfit over the number of samples less the number of those unknowns.

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector};

use super::outputs::Outputs;
use super::plant::Plant;
use crate::control::compile::{Kernels, Transcription};
use crate::control::lower::node_at;
use crate::control::model::Measurement;
use crate::control::shooting::{Frame, Layout};
use crate::control::strategy::Found;
use crate::control::trajectory::Trajectory;
use crate::warning::Warning;

/// The difference step, as a share of each unknown's scale.
const STEP: f64 = 1e-5;
/// A direction whose singular value is below this share of the largest changes the fit by no more than J's own error.
const FLAT: f64 = 1e-7;
/// An unknown with more than this share in such a direction is not determined.
const INVOLVED: f64 = 1e-3;
/// The columns are scaled to one length, but one below this share of the longest is not magnified any further.
const SHORTEST_COLUMN: f64 = 1e-3;
/// Each unknown costs two simulations, and the decomposition grows with their cube.
const MAX_UNKNOWNS: usize = 300;

/// By name, with a warning that names any unknowns that the data do not determine.
pub fn standard_errors(
    plant: &mut Plant<'_>,
    kernels: &mut Kernels,
    found: &Found,
    measurements: &[Measurement],
) -> (IndexMap<String, f64>, Option<Warning>) {
    let staged = plant.staged;
    let unknowns: Vec<usize> =
        staged.variables().filter(|&k| staged.unknowns[k].min < staged.unknowns[k].max).collect();
    if unknowns.is_empty() {
        return (IndexMap::new(), None);
    }
    if unknowns.len() > MAX_UNKNOWNS {
        return (IndexMap::new(), Some(Warning::NoStandardErrors { unknowns: unknowns.len(), most: MAX_UNKNOWNS }));
    }
    let frame = Frame::new(staged, found.layout.mesh.clone(), found.scales.clone());
    let point = found.trajectory.to_point(staged, frame, &kernels.given.initial);
    let mut errors_after = |unknown: usize, step: f64| {
        let mut moved = point.clone();
        moved.x[moved.frame.layout.unknowns[unknown].first] += step;
        Transcription::new(kernels, &moved.frame).roll_out(&mut moved.x);
        let trajectory = Trajectory::of(staged, &moved);
        weighted_errors(plant, &found.layout, &trajectory, measurements)
    };
    let column = |&unknown: &usize| {
        let (lower, upper) = point.frame.bounds(staged, unknown);
        let value = point.x[point.frame.layout.unknowns[unknown].first];
        let up = STEP.min(upper - value);
        let down = STEP.min(value - lower);
        (errors_after(unknown, up) - errors_after(unknown, -down)) / (up + down)
    };
    let jacobian = DMatrix::from_columns(&unknowns.iter().map(column).collect::<Vec<_>>());
    let errors = weighted_errors(plant, &found.layout, &found.trajectory, measurements);

    let mut determined = IndexMap::new();
    let mut undetermined = Vec::new();
    for (&unknown, spread) in unknowns.iter().zip(spreads(jacobian, errors.norm_squared())) {
        let name = staged.unknowns[unknown].name.clone();
        if let Some(spread) = spread {
            determined.insert(name, spread * found.scales.unknowns[unknown].unit);
        } else {
            undetermined.push(name);
        }
    }
    (determined, (!undetermined.is_empty()).then_some(Warning::Undetermined { names: undetermined }))
}

fn weighted_errors(
    plant: &mut Plant<'_>,
    layout: &Layout,
    trajectory: &Trajectory,
    measurements: &[Measurement],
) -> DVector<f64> {
    let outputs = Outputs::new(plant, layout, trajectory, measurements);
    let mut errors = Vec::new();
    for (measurement, fitted) in measurements.iter().zip(&outputs.fitted).filter(|(one, _)| one.weight > 0.0) {
        let error = |(time, sample): (f64, f64)| fitted[node_at(&trajectory.time, time)] - sample;
        errors.extend(measurement.points().map(|point| measurement.weight.sqrt() * error(point)));
    }
    DVector::from_vec(errors)
}

/// The standard error that goes with each column, unless it is not determined.
fn spreads(mut jacobian: DMatrix<f64>, misfit: f64) -> Vec<Option<f64>> {
    let (samples, count) = jacobian.shape();
    if samples <= count || !jacobian.iter().all(|entry| entry.is_finite()) {
        return vec![None; count];
    }
    let longest = jacobian.column_iter().map(|column| column.norm()).fold(f64::MIN_POSITIVE, f64::max);
    let lengths: Vec<f64> = jacobian.column_iter().map(|column| column.norm().max(SHORTEST_COLUMN * longest)).collect();
    for (mut column, length) in jacobian.column_iter_mut().zip(&lengths) {
        column /= *length;
    }
    let decomposition = jacobian.svd(false, true);
    let values = &decomposition.singular_values;
    let directions = decomposition.v_t.as_ref().expect("it was asked for");
    let (firm, flat): (Vec<usize>, Vec<usize>) = (0..count).partition(|&k| values[k] > FLAT * values.max());
    let variance = misfit / (samples - firm.len()) as f64;
    let of_column = |j: usize| {
        let spread: f64 = firm.iter().map(|&k| (directions[(k, j)] / values[k]).powi(2)).sum();
        flat.iter().all(|&k| directions[(k, j)].abs() <= INVOLVED).then(|| (variance * spread).sqrt() / lengths[j])
    };
    (0..count).map(of_column).collect()
}
