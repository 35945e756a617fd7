//! What a lifted vector means, and the same point in other scales.

use super::layout::{Column, Layout};
use super::scales::Scales;
use crate::control::lower::{Duration, Staged};

#[derive(Clone)]
pub struct Frame {
    pub layout: Layout,
    pub scales: Scales,
    /// The width of each rounded kink, as a share of its scale.
    pub rounding: f64,
    /// Terminal equations that are left out, because the others imply them. `None` once that has proved untrue.
    pub implied: Option<Vec<usize>>,
}

/// A lifted vector with its meaning.
#[derive(Clone)]
pub struct Point {
    pub frame: Frame,
    pub x: Vec<f64>,
}

impl Frame {
    pub fn new(layout: Layout, scales: Scales) -> Self {
        Self { layout, scales, rounding: 0.0, implied: Some(Vec::new()) }
    }

    pub fn is_implied(&self, row: usize) -> bool {
        self.implied.as_ref().is_some_and(|rows| rows.contains(&row))
    }

    /// The scaled bounds of an unknown.
    pub fn bounds(&self, staged: &Staged, unknown: usize) -> (f64, f64) {
        let measure = self.scales.unknowns[unknown];
        (measure.scaled(staged.unknowns[unknown].min), measure.scaled(staged.unknowns[unknown].max))
    }

    /// Replaces each value of a control or a shared unknown by `change` of its step and itself, within its bounds.
    pub fn change(&self, staged: &Staged, unknown: usize, x: &mut [f64], change: impl Fn(usize, f64) -> f64) {
        let (lower, upper) = self.bounds(staged, unknown);
        for (step, index) in self.layout.unknowns[unknown].indices().enumerate() {
            x[index] = change(step, x[index]).clamp(lower, upper);
        }
    }

    /// Moves the controls and the shared unknowns into their bounds.
    pub fn clamp(&self, staged: &Staged, x: &mut [f64]) {
        for unknown in staged.shared.clone().chain(staged.controls.clone()) {
            self.change(staged, unknown, x, |_, value| value);
        }
    }

    /// The values of an unknown in the user's units. One that is on a bound is exactly on it.
    pub fn unscaled(&self, staged: &Staged, unknown: usize, x: &[f64]) -> Vec<f64> {
        let (measure, (lower, upper)) = (self.scales.unknowns[unknown], self.bounds(staged, unknown));
        let (min, max) = (staged.unknowns[unknown].min, staged.unknowns[unknown].max);
        let is_held = !staged.states.contains(&unknown);
        let unscale = |scaled: f64| match scaled {
            _ if scaled == lower => min,
            _ if scaled == upper => max,
            _ if is_held => measure.unscaled(scaled).clamp(min, max),
            _ => measure.unscaled(scaled),
        };
        self.layout.unknowns[unknown].values(x).map(unscale).collect()
    }

    pub fn final_time(&self, staged: &Staged, x: &[f64]) -> f64 {
        match staged.duration {
            Duration::Fixed(time) => time,
            Duration::Free(unknown) => self.unscaled(staged, unknown, x)[0],
        }
    }

    /// The objective's change for each unit of a state, for each unit of its scaled costate.
    pub fn costate_unit(&self, staged: &Staged, state: usize) -> f64 {
        self.scales.objective / self.scales.unknowns[staged.states.start + state].unit
    }

    pub fn multiplier_unit(&self, row: usize) -> f64 {
        self.scales.objective / self.scales.rows[row]
    }
}

impl Point {
    pub fn rescaled(self, staged: &Staged, scales: Scales) -> Self {
        let Self { frame: old, mut x } = self;
        let new = Frame { scales, ..old.clone() };
        for (unknown, column) in old.layout.unknowns.iter().enumerate() {
            let (from, to) = (old.scales.unknowns[unknown], new.scales.unknowns[unknown]);
            if from == to {
                continue;
            }
            let (old_bounds, new_bounds) = (old.bounds(staged, unknown), new.bounds(staged, unknown));
            let (offset, factor) = (to.scaled(from.origin), from.unit / to.unit);
            for index in column.indices() {
                x[index] = match x[index] {
                    value if value == old_bounds.0 => new_bounds.0,
                    value if value == old_bounds.1 => new_bounds.1,
                    value => offset + factor * value,
                };
            }
        }
        let mut multiply = |column: Column, factor: f64| {
            for index in column.indices() {
                x[index] *= factor;
            }
        };
        for (state, &column) in old.layout.costates.iter().enumerate() {
            multiply(column, old.costate_unit(staged, state) / new.costate_unit(staged, state));
        }
        for (row, &column) in old.layout.rows.iter().enumerate() {
            multiply(column, old.multiplier_unit(row) / new.multiplier_unit(row));
        }
        Self { frame: new, x }
    }
}
