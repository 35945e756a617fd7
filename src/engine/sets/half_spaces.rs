//! Exact projection onto {x : Gx ≤ h}. Its dual is a nonnegative quadratic, which the active-set method solves.

use nalgebra::DMatrix;

use super::{ActiveSet, L1, Level, Quadratic};
use crate::linalg::{Columns, Dense, LinearOperator, Symmetric, all_finite, norm_max, update};

/// Multipliers this many times the violation are no use as a start, since their rounding would swamp it.
const STALE: f64 = 1e3;

pub(crate) struct HalfSpaces {
    /// One unit normal in each column.
    normals: Dense,
    levels: Vec<f64>,
    gram: Symmetric,
    dual: Quadratic,
    solver: ActiveSet,
    /// The multipliers that have been applied to the point so far, and the move that more of them make.
    applied: Vec<f64>,
    moved: Vec<f64>,
}

impl HalfSpaces {
    /// `normals` has a column for each inequality, none of them zero.
    pub fn new(mut normals: DMatrix<f64>, mut levels: Vec<f64>) -> Self {
        for (mut normal, level) in normals.column_iter_mut().zip(&mut levels) {
            *level /= normal.normalize_mut();
        }
        let (size, count) = normals.shape();
        let mut normals = Dense::new(normals);
        let mut gram = Symmetric::with_capacity(count);
        gram.grow(count, |gram| normals.extend_gram(&(0..count).collect::<Vec<_>>(), 0, gram));
        let set = L1 { level: Level::Penalty(0.0), nonnegative: true, weights: None, starts: None };
        let dual = Quadratic { x: vec![0.0; count], gradient: vec![0.0; count], set };
        Self {
            normals,
            levels,
            gram,
            dual,
            solver: ActiveSet::new(count),
            applied: vec![0.0; count],
            moved: vec![0.0; size],
        }
    }

    /// Leaves each inequality's slack at `x` in the dual's gradient, and returns the worst violation.
    fn violation(&mut self, x: &[f64]) -> f64 {
        self.normals.apply_adjoint(x, &mut self.dual.gradient);
        update(&mut self.dual.gradient, [&self.levels], |reached, [level]| level - reached);
        self.dual.gradient.iter().fold(0.0, |worst, slack| worst.max(-slack))
    }

    /// Starts from the last multipliers, which a solver's next point seldom changes much.
    pub fn project(&mut self, x: &mut [f64]) {
        let violation = self.violation(x);
        if violation == 0.0 {
            return;
        }
        if norm_max(&self.dual.x) > STALE * violation || !all_finite(&self.dual.x) {
            self.dual.x.fill(0.0);
        }
        self.applied.fill(0.0);
        self.apply_multipliers(x);
        // The second pass starts from true slacks, and so removes the rounding of the Gram matrix.
        for _ in 0..2 {
            self.violation(x);
            self.solver.solve(&self.gram, &mut self.dual, || false);
            self.apply_multipliers(x);
        }
    }

    fn apply_multipliers(&mut self, x: &mut [f64]) {
        update(&mut self.applied, [&self.dual.x], |applied, [wanted]| wanted - applied);
        self.normals.apply(&self.applied, &mut self.moved);
        update(x, [&self.moved], |x, [moved]| x - moved);
        self.applied.copy_from_slice(&self.dual.x);
    }
}
