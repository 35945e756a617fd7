//! The outermost eigenvalues of a sparse matrix, by Arnoldi's method.

use nalgebra::{Complex, DMatrix, Schur};

use crate::linalg::{add_scaled, all_finite, dot, norm};

/// Up to this size every eigenvalue is found. Beyond it the outermost are found to about a percent.
const MAX_VECTORS: usize = 30;
const BALANCING_SWEEPS: usize = 8;
const MAX_SCHUR_ITERATIONS: usize = 2000;
const SCHUR_TOLERANCE: f64 = 1e-12;
/// A new vector this short adds nothing to the basis.
const EXHAUSTED: f64 = 1e-10;

pub(super) struct Spectrum<'a> {
    places: &'a [(usize, usize)],
    values: Vec<f64>,
    size: usize,
}

impl<'a> Spectrum<'a> {
    /// Balances the matrix. Otherwise the units of the states could pass for fast modes.
    pub fn new(places: &'a [(usize, usize)], values: &[f64], size: usize) -> Self {
        let mut values = values.to_vec();
        for _ in 0..BALANCING_SWEEPS {
            let mut rows = vec![0.0; size];
            let mut columns = vec![0.0; size];
            for (&(row, column), value) in places.iter().zip(&values).filter(|((row, column), _)| row != column) {
                rows[row] += value.abs();
                columns[column] += value.abs();
            }
            // All states move at once, so each goes half of the way.
            let factors: Vec<f64> = rows.iter().zip(&columns).map(|(row, column)| (row / column).powf(0.25)).collect();
            for (&(row, column), value) in places.iter().zip(&mut values).filter(|((row, column), _)| row != column) {
                // No eigenvalue depends on the links of a state that only drives, or is only driven.
                let is_in_a_loop = factors[row].is_normal() && factors[column].is_normal();
                *value = if is_in_a_loop { *value * factors[column] / factors[row] } else { 0.0 };
            }
        }
        Self { places, values, size }
    }

    /// No eigenvalue is larger than this.
    pub fn bound(&self) -> f64 {
        let mut sums = vec![0.0; self.size];
        for (&(row, _), value) in self.places.iter().zip(&self.values) {
            sums[row] += value.abs();
        }
        sums.into_iter().fold(0.0, f64::max)
    }

    /// Empty if they cannot be found.
    pub fn eigenvalues(&self) -> Vec<Complex<f64>> {
        let most = MAX_VECTORS.min(self.size);
        let bound = self.bound();
        let mut projected = DMatrix::zeros(most, most);
        let mut basis: Vec<Vec<f64>> = Vec::new();
        // Any start will do that has no pattern.
        let mut next: Vec<f64> = (1..=self.size).map(|k| (k as f64).powi(2).sin()).collect();
        for column in 0..most {
            let length = norm(&next);
            if length < EXHAUSTED {
                break;
            }
            if column > 0 {
                projected[(column, column - 1)] = length;
            }
            let direction: Vec<f64> = next.iter().map(|entry| entry / length).collect();
            next.fill(0.0);
            for (&(i, j), value) in self.places.iter().zip(&self.values) {
                next[i] += value / bound * direction[j];
            }
            basis.push(direction);
            // Twice, since once leaves the basis skewed when much cancels.
            for (row, earlier) in basis.iter().enumerate().chain(basis.iter().enumerate()) {
                let share = dot(earlier, &next);
                projected[(row, column)] += share;
                add_scaled(&mut next, -share, earlier);
            }
        }
        let projected = projected.resize(basis.len(), basis.len(), 0.0);
        if basis.is_empty() || !all_finite(projected.as_slice()) {
            return Vec::new();
        }
        let Some(schur) = Schur::try_new(projected, SCHUR_TOLERANCE, MAX_SCHUR_ITERATIONS) else { return Vec::new() };
        schur.complex_eigenvalues().iter().map(|value| value * bound).collect()
    }
}
