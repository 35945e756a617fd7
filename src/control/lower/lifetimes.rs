//! The phases in which each free duration matters. The Riccati recursion carries it through those alone, so that its
//! cost does not grow with the cube of their number.

use std::ops::RangeInclusive;

use super::plain::Plain;
use crate::control::model::{FINAL, NOW, TIME};
use crate::expr::Graph;

/// For each shared unknown. A duration matters in its own phase, in a later one that reads t, and in any that reads T.
pub(super) fn lifetimes(graph: &Graph, plain: &Plain) -> Vec<RangeInclusive<usize>> {
    let reading = |time: usize| -> Vec<usize> {
        let time = graph.input(TIME, time);
        let reads = |&k: &usize| {
            let (phase, terminal) = (&plain.phases[k], graph.at(plain.phases[k].terminal));
            let mut roots = phase.roots(graph);
            // A cost in proportion to the time adds nothing to Newton's matrix.
            if graph.gradient(terminal, &[time])[0].is_uniform() {
                roots.remove(phase.rates.len());
            }
            graph.any_depends_on(&roots, time)
        };
        (0..plain.phases.len()).filter(reads).collect()
    };
    let (now, end) = (reading(NOW), reading(FINAL));
    let first = end.first().copied().unwrap_or(usize::MAX);
    let last = now.last().max(end.last()).copied().unwrap_or(0);
    let free = (0..plain.phases.len()).filter(|&k| plain.phases[k].duration.is_free());
    let whole = 0..=plain.phases.len() - 1;
    free.map(|k| first.min(k)..=last.max(k)).chain(plain.variables.iter().map(|_| whole.clone())).collect()
}
