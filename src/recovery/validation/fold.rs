//! One fold of a model with coefficients: the rows to learn from, and those to predict.

use std::ops::Range;

use crate::engine::Settings;
use crate::error::Result;
use crate::linalg::{Columns, dot};
use crate::recovery::Formulation;
use crate::recovery::operators::{Centred, mean};
use crate::recovery::synthesis::{IfDense, Lasso, Recipe, Station, follow_path, optimise};

/// Some rows of a problem.
pub struct Part<'a> {
    pub operator: Box<dyn Columns + 'a>,
    pub measurements: Vec<f64>,
    pub channels: Vec<Range<usize>>,
}

impl<'a> Part<'a> {
    /// `operator` has these `rows`, in rising order, of a problem with all the `measurements` in some `channels`.
    pub fn new(
        operator: Box<dyn Columns + 'a>,
        rows: &[usize],
        measurements: &[f64],
        channels: &[Range<usize>],
    ) -> Self {
        let position = |row: usize| rows.partition_point(|&own| own < row);
        let channels = channels.iter().map(|own| position(own.start)..position(own.end)).collect();
        Self { operator, measurements: rows.iter().map(|&row| measurements[row]).collect(), channels }
    }

    /// Moves the engine's point `x` to the solution on these rows.
    pub fn solve(&mut self, recipe: &Recipe, penalty: f64, x: &mut Vec<f64>, settings: &Settings) -> Result<()> {
        recipe.apply(&mut *self.operator, &self.measurements, &self.channels, |operator, y| {
            let lasso = Lasso::new(operator, y, recipe.set.clone());
            optimise(lasso, Formulation::Penalty(penalty), x, IfDense::GoOn, settings).map(drop)
        })
    }
}

pub struct Fold<'a> {
    training: Part<'a>,
    judge: Judge<'a>,
    /// The share of the rows that it learns from. The misfit is a sum over them, so the penalty shrinks in proportion.
    pub share: f64,
}

struct Judge<'a> {
    held: Part<'a>,
    recipe: &'a Recipe,
    /// Of the training rows, if there is an intercept: the mean of each column, and of each channel's measurements.
    column_means: Vec<f64>,
    means: Vec<f64>,
}

impl Judge<'_> {
    /// The square of the error on each held-out row.
    fn misses(&mut self, point: &[f64]) -> Vec<f64> {
        let x = self.recipe.coefficients(point);
        let Part { operator, measurements, channels } = &mut self.held;
        let width = x.len() / channels.len();
        let mut misses = vec![0.0; measurements.len()];
        operator.apply(&x, &mut misses);
        for (k, rows) in channels.iter().enumerate() {
            let intercept = self
                .means
                .get(k)
                .map_or(0.0, |mean| mean - dot(&x[k * width..][..width], &self.column_means[k * width..]));
            for row in rows.clone() {
                misses[row] = (misses[row] + intercept - measurements[row]).powi(2);
            }
        }
        misses
    }
}

/// What a path shows at one penalty.
#[derive(Clone, Copy)]
pub struct Sight {
    /// The mean square of the held-out errors.
    pub error: f64,
    /// The most that one column could still take off the misfit, as a share of that.
    pub promise: f64,
}

impl<'a> Fold<'a> {
    pub fn new(mut training: Part<'a>, held: Part<'a>, recipe: &'a Recipe) -> Self {
        let (mut column_means, mut means) = (Vec::new(), Vec::new());
        if recipe.intercept {
            column_means = Centred::new(&mut *training.operator, &training.channels).means;
            means.extend(training.channels.iter().map(|rows| mean(&training.measurements[rows.clone()])));
        }
        let share = training.measurements.len() as f64 / (training.measurements.len() + held.measurements.len()) as f64;
        Self { training, judge: Judge { held, recipe, column_means, means }, share }
    }

    /// Moves `x` to the solution for one penalty, and returns its misses.
    pub fn solve(&mut self, penalty: f64, x: &mut Vec<f64>, settings: &Settings) -> Result<Vec<f64>> {
        self.training.solve(self.judge.recipe, self.share * penalty, x, settings)?;
        Ok(self.judge.misses(x))
    }

    /// Follows a path for as long as it `goes_on`. The promise is measured only if it `looks_ahead`.
    pub fn follow(
        &mut self,
        penalties: &[f64],
        looks_ahead: bool,
        settings: &Settings,
        mut goes_on: impl FnMut(Sight) -> bool,
    ) -> Result<()> {
        let Self { training: Part { operator, measurements, channels }, judge, share } = self;
        let recipe = judge.recipe;
        let scaled = Vec::from_iter(penalties.iter().map(|penalty| penalty * *share));
        recipe.apply(&mut **operator, measurements, channels, |operator, y| {
            // Columns of unknown size are taken to be alike, and then the path reaches them in the order of their promise.
            let columns = 0..if looks_ahead { operator.shape().1 } else { 0 };
            let energies: Vec<f64> = columns.map_while(|j| operator.column_energy(j)).collect();
            let mut visit = |Station { x, gradient, misfit }: Station<'_>| {
                let gain = |(slope, energy): (&f64, &f64)| {
                    if *energy > 0.0 { recipe.set.reach(-slope).max(0.0).powi(2) / energy } else { 0.0 }
                };
                let promise = gradient.iter().zip(&energies).map(gain).fold(0.0, f64::max) / misfit;
                goes_on(Sight { error: mean(&judge.misses(x)), promise })
            };
            follow_path(Lasso::new(operator, y, recipe.set.clone()), &scaled, &mut visit, settings).map(drop)
        })
    }
}
