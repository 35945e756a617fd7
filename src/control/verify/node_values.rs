//! A trajectory as the model's functions read it, node by node.

use std::ops::Range;

use super::functions::Inputs;
use crate::control::lower::{Plain, Role, Staged};
use crate::control::shooting::Layout;
use crate::control::trajectory::{Series, Trajectory};

/// A node of a phase, with the step that starts there, or that ends there if it is the last.
#[derive(Clone, Copy)]
pub(super) struct Stop {
    pub phase: usize,
    pub node: usize,
    pub step: usize,
    pub is_first: bool,
    pub is_last: bool,
}

impl Stop {
    /// The same node with the step that ends there. It must not be the first.
    pub fn arriving(self) -> Self {
        Self { step: self.node - 1 - self.phase, ..self }
    }
}

#[derive(Clone, Copy)]
pub(super) struct NodeValues<'a> {
    pub plain: &'a Plain,
    pub staged: &'a Staged,
    pub layout: &'a Layout,
    pub trajectory: &'a Trajectory,
}

impl NodeValues<'_> {
    pub fn nodes(&self, phase: usize) -> Range<usize> {
        let place = self.layout.runs[Staged::run_of(phase)];
        place.first_node..place.first_node + place.steps + 1
    }

    pub fn stops(&self) -> impl Iterator<Item = Stop> {
        (0..self.plain.phases.len()).flat_map(move |phase| {
            let Range { start, end } = self.nodes(phase);
            // Each earlier phase has one more node than it has steps.
            let step = move |node: usize| node.min(end - 2) - phase;
            (start..end).map(move |node| Stop {
                phase,
                node,
                step: step(node),
                is_first: node == start,
                is_last: node + 1 == end,
            })
        })
    }

    /// With the variables and the final time, and no controls yet.
    pub fn inputs(&self) -> Inputs {
        let trajectory = self.trajectory;
        let variables =
            self.staged.variables().map(|unknown| trajectory.shared(self.staged, unknown).unwrap_or(f64::NAN));
        let count = self.staged.controls.len();
        Inputs {
            controls: vec![0.0; count],
            rates: vec![0.0; 2 * count],
            variables: variables.collect(),
            final_time: trajectory.final_time,
            node: 0,
        }
    }

    /// The last node of the schedule that a `node` has reached, and whether it stands there.
    pub fn on_schedule(&self, phase: usize, node: usize) -> Option<(usize, bool)> {
        self.layout.mesh.on_schedule(phase, node - self.nodes(phase).start)
    }

    /// Gives `inputs` the controls of a stop's step, and their rates.
    pub fn steer(&self, inputs: &mut Inputs, Stop { phase, step, .. }: Stop) {
        let trajectory = self.trajectory;
        let length = trajectory.time[step + phase + 1] - trajectory.time[step + phase];
        let count = inputs.controls.len();
        inputs.node = self.on_schedule(phase, step + phase).map_or(0, |(node, _)| node);
        for (control, values) in trajectory.controls.0.values().enumerate() {
            let before = step.checked_sub(1).map(|last| values[last]).or_else(|| self.before_the_start(control));
            inputs.controls[control] = values[step];
            inputs.rates[control] = before.map_or(0.0, |before| (values[step] - before) / length);
            inputs.rates[count + control] = f64::from(before.is_some());
        }
    }

    fn before_the_start(&self, control: usize) -> Option<f64> {
        let held = self.plain.states.iter().position(|state| state.role == Role::Held(control))?;
        self.staged.has_initial[control].then(|| self.trajectory.states.0[held][0])
    }
}

pub(super) fn state_at(states: &Series, node: usize) -> Vec<f64> {
    states.0.values().map(|values| values[node]).collect()
}
