//! The units in which the solver sees a problem.

use crate::control::lower::Staged;
use crate::expr::{Expr, Graph};

/// An origin lies within this many units of the first value.
const NEAR: f64 = 16.0;
/// A bound or a row that is this many scales away is left out until the point gets near it.
pub const FAR: f64 = 1e3;

/// A quantity is `origin` + `unit` times its scaled value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measure {
    pub origin: f64,
    pub unit: f64,
}

impl Measure {
    /// For a quantity that moves by about `unit` from `value`. An origin stays while it is near, so no digit changes.
    pub fn moved_to(self, value: f64, unit: f64) -> Self {
        let near = [self.origin, 0.0].into_iter().find(|origin| (value - origin).abs() <= NEAR * unit);
        Self { origin: near.unwrap_or(value), unit }
    }

    pub fn scaled(self, value: f64) -> f64 {
        (value - self.origin) / self.unit
    }

    pub fn unscaled(self, scaled: f64) -> f64 {
        self.origin + self.unit * scaled
    }
}

#[derive(Clone, Debug, Default)]
pub struct Scales {
    /// As in the staged form.
    pub unknowns: Vec<Measure>,
    pub rows: Vec<f64>,
    /// Rows that are so far from binding that Newton's method leaves them out. Their scale is their slack.
    pub idle: Vec<bool>,
    pub objective: f64,
    /// The size of the quantity that is zero on each kink.
    pub kinks: Vec<f64>,
}

/// The scales as uniforms of a kernel, which follow those of the staged form.
pub(super) struct Symbols<'g> {
    pub origins: Vec<Expr<'g>>,
    pub units: Vec<Expr<'g>>,
    pub rows: Vec<Expr<'g>>,
    pub objective: Expr<'g>,
}

impl<'g> Symbols<'g> {
    /// In the order of [`Scales::uniforms`].
    pub fn new(graph: &'g Graph, staged: &Staged) -> Self {
        let mut indices = staged.uniforms.widths.end..;
        let mut take = |count| -> Vec<_> { indices.by_ref().take(count).map(|index| graph.uniform(index)).collect() };
        Self {
            origins: take(staged.unknowns.len()),
            units: take(staged.unknowns.len()),
            rows: take(staged.rows.len()),
            objective: take(1)[0],
        }
    }
}

impl Scales {
    /// The user's units, with each state measured from its `initial` value.
    pub fn plain(staged: &Staged, initial: &[f64]) -> Self {
        let mut unknowns = vec![Measure { origin: 0.0, unit: 1.0 }; staged.unknowns.len()];
        for (measure, &initial) in unknowns[staged.states.clone()].iter_mut().zip(initial) {
            measure.origin = initial;
        }
        let rows = staged.rows.len();
        let kinks = vec![1.0; staged.uniforms.widths.len()];
        Self { unknowns, rows: vec![1.0; rows], idle: vec![false; rows], objective: 1.0, kinks }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.unknowns.clone_from(&other.unknowns);
        self.rows.clone_from(&other.rows);
        self.idle.clone_from(&other.idle);
        self.kinks.clone_from(&other.kinks);
        self.objective = other.objective;
    }

    pub fn uniforms(&self) -> impl Iterator<Item = f64> {
        let origins = self.unknowns.iter().map(|measure| measure.origin);
        let units = self.unknowns.iter().map(|measure| measure.unit);
        origins.chain(units).chain(self.rows.iter().copied()).chain([self.objective])
    }
}
