//! The kernels, set up for one frame: the finite problem that a solve works on.

use super::kernels::Kernels;
use crate::control::lifted::{Frame, Layout, join};
use crate::control::lower::{CONTROLS, Kink, SHARED, STATES, Span, Staged};
use crate::control::sweep::Sweep;
use crate::expr::Buffer;

/// What steps gave besides their next state. Rows and switches are those of the last step to set them.
#[derive(Clone)]
pub struct Sample {
    /// Scaled.
    pub rows: Vec<f64>,
    /// N times the scaled cost, then each switch in the user's units.
    extras: Vec<f64>,
}

impl Sample {
    pub fn cost(&self) -> f64 {
        self.extras[0]
    }

    pub fn switches(&self) -> &[f64] {
        &self.extras[1..]
    }
}

/// The scaled cost of the last evaluation, without its constant part.
#[derive(Clone, Copy, Default)]
pub struct Costs {
    pub running: f64,
    pub total: f64,
}

pub struct Transcription<'a> {
    kernels: &'a mut Kernels,
    pub frame: &'a Frame,
    uniforms: Vec<f64>,
    /// The constant part of the objective, in the user's units and sign.
    constant_cost: f64,
    pub costs: Costs,
    pub sample: Sample,
    /// Room for a state and the next.
    record: Vec<f64>,
}

impl<'a> Transcription<'a> {
    pub fn new(kernels: &'a mut Kernels, frame: &'a Frame) -> Self {
        let (staged, given) = (&kernels.staged, &kernels.given);
        let mut uniforms = given.uniforms();
        uniforms.push(frame.layout.stages());
        uniforms.extend(staged.uniforms.pull.map(|_| f64::from(frame.is_pulled)));
        let share = |kink: &Kink| match kink {
            Kink::Bend => frame.rounding,
            // A difference of controls over a step loses digits as the steps get more, and its slope more still.
            Kink::OnRate => (frame.rounding * frame.layout.stages().powf(1.5)).min(frame.rounding.sqrt()),
            // A jump's curvature grows with the square of its sharpness, and its error falls as fast.
            Kink::Jump => (0.1 * frame.rounding).sqrt(),
        };
        uniforms.extend(staged.kinks.iter().zip(&frame.scales.kinks).map(|(kink, size)| share(kink) * size));
        uniforms.extend(frame.scales.uniforms());
        let sample = Sample { rows: vec![0.0; staged.rows.len()], extras: vec![0.0; 1 + frame.scales.kinks.len()] };
        let record = vec![0.0; 2 * staged.states.len()];
        for run in &mut kernels.runs {
            for kernel in [&mut run.operator, &mut run.advance, &mut run.adjoint] {
                kernel.prepare(&uniforms);
            }
        }
        let mut constant_cost = [0.0];
        kernels.constant_cost.prepare(&uniforms);
        kernels.constant_cost.run_once(&mut [Buffer::write(&mut constant_cost, 0)]);
        Self { kernels, frame, uniforms, constant_cost: constant_cost[0], costs: Costs::default(), sample, record }
    }

    pub fn staged(&self) -> &Staged {
        &self.kernels.staged
    }

    pub fn layout(&self) -> &'a Layout {
        &self.frame.layout
    }

    /// Call it before the first use of [`Self::sweep`].
    pub fn prepare_sweep(&mut self) {
        self.kernels.sweep.prepare(&self.frame.layout, &self.uniforms);
    }

    pub fn sweep(&mut self) -> &mut Sweep {
        &mut self.kernels.sweep
    }

    /// The objective of the last evaluation, in the user's units and sign.
    pub fn objective(&self) -> f64 {
        self.constant_cost + self.staged().sign * self.frame.scales.objective * self.costs.total
    }

    /// Overwrites `value` with F(x), and returns N times the scaled cost.
    pub fn evaluate(&mut self, x: &[f64], value: &mut [f64]) -> f64 {
        let layout = self.layout();
        value[layout.range(STATES)].fill(0.0);
        value[layout.range(SHARED)].fill(0.0);
        self.costs = Costs::default();
        for ((kernels, run), &place) in self.kernels.runs.iter_mut().zip(&self.kernels.staged.runs).zip(&layout.runs) {
            let mut cost = [0.0];
            let written = layout.write(place, value).into_iter().chain([Buffer::write(&mut cost, 0)]);
            kernels.operator.run(0..place.steps, &mut join(layout.read(place, x), written));
            self.costs.total += cost[0] / layout.stages();
            if run.span == Span::Steps {
                self.costs.running += cost[0] / layout.stages();
            }
        }
        self.costs.total * layout.stages()
    }

    /// Overwrites `states` with those that the other unknowns lead to, and sets the sample.
    /// `rest` is a lifted vector without its states.
    pub fn roll_into(&mut self, states: &mut [f64], rest: &[f64]) {
        let layout = self.layout();
        let (controls, shared) = rest.split_at(layout.range(CONTROLS).len());
        self.sample.extras[0] = 0.0;
        for (run, &place) in layout.runs.iter().enumerate() {
            let unknowns = [place.write(STATES, states), place.read(CONTROLS, controls), Buffer::read(shared, 0)];
            advance(self.kernels, &mut self.sample, run, 0..place.steps, unknowns);
        }
    }

    /// Replaces the states in `x` by those that its other unknowns lead to, and sets the sample.
    pub fn roll_out(&mut self, x: &mut [f64]) {
        let (states, rest) = x.split_at_mut(self.layout().range(STATES).end);
        self.roll_into(states, rest);
    }

    /// Takes one step of a run from a value of each unknown. It sets the sample, and returns the next state.
    pub fn take_step(&mut self, run: usize, step: usize, unknowns: &[f64]) -> &[f64] {
        let Staged { shared, states, controls, .. } = self.staged();
        let [shared, state, controls] = [shared, states, controls].map(|range| &unknowns[range.clone()]);
        self.record[..state.len()].copy_from_slice(state);
        self.record[state.len()..].copy_from_slice(state);
        self.sample.extras[0] = 0.0;
        let buffers = [Buffer::write(&mut self.record, 0), Buffer::read(controls, 0), Buffer::read(shared, 0)];
        advance(self.kernels, &mut self.sample, run, step..step + 1, buffers);
        &self.record[state.len()..]
    }

    /// Replaces the costates in `x` by the solution of the adjoint equation.
    pub fn roll_back(&mut self, x: &mut [f64]) {
        let layout = self.layout();
        for (kernels, &place) in self.kernels.runs.iter_mut().zip(&layout.runs).rev() {
            let carry = Buffer::write(&mut self.record, 0);
            kernels.adjoint.run_backward(0..place.steps, &mut join(layout.write(place, x), [carry]));
        }
    }

    /// Writes the guesses of the controls that have one. `x` is in the user's units, and has its shared unknowns.
    pub fn guess_controls(&mut self, x: &mut [f64]) {
        let layout = self.layout();
        for (kernels, &place) in self.kernels.runs.iter_mut().zip(&layout.runs) {
            kernels.control_guesses.prepare(&self.uniforms);
            kernels.control_guesses.run(0..place.steps, &mut layout.write(place, x));
        }
    }

    /// Writes the guesses of the states that have one, after the first node.
    pub fn guess_states(&mut self, x: &mut [f64]) {
        let (layout, measures, staged) = (self.layout(), &self.frame.scales.unknowns, self.kernels.staged.clone());
        let mut plain = vec![f64::NAN; layout.size()];
        for unknown in staged.shared.clone() {
            let index = layout.unknowns[unknown].first;
            plain[index] = measures[unknown].unscaled(x[index]);
        }
        for (kernels, &place) in self.kernels.runs.iter_mut().zip(&layout.runs) {
            kernels.state_guesses.prepare(&self.uniforms);
            kernels.state_guesses.run(0..place.steps, &mut layout.write(place, &mut plain));
        }
        for state in staged.states.clone() {
            for index in layout.unknowns[state].indices().filter(|&index| plain[index].is_finite()) {
                x[index] = measures[state].scaled(plain[index]);
            }
        }
    }
}

fn advance(
    kernels: &mut Kernels,
    sample: &mut Sample,
    run: usize,
    steps: std::ops::Range<usize>,
    unknowns: [Buffer<'_>; 3],
) {
    let rows = &mut sample.rows[kernels.staged.runs[run].rows.clone()];
    let [states, controls, shared] = unknowns;
    let buffers = &mut [states, controls, shared, Buffer::write(&mut sample.extras, 0), Buffer::write(rows, 0)];
    kernels.runs[run].advance.run(steps, buffers);
}
