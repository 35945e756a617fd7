//! What a solve suggests about the data or the model, besides its answer.

use super::{Formulation, Signal};
use crate::engine::{Run, Status};
use crate::warning::Warning;

/// So many zeros in a row look like a dropout.
const MIN_DROPOUT: usize = 5;
/// With fewer measurements, the noise of one is too close to that of all to tell them apart.
const MIN_MEASUREMENTS: usize = 4;

/// A signal without gaps is only smoothed, which is seldom what someone who chose nothing came for.
pub(super) fn about_gaps(samples: &Signal, formulation: Formulation) -> Option<Warning> {
    if samples.has_gaps() {
        return None;
    }
    // Silence at either end is no dropout, and nor is the black of a picture.
    let inner_runs = |plane: &[f64]| {
        let runs = Vec::from_iter(plane.chunk_by(|a, b| (*a == 0.0) == (*b == 0.0)));
        runs.iter().skip(1).rev().skip(1).filter(|run| run[0] == 0.0 && run.len() >= MIN_DROPOUT).count()
    };
    let dropouts = if samples.extent.is_image() { 0 } else { samples.planes().map(inner_runs).sum() };
    (dropouts > 0 || formulation == Formulation::CrossValidated).then_some(Warning::NoGaps { dropouts })
}

/// A `noise` that is far too small cannot be met, or only by fitting most of the `measurements` one by one. The usual
/// cause is that it was meant for one sample.
pub(super) fn about_noise(run: &mut Run, noise: f64, measurements: usize, support: usize) {
    let doubt = Warning::NoiseOfOneSample { noise, measurements };
    match run.status {
        _ if noise == 0.0 || measurements < MIN_MEASUREMENTS => {}
        Status::Converged if 10 * support >= 7 * measurements => run.warn(doubt),
        Status::Infeasible => run.message = format!("{}; {doubt}", run.message),
        Status::Stalled | Status::IterationLimit | Status::TimeLimit => run.replace_advice(doubt),
        _ => {}
    }
}
