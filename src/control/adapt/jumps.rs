//! The times at which the model itself jumps, as a price does on the hour.

use std::ops::Range;

use crate::control::lower::{Duration, Plain, Staged};
use crate::control::model::TIME;
use crate::expr::{Buffer, Expr, Graph, Kernel, Output};

/// The time is searched in this many cells for each step, within these limits. One jump is found in each.
const CELLS_PER_STEP: usize = 16;
const MIN_CELLS: usize = 1000;
const MAX_CELLS: usize = 200_000;
/// A signal that changes by less than this share of itself only bends, as a table does at a knot.
const CONTINUOUS: f64 = 1e-9;

/// The parts of one phase's model that depend on the time alone, and may jump.
pub struct Signals {
    /// Writes the whole numbers that choose a branch or a piece of a table, and then the signals.
    kernel: Kernel,
    choices: usize,
    values: usize,
}

impl Signals {
    /// One for each phase, or none if a duration is free, since the jumps then move through the mesh.
    pub fn of(graph: &Graph, plain: &Plain, staged: &Staged) -> Vec<Self> {
        if !staged.has_jumps || staged.durations.iter().any(|duration| matches!(duration, Duration::Free(_))) {
            return Vec::new();
        }
        let of_roots = |roots: Vec<Expr<'_>>| {
            let (choices, signals) = graph.choices_in_time(&roots);
            let kernel = Kernel::interpreted(&Output::list(0, 0, &[&choices[..], &signals].concat()));
            Self { kernel, choices: choices.len(), values: choices.len() + signals.len() }
        };
        plain.phases.iter().map(|phase| of_roots(phase.roots(graph))).collect()
    }

    /// The jumps within a `phase` of some `steps`, as times since its start.
    pub(super) fn jumps(&mut self, uniforms: &[f64], phase: Range<f64>, final_time: f64, steps: usize) -> Vec<f64> {
        let choices = self.choices;
        if choices == 0 {
            return Vec::new();
        }
        self.kernel.prepare(uniforms);
        let duration = phase.end - phase.start;
        let mut at = |time: f64| {
            let mut values = vec![0.0; self.values];
            let times = [phase.start + time, final_time, 0.0];
            let mut buffers = [(); TIME + 1].map(|()| Buffer::read(&times, 0));
            buffers[0] = Buffer::write(&mut values, 0);
            self.kernel.run_once(&mut buffers);
            values
        };
        let cells = (CELLS_PER_STEP * steps).clamp(MIN_CELLS, MAX_CELLS);
        let mut jumps = Vec::new();
        for cell in 0..cells {
            let [mut early, mut late] = [cell, cell + 1].map(|edge| duration * edge as f64 / cells as f64);
            let first = at(early);
            if first[..choices] == at(late)[..choices] {
                continue;
            }
            while late - early > f64::EPSILON * duration {
                let middle = early.midpoint(late);
                if at(middle)[..choices] == first[..choices] {
                    early = middle;
                } else {
                    late = middle;
                }
            }
            let [before, after] = [early, late].map(&mut at);
            let differs = |k: usize| {
                (before[k] - after[k]).abs() > CONTINUOUS * (before[k].abs() + after[k].abs() + first[k].abs())
            };
            if (choices..first.len()).any(differs) {
                jumps.push(late);
            }
        }
        jumps
    }
}
