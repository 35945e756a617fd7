//! The derivatives of a phase's right-hand side in the states and the clock. Time and memory grow with the nonzeros.

use super::functions::Functions;
use super::iteration_matrix::IterationMatrix;
use super::right_hand_side::RightHandSide;
use crate::control::lower::{Plain, Role};
use crate::control::model::{NOW, STATE, TIME};
use crate::expr::{Expr, Graph, Kernel};

/// Derivatives are taken this far ahead, in scaled units. At a point such as √0 the exact one is so steep that an
/// implicit step would not move, and would see no error in that.
const AHEAD: f64 = 1e-9;

pub(super) struct Jacobian {
    /// The entries in the states, then those in the time.
    entries: Functions,
    pub places: Vec<(usize, usize)>,
    timed_rows: Vec<usize>,
    /// Of each state, then of the cost.
    pub is_algebraic: Vec<bool>,
    /// One for each place, as last evaluated.
    pub values: Vec<f64>,
    /// One for each row.
    pub by_clock: Vec<f64>,
    pub matrix: IterationMatrix,
    state: Vec<f64>,
}

impl Jacobian {
    /// `None` if it would pass the limits on size.
    pub fn new(graph: &Graph, plain: &Plain, phase: usize, uniforms: &[f64]) -> Option<Self> {
        let size = plain.states.len() + 1;
        let rates: Vec<Expr> = plain.phases[phase].rates.iter().map(|&rate| graph.at(rate)).collect();
        let by_states = graph.sparse_derivatives(&rates, &graph.inputs(STATE, 0..size - 1)).ok()?;
        let by_time = graph.sparse_derivatives(&rates, &[graph.input(TIME, NOW)]).ok()?;
        let places = Vec::from_iter(by_states.places.iter().map(|&(row, column)| (row as usize, column as usize)));
        let timed_rows = by_time.places.iter().map(|&(row, _)| row as usize).collect();
        let mut entries = Functions::new(&[by_states.values, by_time.values].concat(), Kernel::interpreted);
        entries.prepare(uniforms);
        Some(Self {
            entries,
            timed_rows,
            is_algebraic: plain.states.iter().map(|state| state.role == Role::Algebraic).chain([false]).collect(),
            values: vec![0.0; places.len()],
            by_clock: vec![0.0; size],
            matrix: IterationMatrix::new(&places, size)?,
            state: vec![0.0; size],
            places,
        })
    }

    pub fn prepare(&mut self, uniforms: &[f64]) {
        self.entries.prepare(uniforms);
    }

    pub fn has_algebraic(&self) -> bool {
        self.is_algebraic.contains(&true)
    }

    /// At `y`, which moves with these `slopes`. An entry that is not finite counts as zero.
    pub fn evaluate(&mut self, rhs: &RightHandSide<'_>, clock: f64, y: &[f64], slopes: &[f64]) {
        for (k, measure) in rhs.measures.iter().enumerate() {
            let ahead = if slopes[k] < 0.0 && !self.is_algebraic[k] { -AHEAD } else { AHEAD };
            self.state[k] = measure.unscaled(y[k] + ahead);
        }
        let finite = |value: f64| if value.is_finite() { value } else { 0.0 };
        let entries = self.entries.at(&self.state, rhs.time(clock), rhs.inputs);
        let (by_states, by_time) = entries.split_at(self.places.len());
        for ((value, &(row, column)), entry) in self.values.iter_mut().zip(&self.places).zip(by_states) {
            *value = finite(entry * rhs.factors[row] * rhs.measures[column].unit);
        }
        for (&row, entry) in self.timed_rows.iter().zip(by_time) {
            self.by_clock[row] = finite(entry * rhs.factors[row] * rhs.inputs.final_time);
        }
    }

    /// Factors `shift`·M − J, where M is the identity with zeros for the algebraic unknowns. False if it is singular.
    pub fn factor(&mut self, shift: f64) -> bool {
        self.matrix.factor(|row| if self.is_algebraic[row] { 0.0 } else { shift }, &self.values)
    }

    /// Factors −J in the rows of the equations, with the identity in the others. False if it is singular.
    pub fn factor_equations(&mut self) -> bool {
        let kept = |(&(row, column), &value): (&(usize, usize), &f64)| {
            if self.is_algebraic[row] && self.is_algebraic[column] { value } else { 0.0 }
        };
        let values: Vec<f64> = self.places.iter().zip(&self.values).map(kept).collect();
        self.matrix.factor(|row| f64::from(!self.is_algebraic[row]), &values)
    }
}
