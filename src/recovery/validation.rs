//! Choosing the penalty by cross-validation, along a warm-started path for each fold.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::CrossValidation;
use super::centred::{Centred, centre, mean};
use super::lasso::{Goal, Lasso};
use crate::engine::sets::{L1, Level};
use crate::engine::{self, Run, Settings};
use crate::error::Result;
use crate::linalg::{Columns, LinearOperator, MatrixFree};

pub(super) const FOLDS: usize = 5;
const DECADES: usize = 5;
const PENALTIES_PER_DECADE: usize = 8;
/// Far finer than the differences between neighbouring penalties.
const TOLERANCE: f64 = 3e-4;
/// The path ends this many penalties after the last that gained a hundredth, since the smallest ones cost the most.
const PATIENCE: usize = 4;

/// Some rows of an operator that others use too.
struct Rows<'a, 'o> {
    whole: &'a Mutex<&'o mut dyn Columns>,
    rows: &'a [usize],
    columns: usize,
    image: Vec<f64>,
}

impl LinearOperator for Rows<'_, '_> {
    fn shape(&self) -> (usize, usize) {
        (self.rows.len(), self.columns)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.whole.lock().unwrap_or_else(PoisonError::into_inner).apply(x, &mut self.image);
        out.iter_mut().zip(self.rows).for_each(|(out, &i)| *out = self.image[i]);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.image.fill(0.0);
        r.iter().zip(self.rows).for_each(|(r, &i)| self.image[i] = *r);
        self.whole.lock().unwrap_or_else(PoisonError::into_inner).apply_adjoint(&self.image, out);
    }
}

/// Solves for each penalty in turn, in one run of the engine, so that the working set and its Gram matrix carry over.
pub(super) fn follow_path(
    lasso: Lasso<'_>,
    penalties: &[f64],
    visit: &mut dyn FnMut(&[f64]) -> bool,
    settings: &Settings,
) -> Result<Run> {
    let start = vec![0.0; lasso.unknowns()];
    let mut visit = |x: &[f64]| visit(x);
    let mut lasso = lasso.pursuing(Goal::Path { penalties, tolerance: settings.tolerance, visit: &mut visit });
    lasso.set.level = Level::Penalty(penalties[0]);
    Ok(engine::solve(&mut lasso, &start, settings)?.run)
}

/// The curve of held-out errors, over as many folds as half of the time limit allows.
pub(super) fn cross_validate(
    operator: &mut dyn Columns,
    y: &[f64],
    set: &L1,
    intercept: bool,
    settings: &Settings,
) -> Result<CrossValidation> {
    let (began, (rows, columns)) = (Instant::now(), operator.shape());
    let settings = Settings { max_seconds: 0.5 * settings.max_seconds, ..settings.clone() };
    let top = Lasso::new(operator, y, set.clone()).data.top;
    let mut penalties: Vec<f64> = (0..=DECADES * PENALTIES_PER_DECADE)
        .map(|k| top * 0.1_f64.powf(k as f64 / PENALTIES_PER_DECADE as f64))
        .collect();
    let mut order: Vec<usize> = (0..rows).collect();
    order.shuffle(&mut ChaCha8Rng::seed_from_u64(0));

    let whole = Mutex::new(operator);
    let mut curves: Vec<Vec<f64>> = Vec::new();
    for fold in 0..FOLDS {
        let (kept, held): (Vec<usize>, Vec<usize>) = (0..rows).partition(|&i| order[i] % FOLDS != fold);
        let copy = whole.lock().unwrap_or_else(PoisonError::into_inner).copy_rows(&kept);
        let view = || MatrixFree::new(Rows { whole: &whole, rows: &kept, columns, image: vec![0.0; rows] });
        let mut training: Box<dyn Columns + '_> = copy.unwrap_or_else(|| Box::new(view()) as Box<dyn Columns + '_>);
        let mut targets: Vec<f64> = kept.iter().map(|&i| y[i]).collect();
        if intercept {
            centre(&mut targets);
            training = Box::new(Centred::new(training));
        }
        let (mut curve, mut misses) = (Vec::new(), vec![0.0; rows]);
        let mut score = |x: &[f64]| {
            whole.lock().unwrap_or_else(PoisonError::into_inner).apply(x, &mut misses);
            misses.iter_mut().zip(y).for_each(|(miss, y)| *miss -= y);
            let offset = if intercept { kept.iter().map(|&i| misses[i]).sum::<f64>() / kept.len() as f64 } else { 0.0 };
            curve.push(held.iter().map(|&i| (misses[i] - offset).powi(2)).sum::<f64>() / held.len() as f64);
            // The first fold alone decides where the path ends, and is given room for the others to disagree.
            fold > 0 || curve.len() <= least(&curve, 0.01).max(PENALTIES_PER_DECADE) + PATIENCE
        };
        // The misfit is a sum over the rows, so the same balance needs a penalty in proportion.
        let scaled: Vec<f64> = penalties.iter().map(|penalty| penalty * kept.len() as f64 / rows as f64).collect();
        let share = Settings {
            method: None,
            tolerance: TOLERANCE,
            stop: Default::default(),
            max_iterations: 10_000,
            ..settings.continued(began)
        };
        follow_path(Lasso::new(&mut *training, &targets, set.clone()), &scaled, &mut score, &share)?;
        if fold == 0 || !settings.is_spent(began) {
            penalties.truncate(curve.len());
            curves.push(curve);
        }
        if penalties.is_empty() || settings.is_spent(began) {
            break;
        }
    }
    let folds = curves.len();
    let across = |k: usize| -> Vec<f64> { curves.iter().map(|curve| curve[k]).collect() };
    let errors: Vec<f64> = (0..penalties.len()).map(|k| mean(&across(k))).collect();
    let spread = |k: usize| {
        (across(k).iter().map(|error| (error - errors[k]).powi(2)).sum::<f64>() / (folds * (folds - 1)).max(1) as f64)
            .sqrt()
    };
    let chosen = penalties.get(least(&errors, 0.001)).copied().unwrap_or(top);
    Ok(CrossValidation { folds, chosen, standard_errors: (0..errors.len()).map(spread).collect(), penalties, errors })
}

/// The position of the least error, ignoring gains of less than `share`.
fn least(errors: &[f64], share: f64) -> usize {
    (0..errors.len()).fold(0, |best, k| if errors[k] < (1.0 - share) * errors[best] { k } else { best })
}
