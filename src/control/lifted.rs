//! The control problem as Newton's method sees it: every state is an unknown, which tames unstable dynamics.

use super::discrete::Discrete;
use super::layout::{CONTROLS, COSTATES, HORIZON, PATH, STATES, TERMINAL};
use super::start::Starts;
use crate::engine::{Certificate, Shape, Start, Structured};
use crate::linalg::max_over;

/// A point is clean once simulating its controls gives its states, and meets its constraints, to this share of
/// their scales, and to the second figure in the user's own units.
const CLEAN: f64 = 1e-9;
const CLEAN_UNSCALED: f64 = 1e-7;

pub(super) struct Lifted<'p> {
    pub discrete: &'p mut Discrete,
    starts: Starts<'p>,
    tolerance: f64,
    /// Where the bounded parts of the vector start.
    marks: [usize; 5],
    simulated: Vec<f64>,
}

impl<'p> Lifted<'p> {
    pub fn new(discrete: &'p mut Discrete, starts: Starts<'p>, tolerance: f64) -> Self {
        let marks = [CONTROLS, HORIZON, COSTATES, PATH, TERMINAL].map(|part| discrete.layout.range(part).start);
        Self { simulated: vec![0.0; marks[0]], discrete, starts, tolerance, marks }
    }

    fn is_rough(&mut self, x: &[f64], violation: f64) -> bool {
        let (states, rest) = x.split_at(self.discrete.layout.range(STATES).end);
        self.discrete.roll_into(&mut self.simulated, rest);
        let rows = self.discrete.statement.constraints.iter().zip(&self.discrete.scales.constraints);
        let largest = rows
            .filter(|(constraint, _)| constraint.state.is_none())
            .fold(1.0, |largest, (_, &scale)| scale.max(largest));
        let drift = max_over([states, &self.simulated], |[lifted, simulated]| (lifted - simulated).abs());
        drift.max(violation) > (CLEAN_UNSCALED / largest).clamp(1e-13, CLEAN).max(0.1 * self.tolerance - CLEAN)
    }
}

impl Structured for Lifted<'_> {
    fn shape(&self) -> Shape {
        let layout = self.discrete.layout;
        Shape {
            size: layout.size(),
            primal: self.marks[2],
            elastic: self.marks[3],
            stages: layout.steps,
            has_potential: true,
        }
    }

    fn bounds(&self, variable: usize) -> (f64, f64) {
        let (discrete, [controls, horizon, costates, path, terminal]) = (&*self.discrete, self.marks);
        let is_equality = |row: usize| discrete.statement.constraints[discrete.layout.path + row].equality;
        if (controls..horizon).contains(&variable) {
            discrete.control_bounds((variable - controls) % discrete.layout.controls)
        } else if (horizon..costates).contains(&variable) {
            discrete.horizon_bounds()
        } else if variable < path || (variable >= terminal && is_equality(variable - terminal)) {
            (f64::NEG_INFINITY, f64::INFINITY)
        } else {
            (0.0, f64::INFINITY)
        }
    }

    fn is_shared(&self, variable: usize) -> bool {
        let [_, horizon, costates, _, terminal] = self.marks;
        (horizon..costates).contains(&variable) || variable >= terminal
    }

    fn start(&mut self, attempt: usize, x: &mut [f64]) -> Option<Start> {
        self.starts.write(self.discrete, attempt, x)
    }

    fn evaluate(&mut self, x: &[f64], value: &mut [f64]) -> f64 {
        self.discrete.evaluate(x, value)
    }

    fn close(&mut self, x: &mut [f64]) {
        self.discrete.roll_out(x);
    }

    fn linearise(&mut self, x: &[f64]) {
        self.discrete.riccati.linearise(&self.discrete.layout, x);
    }

    fn factor(&mut self, diagonal: &[f64], shift: f64) -> bool {
        self.discrete.riccati.factor(&self.discrete.layout, diagonal, shift)
    }

    fn solve(&mut self, rhs: &mut [f64]) {
        self.discrete.riccati.solve(&self.discrete.layout, rhs);
    }

    fn certify(&mut self, x: &[f64], value: &[f64]) -> Certificate {
        let certificate = self.discrete.certify(x, value);
        Certificate {
            rough: certificate.residual <= self.tolerance && self.is_rough(x, certificate.violation),
            ..certificate
        }
    }
}
