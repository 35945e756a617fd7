//! Choosing the penalty by cross-validation over the rows, along a warm-started path for each fold.
//!
//! The first fold decides where the path ends. A level stretch of errors is no reason to end it, since the path may not
//! yet have reached columns that are small and yet matter.

use std::sync::Mutex;
use std::time::Instant;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;
use rayon::prelude::*;

use super::condensed::Condensed;
use super::fold::{Fold, Part, Sight};
use super::{Choice, FOLDS, summarise};
use crate::engine::Settings;
use crate::error::Result;
use crate::linalg::Columns;
use crate::recovery::CrossValidation;
use crate::recovery::operators::SomeRows;
use crate::recovery::synthesis::Synthesis;
use crate::warning::Warning;

const DECADES: usize = 14;
const PENALTIES_PER_DECADE: usize = 8;
/// Far finer than the differences between neighbouring penalties.
const TOLERANCE: f64 = 3e-4;
/// The path goes on for this many penalties after the last that gained a hundredth, and the smallest ones cost the most.
const PATIENCE: usize = 4;
/// An error below this share of the first is that of exact data.
const EXACT: f64 = 1e-18;
/// Folds that have copies of their rows run this many at a time.
const AT_ONCE: usize = 2;

/// For each of some `rows`, which of as many `hands` it is dealt to.
pub fn deal(rows: usize, hands: usize) -> Vec<usize> {
    let mut order: Vec<usize> = (0..rows).map(|row| row % hands).collect();
    order.shuffle(&mut ChaCha8Rng::seed_from_u64(0));
    order
}

/// The position of the least error, ignoring gains of less than `share`.
fn least(errors: &[f64], share: f64) -> usize {
    (0..errors.len()).fold(0, |best, k| if errors[k] < (1.0 - share) * errors[best] { k } else { best })
}

struct Validation<'a> {
    synthesis: &'a mut Synthesis,
    /// The rows that each fold keeps, and those that it holds out.
    rows: Vec<[Vec<usize>; 2]>,
    condensed: Option<Condensed>,
    penalties: Vec<f64>,
    settings: &'a Settings,
    began: Instant,
}

impl Validation<'_> {
    /// The held-out errors of some `folds`, over as many penalties as are known to be wanted, or else at least `least_count`.
    fn curves(
        &mut self,
        folds: std::ops::Range<usize>,
        count: Option<usize>,
        least_count: usize,
    ) -> Result<Vec<Vec<f64>>> {
        let Synthesis { operator, measurements, channels, recipe, .. } = &mut *self.synthesis;
        let (penalties, (rows, columns)) = (&self.penalties[..count.unwrap_or(self.penalties.len())], operator.shape());
        // By chance alone, the best of the columns takes about 2·ln(columns) rows' worth off the misfit.
        let chance = ((2.0 * (columns as f64).ln() + 6.0) / (rows - rows / FOLDS) as f64).min(0.5);
        let curve = |mut fold: Fold<'_>| {
            let mut errors = Vec::new();
            let goes_on = |Sight { error, promise }: Sight| {
                errors.push(error);
                let is_early =
                    errors.len() < least_count.max(least(&errors, 0.01).max(PENALTIES_PER_DECADE) + PATIENCE + 1);
                count.is_some() || ((is_early || promise > chance) && error > EXACT * errors[0])
            };
            fold.follow(penalties, count.is_none(), &self.settings.for_trial(self.began, 10_000, TOLERANCE), goes_on)?;
            Ok(errors)
        };
        if let Some(condensed) = &self.condensed {
            return condensed.folds(folds).into_par_iter().map(curve).collect();
        }
        let copy = |rows: &Vec<usize>| Some(Part::new(operator.copy_rows(rows)?, rows, measurements, channels));
        let copies: Option<Vec<Fold>> = self.rows[folds.clone()]
            .iter()
            .map(|[kept, held]| Some(Fold::new(copy(kept)?, copy(held)?, recipe)))
            .collect();
        if let Some(copies) = copies {
            return copies.into_par_iter().map(curve).collect();
        }
        let whole = Mutex::new(&mut **operator as &mut dyn Columns);
        let view = |rows| Part::new(Box::new(SomeRows::new(&whole, rows)), rows, measurements, channels);
        self.rows[folds].iter().map(|[kept, held]| curve(Fold::new(view(kept), view(held), recipe))).collect()
    }

    /// Of as many folds as there is time for, all cut to one length.
    fn all_curves(&mut self, least_count: usize) -> Result<Vec<Vec<f64>>> {
        let mut curves = self.curves(0..1, None, least_count)?;
        for first in (1..FOLDS).step_by(AT_ONCE) {
            if curves[0].is_empty() || self.settings.is_spent(self.began) {
                break;
            }
            let (count, mut more) =
                (curves[0].len(), self.curves(first..FOLDS.min(first + AT_ONCE), Some(curves[0].len()), 0)?);
            more.retain(|curve| curve.len() == count || !self.settings.is_spent(self.began));
            curves.append(&mut more);
        }
        let count = curves.iter().map(Vec::len).min().unwrap_or(0);
        for curve in &mut curves {
            curve.truncate(count);
        }
        Ok(curves)
    }
}

/// `planes` is the number of equal parts of the measurements that lose the same rows.
pub fn along_paths(synthesis: &mut Synthesis, planes: usize, settings: &Settings) -> Result<Choice> {
    let (began, top, rows) = (Instant::now(), synthesis.largest_penalty(), synthesis.measurements.len());
    let penalty = |k: usize| top * 0.1_f64.powf(k as f64 / PENALTIES_PER_DECADE as f64);
    let hands = deal(rows / planes, FOLDS);
    let split =
        |fold: usize| <[Vec<usize>; 2]>::from((0..rows).partition::<Vec<_>, _>(|row| hands[row % hands.len()] != fold));
    let penalties = (0..=DECADES * PENALTIES_PER_DECADE).map(penalty).collect();
    let condensed = Condensed::new(synthesis, &hands.repeat(planes));
    let mut validation =
        Validation { synthesis, rows: (0..FOLDS).map(split).collect(), condensed, penalties, settings, began };

    let summary = |curves: &[Vec<f64>]| -> (Vec<f64>, Vec<f64>) {
        (0..curves[0].len()).map(|k| summarise(&Vec::from_iter(curves.iter().map(|curve| curve[k])))).unzip()
    };
    let is_open = |errors: &[f64]| {
        errors.len() > 1 && least(errors, 0.01) + 1 == errors.len() && errors[errors.len() - 1] > 1e-12 * errors[0]
    };
    let mut curves = validation.all_curves(0)?;
    // The other folds may disagree with the first.
    while is_open(&summary(&curves).0) && !settings.is_spent(began) {
        let longer = validation.all_curves(curves[0].len() + 2 * PENALTIES_PER_DECADE)?;
        if longer.len() < curves.len() || longer[0].len() <= curves[0].len() {
            break;
        }
        curves = longer;
    }
    let (errors, standard_errors) = summary(&curves);
    let mut doubts =
        Vec::from_iter((curves.len() < FOLDS).then_some(Warning::FewFolds { done: curves.len(), planned: FOLDS }));
    doubts.extend(is_open(&errors).then(|| Warning::PenaltyAtTheEnd { is_late: settings.is_spent(began) }));
    let curve = CrossValidation {
        folds: curves.len(),
        chosen: penalty(least(&errors, 0.001)),
        penalties: (0..errors.len()).map(penalty).collect(),
        errors,
        standard_errors,
        linear_error: None,
        bases: Default::default(),
    };
    if let Some(condensed) = &validation.condensed {
        validation.synthesis.suggestion = Some(condensed.solve(curve.chosen, &settings.for_trial(began, 100, 1e-12))?);
    }
    Ok(Choice { curve, basis: None, doubts })
}
