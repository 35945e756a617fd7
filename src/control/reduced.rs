//! The control problem as the published methods see it: the controls are the only unknowns.
//!
//! With a fixed final time and no constraints this is the papers' inequality: the controls in the user's units, and
//! the exact discrete gradient divided by the step h. Otherwise everything is scaled, and the multipliers join in.

use super::discrete::Discrete;
use super::layout::{CONTROLS, HORIZON, PATH, TERMINAL};
use crate::engine::{Certificate, Constrained};

pub(super) struct Reduced<'p> {
    discrete: &'p mut Discrete,
    /// The lifted vector, and F there.
    x: Vec<f64>,
    value: Vec<f64>,
    /// For each control: what turns a lifted value into an unknown, and what turns F into its gradient.
    factors: Vec<(f64, f64)>,
    /// √N. The final time and the terminal rows act on all N steps, and this gives them the same weight.
    root: f64,
}

impl<'p> Reduced<'p> {
    pub fn new(discrete: &'p mut Discrete, x: Vec<f64>) -> Self {
        let (layout, scales) = (discrete.layout, &discrete.scales);
        let plain = layout.free + layout.path + layout.terminal == 0;
        let factor =
            |&scale: &f64| if plain { (scale, scales.objective / (scale * scales.horizon)) } else { (1.0, 1.0) };
        let (factors, root) = (scales.controls.iter().map(factor).collect(), (layout.steps as f64).sqrt());
        Self { value: vec![0.0; x.len()], discrete, x, factors, root }
    }

    /// The unknowns, then the multipliers, that a lifted vector amounts to.
    pub fn reduce(&self, x: &[f64]) -> Vec<f64> {
        let part = |part: usize| x[self.discrete.layout.range(part)].iter();
        let controls = part(CONTROLS).zip(self.factors.iter().cycle()).map(|(u, factor)| u * factor.0);
        let spread = |value: &f64| value * self.root;
        controls.chain(part(HORIZON).map(spread)).chain(part(PATH).copied()).chain(part(TERMINAL).map(spread)).collect()
    }

    /// `point` with other controls, given in the user's units.
    pub fn with_controls(&self, point: &[f64], controls: &[f64]) -> Vec<f64> {
        let factors = self.factors.iter().zip(&self.discrete.scales.controls).cycle();
        controls
            .iter()
            .zip(factors)
            .map(|(u, (factor, scale))| u / scale * factor.0)
            .chain(point[controls.len()..].iter().copied())
            .collect()
    }

    /// The lifted vector of the last evaluation.
    pub fn into_lifted(self) -> Vec<f64> {
        self.x
    }
}

impl Constrained for Reduced<'_> {
    fn shape(&self) -> (usize, usize) {
        let layout = self.discrete.layout;
        (layout.steps * layout.controls + layout.free, layout.steps * layout.path + layout.terminal)
    }

    fn is_equality(&self, row: usize) -> bool {
        let layout = self.discrete.layout;
        row.checked_sub(layout.steps * layout.path)
            .is_some_and(|k| self.discrete.statement.constraints[layout.path + k].equality)
    }

    fn constraints(&mut self, unknowns: &[f64], out: &mut [f64]) {
        let layout = self.discrete.layout;
        let (controls, horizon) = unknowns.split_at(layout.steps * layout.controls);
        for ((lifted, u), factor) in
            self.x[layout.range(CONTROLS)].iter_mut().zip(controls).zip(self.factors.iter().cycle())
        {
            *lifted = u / factor.0;
        }
        // A method may look outside the set, but time cannot run backwards.
        let (shortest, _) = self.discrete.horizon_bounds();
        self.x[layout.range(HORIZON)]
            .iter_mut()
            .zip(horizon)
            .for_each(|(lifted, time)| *lifted = (time / self.root).max(shortest));
        self.discrete.roll_out(&mut self.x);
        if !out.is_empty() {
            self.discrete.evaluate(&self.x, &mut self.value);
            out.iter_mut().zip(&self.value[layout.range(PATH).start..]).for_each(|(row, slack)| *row = -slack);
            out[layout.steps * layout.path..].iter_mut().for_each(|row| *row /= self.root);
        }
    }

    fn gradient(&mut self, multipliers: &[f64], out: &mut [f64]) {
        let layout = self.discrete.layout;
        self.x[layout.range(PATH).start..].copy_from_slice(multipliers);
        self.x[layout.range(TERMINAL)].iter_mut().for_each(|multiplier| *multiplier /= self.root);
        self.discrete.roll_back(&mut self.x);
        self.discrete.evaluate(&self.x, &mut self.value);
        let controls = self.value[layout.range(CONTROLS)]
            .iter()
            .zip(self.factors.iter().cycle())
            .map(|(force, factor)| force * factor.1);
        let horizon = self.value[layout.range(HORIZON)].iter().map(|force| force / self.root);
        out.iter_mut().zip(controls.chain(horizon)).for_each(|(out, gradient)| *out = gradient);
    }

    fn project(&self, unknowns: &mut [f64]) {
        let (controls, horizon) = unknowns.split_at_mut(self.discrete.layout.range(CONTROLS).len());
        for (control, factor) in self.factors.iter().enumerate() {
            let (lower, upper) = self.discrete.control_bounds(control);
            controls
                .iter_mut()
                .skip(control)
                .step_by(self.factors.len())
                .for_each(|u| *u = u.clamp(lower * factor.0, upper * factor.0));
        }
        let (shortest, longest) = self.discrete.horizon_bounds();
        horizon.iter_mut().for_each(|time| *time = time.clamp(shortest * self.root, longest * self.root));
    }

    fn certify(&mut self) -> Certificate {
        self.discrete.certify(&self.x, &self.value)
    }
}
