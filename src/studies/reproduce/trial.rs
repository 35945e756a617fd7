//! One run of one cell of a table: its method, its settings and its random data.

use nalgebra::{DMatrix, DVector};
use rand::Rng;
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::expr::Formula;
use crate::linalg::norm;
use crate::methods::Method;
use crate::vi::Set;
use crate::{Result, Settings};

/// What the unit ball does with a point outside it.
#[derive(Clone, Copy)]
pub(super) enum Ball {
    Projects,
    /// To x/‖x‖², which shows where three of the printed tables come from.
    Inverts,
}

pub(super) struct Trial<'t> {
    pub method: &'t str,
    /// `name value` pairs, separated by commas.
    pub parameters: &'t str,
    pub row: &'t str,
    pub column: &'t str,
    pub rng: ChaCha8Rng,
    pub ball: Ball,
}

impl Trial<'_> {
    /// The method with the table's parameters and then `more`. Those that it does not take are left out.
    fn method(&self, more: &str) -> Result<Method> {
        let mut method = Method::named(self.method)?;
        let pairs = self.parameters.split(',').chain(more.split(','));
        for (name, text) in pairs.filter_map(|pair| pair.trim().split_once(' ')) {
            let parameter = name.parse()?;
            let formula = Formula::parse(text, "n", &Default::default())?;
            if method.parameters().contains(&parameter) {
                method = method.with_sequence(parameter, move |n| formula.at(n));
            }
        }
        Ok(method)
    }

    /// The number in the column's heading.
    pub fn size(&self) -> usize {
        self.column.split(' ').find_map(|word| word.parse().ok()).unwrap_or(0)
    }

    pub fn uniform(&mut self, size: usize, low: f64, high: f64) -> Vec<f64> {
        (0..size).map(|_| self.rng.random_range(low..high)).collect()
    }

    /// For exactly `iterations` from `start`.
    pub fn settings(&self, more: &str, start: Vec<f64>, iterations: usize) -> Result<Settings> {
        Ok(Settings {
            method: Some(self.method(more)?),
            start: Some(start),
            tolerance: 0.0,
            max_iterations: iterations,
            ..Settings::default()
        })
    }

    pub fn unit_ball(&self, size: usize) -> Result<Set> {
        let invert = |x: &mut [f64]| {
            let square = norm(x).max(1.0).powi(2);
            for x in x.iter_mut() {
                *x /= square;
            }
        };
        match self.ball {
            Ball::Projects => Set::ball(&DVector::zeros(size), 1.0),
            Ball::Inverts => Ok(Set::custom(size, invert)),
        }
    }

    /// The parameters that a heading such as `φ = 0.7` sets. An xtl method takes only one of the two.
    pub fn column_scale(&self) -> String {
        self.column
            .strip_prefix("φ = ")
            .map(|value| format!("predictor_scale {value}, corrector_scale {value}"))
            .unwrap_or_default()
    }

    /// With eigenvalues between `low` and `high`.
    pub fn symmetric_matrix(&mut self, size: usize, low: f64, high: f64) -> DMatrix<f64> {
        let rotation = DMatrix::<f64>::from_fn(size, size, |_, _| self.rng.sample(StandardNormal)).qr().q();
        &rotation * DMatrix::from_diagonal(&self.uniform(size, low, high).into()) * rotation.transpose()
    }

    /// BBᵀ + skew + diagonal.
    pub fn monotone_matrix(&mut self, size: usize) -> DMatrix<f64> {
        let b = DMatrix::from_vec(size, size, self.uniform(size * size, -2.0, 2.0));
        let upper = DMatrix::from_vec(size, size, self.uniform(size * size, -2.0, 2.0)).upper_triangle();
        &b * b.transpose() + &upper - upper.transpose() + DMatrix::from_diagonal(&self.uniform(size, 0.0, 2.0).into())
    }
}
