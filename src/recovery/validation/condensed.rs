//! The folds of a tall dense matrix, each condensed to a square one. One pass over the rows serves them all.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::FOLDS;
use super::fold::{Fold, Part};
use crate::engine::Settings;
use crate::error::Result;
use crate::linalg::{Dense, Moments, Stored};
use crate::recovery::operators::mean;
use crate::recovery::synthesis::{Recipe, Synthesis};

/// Condensing pays from this many rows, and this many for each column.
const MIN_ROWS: usize = 1000;
const MIN_HEIGHT: usize = 16;

pub struct Condensed {
    /// Of the columns and then the measurements, over the rows that each fold holds out.
    held: Vec<Moments>,
    is_centred: bool,
    /// Without an intercept, which the centring has taken care of.
    recipe: Recipe,
}

/// The last column of the `root` is the measurements.
fn part(root: DMatrix<f64>) -> Part<'static> {
    let rows = 0..root.nrows();
    let last = root.ncols() - 1;
    let measurements = root.column(last).iter().copied().collect();
    Part { operator: Box::new(Dense::new(root.remove_column(last))), measurements, channels: vec![rows] }
}

impl Condensed {
    /// `hands` says which fold holds out each row.
    pub fn new(synthesis: &Synthesis, hands: &[usize]) -> Option<Self> {
        let is_tall = |matrix: &&Stored| matrix.nrows() >= MIN_ROWS.max(MIN_HEIGHT * matrix.ncols());
        let matrix = synthesis.operator.matrix().filter(is_tall)?;
        let is_centred = synthesis.recipe.intercept;
        let columns = Vec::from_iter(matrix.as_slice().chunks(matrix.nrows()).chain([&synthesis.measurements[..]]));
        // Any value near the mean keeps a large offset from taking the digits of the products.
        let shifts =
            Vec::from_iter(columns.iter().map(|column| if is_centred { mean(&column[..MIN_ROWS]) } else { 0.0 }));
        let mut recipe = synthesis.recipe.clone();
        recipe.intercept = false;
        Some(Self { held: Moments::of_sets(&columns, &shifts, hands, FOLDS), is_centred, recipe })
    }

    fn centre(&self, training: &Moments) -> DVector<f64> {
        training.means() * f64::from(self.is_centred)
    }

    pub fn folds(&self, folds: std::ops::Range<usize>) -> Vec<Fold<'_>> {
        let fold = |k: usize| {
            let held = &self.held[k];
            let others = (0..FOLDS).filter(|&other| other != k);
            let training = Moments::sum(others.map(|other| &self.held[other]));
            let centre = self.centre(&training);
            // The mean square over its few rows must be that over all the rows that it stands for.
            let judge = held.root(&centre) * (centre.len() as f64 / held.rows()).sqrt();
            let mut fold = Fold::new(part(training.root(&centre)), part(judge), &self.recipe);
            fold.share = training.rows() / (training.rows() + held.rows());
            fold
        };
        folds.into_par_iter().map(fold).collect()
    }

    /// The engine's point for all the rows, from which the solve on the matrix itself has only to certify it.
    pub fn solve(&self, penalty: f64, settings: &Settings) -> Result<Vec<f64>> {
        let whole = Moments::sum(self.held.iter());
        let mut part = part(whole.root(&self.centre(&whole)));
        let mut x = vec![0.0; part.operator.shape().1];
        part.solve(&self.recipe, penalty, &mut x, settings)?;
        Ok(x)
    }
}
