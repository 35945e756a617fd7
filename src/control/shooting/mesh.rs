//! How the horizon is cut into steps.

use std::sync::Arc;

use crate::control::lower::{Staged, StepData};

#[derive(Clone)]
pub struct Mesh {
    /// In all phases together. If they are even, it is a multiple of the steps of the coarsest mesh.
    pub steps: usize,
    /// For each phase, unless the steps are even.
    spacings: Option<Arc<[Spacing]>>,
}

struct Spacing {
    nodes: Vec<f64>,
    /// A record for each step, as the kernels read it.
    data: Arc<[f64]>,
}

impl Spacing {
    fn new(staged: &Staged, nodes: Vec<f64>) -> Self {
        let record = |ends: &[f64]| {
            let sample = staged.sample_at(ends[0]);
            let (node, is_sampled) = (sample.unwrap_or(0) as f64, f64::from(sample.is_some()));
            StepData { start: ends[0], length: ends[1] - ends[0], node, is_sampled }.into_record()
        };
        Self { data: nodes.windows(2).flat_map(record).collect(), nodes }
    }
}

impl Mesh {
    /// Cuts each step of the coarsest mesh into equal parts, to make this many.
    pub fn new(staged: &Staged, steps: usize) -> Self {
        let even = Self { steps, spacings: None };
        if !staged.is_uneven {
            return even;
        }
        let of_phase = |phase: usize| match &staged.nodes {
            Some(nodes) => cut(nodes, steps / staged.coarsest),
            None => cut(&[0.0, staged.durations[phase].nominal()], even.steps_of(staged, phase)),
        };
        Self::through(staged, (0..staged.durations.len()).map(of_phase))
    }

    /// With these [nodes](Self::nodes) in each phase.
    pub fn through(staged: &Staged, nodes: impl IntoIterator<Item = Vec<f64>>) -> Self {
        let spacings: Arc<[Spacing]> = nodes.into_iter().map(|nodes| Spacing::new(staged, nodes)).collect();
        Self { steps: spacings.iter().map(|spacing| spacing.nodes.len() - 1).sum(), spacings: Some(spacings) }
    }

    /// With each step cut into equal parts.
    pub fn cut(&self, staged: &Staged, parts: usize) -> Self {
        match &self.spacings {
            Some(spacings) => Self::through(staged, spacings.iter().map(|spacing| cut(&spacing.nodes, parts))),
            None => Self { steps: self.steps * parts, spacings: None },
        }
    }

    pub fn steps_of(&self, staged: &Staged, phase: usize) -> usize {
        let even = || self.steps / staged.coarsest * staged.runs[Staged::run_of(phase)].least_steps;
        self.nodes(phase).map_or_else(even, |nodes| nodes.len() - 1)
    }

    /// The nodes of a phase of uneven steps, from zero to its nominal duration.
    pub fn nodes(&self, phase: usize) -> Option<&[f64]> {
        Some(&self.spacings.as_ref()?[phase].nodes)
    }

    /// The [`StepData`] of a phase of uneven steps.
    pub fn data(&self, phase: usize) -> Option<&Arc<[f64]>> {
        Some(&self.spacings.as_ref()?[phase].data)
    }
}

fn cut(nodes: &[f64], parts: usize) -> Vec<f64> {
    let within = |ends: &[f64]| {
        let (start, width) = (ends[0], ends[1] - ends[0]);
        (0..parts).map(move |part| start + part as f64 * (width / parts as f64))
    };
    nodes.windows(2).flat_map(within).chain(nodes.last().copied()).collect()
}
