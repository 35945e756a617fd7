//! The staged form in machine code.

use std::sync::Arc;

use super::outputs;
use crate::control::lifted::{Layout, Mesh, Stage};
use crate::control::lower::{CONTROLS, SHARED, Span, Staged};
use crate::control::sweep::Sweep;
use crate::error::Result;
use crate::expr::{Graph, Kernel, Output};
use crate::limits;

/// The vectors of the lifted size that a solve holds at once, with its bounds' duals.
const VECTORS: usize = 10;

/// The numbers that may change from one solve to the next, with no recompiling.
#[derive(Clone)]
pub struct Given {
    pub parameters: Vec<f64>,
    pub initial: Vec<f64>,
}

#[derive(Clone)]
pub(super) struct RunKernels {
    pub operator: Kernel,
    pub advance: Kernel,
    pub adjoint: Kernel,
}

/// A clone shares the code and has workspaces of its own, so each thread takes one.
#[derive(Clone)]
pub struct Kernels {
    pub staged: Arc<Staged>,
    pub given: Given,
    pub(super) runs: Vec<RunKernels>,
    pub(super) sweep: Sweep,
    /// These write in the user's units.
    pub(super) shared_guesses: Kernel,
    pub(super) control_guesses: Kernel,
    pub(super) constant_cost: Kernel,
}

impl Kernels {
    pub fn new(graph: &Graph, staged: Staged, given: Given) -> Result<Self> {
        let stages: Vec<Stage> = staged.runs.iter().map(|run| Stage::new(graph, &staged, run)).collect();
        let sweep = Sweep::new(&stages)?;
        let compile = |stage: &Stage<'_>| {
            let repeats = stage.span == Span::Steps;
            let in_turn = if repeats { Kernel::compiled } else { Kernel::interpreted };
            let side_by_side = if repeats { Kernel::across_stages } else { Kernel::interpreted };
            RunKernels {
                operator: side_by_side(&outputs::operator(stage)),
                advance: in_turn(&outputs::advance(stage)),
                adjoint: in_turn(&outputs::adjoint(stage)),
            }
        };
        let guesses = |buffer: usize, unknowns: std::ops::Range<usize>| {
            let guesses = staged.unknowns[unknowns].iter().enumerate();
            let outputs = guesses.filter_map(|(k, unknown)| Some(Output::set(buffer, k, graph.at(unknown.guess?))));
            Kernel::interpreted(&outputs.collect::<Vec<_>>())
        };
        let constant_cost = graph.sum(stages.iter().map(|stage| stage.constant_cost));
        Ok(Self {
            runs: stages.iter().map(compile).collect(),
            sweep,
            shared_guesses: guesses(SHARED, staged.shared.clone()),
            control_guesses: guesses(CONTROLS, staged.controls.clone()),
            constant_cost: Kernel::interpreted(&[Output::set(0, 0, constant_cost)]),
            staged: Arc::new(staged),
            given,
        })
    }

    /// Refuses a mesh on which this many `solves` at once would not fit in memory.
    pub fn check_room(&self, mesh: Mesh, solves: usize) -> Result<()> {
        let layout = Layout::new(&self.staged, mesh);
        limits::reserve(solves * (VECTORS * layout.size() + self.sweep.memory(&layout)))
    }
}
