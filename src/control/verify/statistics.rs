//! The standard errors and the correlations of a fit, from s²(JᵀWJ)⁻¹.
//!
//! J holds the derivatives of the fitted values in the variables and the free initial values, with the controls held.
//! `docs/mathematics.md` has s².

use indexmap::IndexMap;
use nalgebra::{DMatrix, DVector};

use super::covariance::Covariance;
use super::outputs::Outputs;
use super::plant::Plant;
use crate::control::compile::{Kernels, Transcription};
use crate::control::lower::Role;
use crate::control::model::{Loss, Observation, Statement};
use crate::control::shooting::{Frame, Point};
use crate::control::strategy::Found;
use crate::control::trajectory::Trajectory;
use crate::linalg::all_finite;
use crate::warning::Warning;

/// The difference step, as a share of each unknown's scale.
const STEP: f64 = 1e-5;
/// Each unknown costs two simulations, and the decomposition grows with their cube.
const MAX_UNKNOWNS: usize = 300;

type ByName<T> = IndexMap<String, T>;

/// What the data do not determine is left out, and the warning names it.
#[derive(Default)]
pub struct Statistics {
    pub errors: ByName<f64>,
    pub correlations: ByName<ByName<f64>>,
    /// The standard errors of what each experiment has for itself.
    pub own_errors: Vec<ByName<f64>>,
    pub warning: Option<Warning>,
}

/// The samples that count, each with the number of its quantity.
fn samples(statement: &Statement) -> impl Iterator<Item = (usize, &Observation)> {
    let all =
        statement.measurements.iter().enumerate().flat_map(|(k, one)| one.samples().map(move |sample| (k, sample)));
    all.filter(|(_, sample)| sample.weight > 0.0)
}

fn residuals(outputs: &Outputs, statement: &Statement) -> DVector<f64> {
    let schedule = statement.schedule.as_ref().expect("a fit has one");
    let residual = |(k, sample): (usize, &Observation)| {
        outputs.fitted[k][outputs.places[schedule.node_at(sample.experiment, sample.time)]] - sample.value
    };
    DVector::from_vec(samples(statement).map(residual).collect())
}

/// Huber's estimate of s², which under squares is the misfit over the degrees of freedom. `None` if no residual is
/// within its scale.
fn variance(statement: &Statement, residuals: &DVector<f64>, rank: usize) -> Option<f64> {
    let (mut squares, mut inliers) = (0.0, 0);
    for ((_, sample), residual) in samples(statement).zip(residuals) {
        let scale = if let Loss::Huber(scale) = sample.loss { scale } else { f64::INFINITY };
        squares += sample.weight * residual.clamp(-scale, scale).powi(2);
        inliers += usize::from(residual.abs() <= scale);
    }
    let count = residuals.len() as f64;
    let share = inliers as f64 / count;
    let correction = 1.0 + rank as f64 / count * (1.0 - share) / share;
    (inliers > rank).then(|| (correction / share).powi(2) * squares / (count - rank as f64))
}

impl Statistics {
    /// `outputs` are those of what was `found`.
    pub fn new(
        plant: &mut Plant<'_>,
        kernels: &mut Kernels,
        found: &Found,
        outputs: &Outputs,
        statement: &Statement,
    ) -> Self {
        let staged = plant.staged;
        let own = staged.controls.clone().filter(|&k| staged.unknowns[k].role == Role::Own);
        let unknowns = staged.variables().chain(own).filter(|&k| staged.unknowns[k].min < staged.unknowns[k].max);
        let unknowns = Vec::from_iter(unknowns);
        let omitted = |warning| Self { warning: Some(warning), ..Self::default() };
        if unknowns.is_empty() {
            return Self::default();
        } else if unknowns.len() > MAX_UNKNOWNS {
            return omitted(Warning::NoStandardErrors { unknowns: unknowns.len(), most: MAX_UNKNOWNS });
        } else if samples(statement).any(|(_, sample)| sample.loss == Loss::Absolute) {
            return omitted(Warning::NoCurvature { is_absolute: true });
        }
        let frame = Frame::new(staged, found.layout.mesh.clone(), found.scales.clone());
        let point = found.trajectory.to_point(staged, frame, &kernels.given.initial);
        let columns =
            Vec::from_iter(unknowns.iter().map(|&unknown| column(plant, kernels, &point, statement, unknown)));
        let (jacobian, residuals) = (DMatrix::from_columns(&columns), residuals(outputs, statement));

        let (shared, own) = unknowns.split_at(unknowns.partition_point(|k| staged.shared.contains(k)));
        let mut blocks = vec![Vec::new(); if own.is_empty() { 0 } else { statement.experiments.len() }];
        for (row, (_, sample)) in samples(statement).enumerate().filter(|_| !own.is_empty()) {
            blocks[sample.experiment].push(row);
        }
        let name = |&k: &usize| staged.unknowns[k].name.clone();
        if residuals.len() <= shared.len() + own.len() * blocks.len() || !all_finite(jacobian.as_slice()) {
            return omitted(Warning::Undetermined { names: unknowns.iter().map(name).collect() });
        }
        let covariance = Covariance::new(&jacobian, shared.len(), &blocks);
        let Some(variance) = variance(statement, &residuals, covariance.rank) else {
            return omitted(Warning::NoCurvature { is_absolute: false });
        };
        let errors = |unknowns: &[usize], diagonal: &DVector<f64>| {
            let error =
                |(k, entry): (&usize, &f64)| (name(k), (variance * entry).sqrt() * found.scales.unknowns[*k].unit);
            ByName::from_iter(unknowns.iter().zip(diagonal).filter(|(_, entry)| !entry.is_nan()).map(error))
        };
        let (matrix, own_errors) =
            (&covariance.shared, Vec::from_iter(covariance.own.iter().map(|one| errors(own, one))));
        let determined = || (0..shared.len()).filter(|&i| !matrix[(i, i)].is_nan());
        let correlation =
            |i: usize, j: usize| (matrix[(i, j)] / (matrix[(i, i)] * matrix[(j, j)]).sqrt()).clamp(-1.0, 1.0);
        let row = |i: usize| (name(&shared[i]), determined().map(|j| (name(&shared[j]), correlation(i, j))).collect());
        let errors = errors(shared, &matrix.diagonal());
        let mut names = Vec::from_iter(shared.iter().map(name).filter(|name| !errors.contains_key(name)));
        names.extend(own.iter().map(name).filter(|name| own_errors.iter().any(|errors| !errors.contains_key(name))));
        Self {
            correlations: determined().filter(|_| errors.len() > 1).map(row).collect(),
            errors,
            own_errors,
            warning: (!names.is_empty()).then_some(Warning::Undetermined { names }),
        }
    }
}

/// The weighted derivatives in one unknown. What the experiments have for themselves moves in all of them at once.
fn column(
    plant: &mut Plant<'_>,
    kernels: &mut Kernels,
    point: &Point,
    statement: &Statement,
    unknown: usize,
) -> DVector<f64> {
    let (staged, frame) = (plant.staged, &point.frame);
    let [above, below] = [STEP, -STEP].map(|step| {
        let mut moved = point.clone();
        frame.change(staged, unknown, &mut moved.x, |_, value| value + step);
        Transcription::new(kernels, frame).roll_out(&mut moved.x);
        let outputs = Outputs::new(plant, &frame.layout, &Trajectory::of(staged, &moved), statement);
        let free = frame.stretches(staged, unknown).filter(|stretch| stretch.limits.0 < stretch.limits.1);
        (residuals(&outputs, statement), Vec::from_iter(free.map(|stretch| moved.x[stretch.column.first])))
    });
    let slope = |(row, (_, sample)): (usize, (usize, &Observation))| {
        let k = sample.experiment.min(above.1.len() - 1);
        sample.weight.sqrt() * (above.0[row] - below.0[row]) / (above.1[k] - below.1[k])
    };
    DVector::from_vec(samples(statement).enumerate().map(slope).collect())
}
