//! The penalty for measurements whose solves are too dear for whole paths: those of images, and under differences.

use std::sync::Mutex;
use std::time::Instant;

use super::fold::{Fold, Part};
use super::rows::deal;
use super::search::Search;
use super::{Choice, FOLDS};
use crate::engine::Settings;
use crate::error::Result;
use crate::linalg::Columns;
use crate::recovery::Formulation;
use crate::recovery::analysis::Analysis;
use crate::recovery::operators::SomeRows;
use crate::recovery::solver::Solver;
use crate::recovery::synthesis::Synthesis;

/// The folds together have about this many unknowns, or else there is one.
const MOST_UNKNOWNS: usize = 25_000;
/// The largest measurements of an image, such as its lowest frequencies, cannot be predicted from the others. Their
/// errors would drown all else, so this share is never held out.
const LARGEST: f64 = 0.05;

/// For each fold, the rows that it holds out of all `planes`.
fn held_rows(measurements: &[f64], planes: usize, unknowns: usize, is_image: bool) -> Vec<Vec<usize>> {
    let rows = measurements.len() / planes;
    let size = |row: usize| measurements[row..].iter().step_by(rows).map(|y| y * y).sum::<f64>();
    let mut sizes = Vec::from_iter((0..rows).map(size));
    let limit = if is_image {
        *sizes.select_nth_unstable_by((LARGEST * rows as f64) as usize, |a, b| b.total_cmp(a)).1
    } else {
        f64::INFINITY
    };
    // A large problem can spare a smaller share, which changes it less.
    let (count, hands) =
        ((MOST_UNKNOWNS / unknowns).clamp(1, FOLDS), deal(rows, if rows >= 1000 { 2 * FOLDS } else { FOLDS }));
    let of_fold =
        |fold: usize| (0..measurements.len()).filter(|k| hands[k % rows] == fold && size(k % rows) <= limit).collect();
    (0..count).map(of_fold).collect()
}

/// `planes` are those of the measurements.
pub fn for_analysis(
    analysis: &mut Analysis,
    planes: usize,
    is_image: bool,
    unknowns: usize,
    settings: &Settings,
) -> Result<Choice> {
    let (began, measurements) = (Instant::now(), analysis.measurements().to_vec());
    let held = held_rows(&measurements, planes, unknowns, is_image);
    let mut variants = Vec::from_iter(held.iter().map(|rows| analysis.variant(rows)));
    let first = analysis.typical_penalty();
    let trial = |penalty: f64, settings: &Settings| {
        let (began, mut misses) = (Instant::now(), Vec::new());
        for (variant, rows) in variants.iter_mut().zip(&held) {
            analysis.swap(variant);
            let solved = analysis.solve(Formulation::Penalty(penalty), &settings.continued(began));
            let predictions = analysis.predictions();
            analysis.swap(variant);
            solved?;
            misses.extend(rows.iter().map(|&row| (predictions[row] - measurements[row]).powi(2)));
        }
        Ok(misses)
    };
    Search::run(Box::new(trial), first, settings, began)?.conclude(held.len())
}

pub fn for_image(synthesis: &mut Synthesis, planes: usize, settings: &Settings) -> Result<Choice> {
    let (began, first) = (Instant::now(), 1e-3 * synthesis.largest_penalty());
    let Synthesis { operator, measurements, channels, recipe, .. } = synthesis;
    let unknowns = operator.shape().1;
    let held = held_rows(measurements, planes, unknowns, true);
    let kept = Vec::from_iter(
        held.iter().map(|held| Vec::from_iter((0..measurements.len()).filter(|row| held.binary_search(row).is_err()))),
    );
    let whole = Mutex::new(&mut **operator as &mut dyn Columns);
    let mut folds = Vec::new();
    for (kept, held) in kept.iter().zip(&held) {
        let [training, held] =
            [kept, held].map(|rows| Part::new(Box::new(SomeRows::new(&whole, rows)), rows, measurements, channels));
        folds.push((Fold::new(training, held, recipe), vec![0.0; unknowns]));
    }
    let trial = |penalty: f64, settings: &Settings| {
        let (began, mut misses) = (Instant::now(), Vec::new());
        for (fold, x) in &mut folds {
            misses.extend(fold.solve(penalty, x, &settings.continued(began))?);
        }
        Ok(misses)
    };
    Search::run(Box::new(trial), if first > 0.0 { first } else { 1.0 }, settings, began)?.conclude(held.len())
}
