//! The kernels, set up for one frame: the finite problem that a solve works on.

use std::ops::Range;

use super::kernels::{Kernels, RunKernels};
use crate::control::flow::Departure;
use crate::control::lifted::{Frame, Layout, join};
use crate::control::lower::{CONTROLS, Kink, Run, SHARED, STATES, Span, Staged};
use crate::control::sweep::Sweep;
use crate::expr::Buffer;
use crate::linalg::add_scaled;

/// What steps gave besides their next state. Rows and switches are those of the last step to set them.
#[derive(Clone)]
pub struct Sample {
    /// Scaled.
    pub rows: Vec<f64>,
    /// N times the scaled cost, then each switch in the user's units.
    extras: Vec<f64>,
    /// N.
    stages: f64,
}

/// What steps read, and the states that they write.
struct Unknowns<'a> {
    states: Buffer<'a>,
    controls: Buffer<'a>,
    shared: Buffer<'a>,
}

impl Sample {
    fn clear_cost(&mut self) {
        self.extras[0] = 0.0;
    }

    pub fn cost(&self) -> f64 {
        self.extras[0]
    }

    pub fn switches(&self) -> &[f64] {
        &self.extras[1..]
    }

    /// Runs some steps, to each of which a flow adds the change `flowed`.
    fn advance(
        &mut self,
        kernels: &mut RunKernels,
        run: &Run,
        steps: Range<usize>,
        Unknowns { states, controls, shared }: Unknowns<'_>,
        flowed: &[f64],
    ) {
        let extras = Buffer::write(&mut self.extras, 0);
        let rows = Buffer::write(&mut self.rows[run.rows.clone()], 0);
        kernels.advance.run(steps, &mut [states, controls, shared, extras, rows, Buffer::read(flowed, 0)]);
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
        if staged.uniforms.pull.is_some() {
            uniforms.push(f64::from(frame.is_pulled));
        }
        let share = |kink: &Kink| match kink {
            Kink::Bend => frame.rounding,
            // A difference of controls over a step loses digits as the steps get more, and its slope more still.
            Kink::OnRate => (frame.rounding * frame.layout.stages().powf(1.5)).min(frame.rounding.sqrt()),
            // A jump's curvature grows with the square of its sharpness, and its error falls as fast.
            Kink::Jump => (0.1 * frame.rounding).sqrt(),
        };
        uniforms.extend(staged.kinks.iter().zip(&frame.scales.kinks).map(|(kink, size)| share(kink) * size));
        uniforms.extend(frame.scales.uniforms());
        let sample = Sample {
            rows: vec![0.0; staged.rows.len()],
            extras: vec![0.0; 1 + frame.scales.kinks.len()],
            stages: frame.layout.stages(),
        };
        let record = vec![0.0; 2 * staged.states.len()];
        for (k, (run, flow)) in kernels.runs.iter_mut().zip(&mut kernels.flows).enumerate() {
            for kernel in [&mut run.operator, &mut run.advance, &mut run.adjoint] {
                frame.layout.prepare(k, kernel, &uniforms);
            }
            if let Some(flow) = flow {
                flow.prepare(staged, frame, k, &uniforms);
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

    pub fn sweep(&mut self) -> &mut dyn Sweep {
        &mut *self.kernels.sweep
    }

    pub fn linearise(&mut self, x: &[f64]) {
        self.kernels.sweep.linearise(&self.frame.layout, x, &mut self.kernels.flows);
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
        for (run, &place) in layout.runs.iter().enumerate() {
            let mut cost = [0.0];
            let written = layout.write(place, value).into_iter().chain([Buffer::write(&mut cost, 0)]);
            self.kernels.runs[run].operator.run(0..place.steps, &mut join(layout.read(place, x), written));
            if let Some(flow) = &mut self.kernels.flows[run] {
                cost[0] += flow.add_to_operator(layout, place, x, value);
            }
            self.costs.total += cost[0] / layout.stages();
            if self.staged().runs[run].span == Span::Steps {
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
        let shared = &shared[..layout.range(SHARED).len()];
        self.sample.clear_cost();
        for (run, &place) in layout.runs.iter().enumerate() {
            if self.kernels.flows[run].is_none() {
                let unknowns = Unknowns {
                    states: place.write(STATES, states),
                    controls: place.read(CONTROLS, controls),
                    shared: Buffer::read(shared, 0),
                };
                self.sample.advance(
                    &mut self.kernels.runs[run],
                    &self.kernels.staged.runs[run],
                    0..place.steps,
                    unknowns,
                    &[],
                );
                continue;
            }
            for at in (0..place.steps).map(|step| layout.step(place, step)) {
                let controls = &rest[at.controls.start - states.len()..][..at.controls.len()];
                let record = &mut states[at.state.start..at.next.end];
                step_once(self.kernels, &mut self.sample, run, at.number, record, shared, controls);
            }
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
        self.sample.clear_cost();
        step_once(self.kernels, &mut self.sample, run, step, &mut self.record, shared, controls);
        &self.record[state.len()..]
    }

    /// Replaces the costates in `x` by the solution of the adjoint equation.
    pub fn roll_back(&mut self, x: &mut [f64]) {
        let layout = self.layout();
        for ((kernels, flow), &place) in
            self.kernels.runs.iter_mut().zip(&mut self.kernels.flows).zip(&layout.runs).rev()
        {
            let mut run = |steps, x: &mut [f64], carry: &mut [f64]| {
                kernels.adjoint.run_backward(steps, &mut join(layout.write(place, x), [Buffer::write(carry, 0)]));
            };
            let Some(flow) = flow else {
                run(0..place.steps, x, &mut self.record);
                continue;
            };
            for at in (0..place.steps).rev().map(|step| layout.step(place, step)) {
                run(at.number..at.number + 1, x, &mut self.record);
                let by_state = &flow.differentiate(&at, x).gradient()[at.shared.len()..];
                add_scaled(&mut self.record[..at.state.len()], 1.0, by_state);
            }
        }
    }

    /// Writes the guesses of the controls that have one. `x` is in the user's units, and has its shared unknowns.
    pub fn guess_controls(&mut self, x: &mut [f64]) {
        let layout = self.layout();
        for (run, (kernels, &place)) in self.kernels.runs.iter_mut().zip(&layout.runs).enumerate() {
            layout.prepare(run, &mut kernels.control_guesses, &self.uniforms);
            kernels.control_guesses.run(0..place.steps, &mut layout.write(place, x));
        }
    }

    /// Writes the guesses of the states that have one, after the first node.
    pub fn guess_states(&mut self, x: &mut [f64]) {
        let layout = self.layout();
        let measures = &self.frame.scales.unknowns;
        let staged = self.kernels.staged.clone();
        let mut plain = vec![f64::NAN; layout.size()];
        for unknown in staged.shared.clone() {
            let index = layout.unknowns[unknown].first;
            plain[index] = measures[unknown].unscaled(x[index]);
        }
        for (run, (kernels, &place)) in self.kernels.runs.iter_mut().zip(&layout.runs).enumerate() {
            layout.prepare(run, &mut kernels.state_guesses, &self.uniforms);
            kernels.state_guesses.run(0..place.steps, &mut layout.write(place, &mut plain));
        }
        for state in staged.states.clone() {
            for index in layout.unknowns[state].indices().filter(|&index| plain[index].is_finite()) {
                x[index] = measures[state].scaled(plain[index]);
            }
        }
    }
}

/// Takes one step from the first state in `record` to the second.
fn step_once(
    kernels: &mut Kernels,
    sample: &mut Sample,
    run: usize,
    step: usize,
    record: &mut [f64],
    shared: &[f64],
    controls: &[f64],
) {
    let mut flowed: &[f64] = &[];
    if let Some(flow) = &mut kernels.flows[run] {
        let taken = flow.advance(step, Departure { shared, state: &record[..record.len() / 2], controls });
        sample.extras[0] += sample.stages * taken.cost;
        flowed = &taken.change;
    }
    let unknowns = Unknowns {
        states: Buffer::write(record, 0),
        controls: Buffer::read(controls, 0),
        shared: Buffer::read(shared, 0),
    };
    sample.advance(&mut kernels.runs[run], &kernels.staged.runs[run], step..step + 1, unknowns, flowed);
}
