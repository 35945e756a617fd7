//! Where in time the values of a series stand.

use std::ops::Range;

use crate::control::Solution;
use crate::report::interval::Interval;

pub(super) enum Timeline<'a> {
    /// A value at each node, joined by straight lines. The time between two phases stands twice.
    Nodes(&'a [f64]),
    /// A value for each step, held from its start to its end.
    Steps(Vec<[f64; 2]>),
}

/// One of some equal stretches of time, and the values of a series that bear on it.
pub(super) struct Column {
    /// Its middle lies between this value and the next.
    before: usize,
    /// The weight of the next.
    along: f64,
    /// The values that stand within it.
    within: Range<usize>,
}

impl Column {
    /// What `values` is at its middle, and then at each node or step within it.
    pub fn samples(&self, values: &[f64]) -> impl Iterator<Item = f64> {
        let at = |k: usize| values.get(k).copied().unwrap_or(f64::NAN);
        let middle = if self.along > 0.0 {
            (1.0 - self.along) * at(self.before) + self.along * at(self.before + 1)
        } else {
            at(self.before)
        };
        [middle].into_iter().chain(self.within.clone().map(at))
    }
}

impl Timeline<'_> {
    pub fn of_steps(solution: &Solution) -> Self {
        Self::Steps(solution.steps().collect())
    }

    /// From the first to the last time.
    pub fn span(&self) -> Interval {
        let times = match self {
            Self::Nodes(nodes) => nodes,
            Self::Steps(steps) => steps.as_flattened(),
        };
        Interval { low: times.first().copied().unwrap_or(0.0), high: times.last().copied().unwrap_or(0.0) }
    }

    /// The corners of the line that `values` trace.
    pub fn points(&self, values: &[f64]) -> Vec<(f64, f64)> {
        match self {
            Self::Nodes(nodes) => nodes.iter().copied().zip(values.iter().copied()).collect(),
            Self::Steps(steps) => {
                steps.iter().zip(values).flat_map(|(&[start, end], &value)| [(start, value), (end, value)]).collect()
            }
        }
    }

    /// Cuts the whole span into `count` columns. Each value stands within exactly one.
    pub fn columns(&self, count: usize) -> Vec<Column> {
        let Interval { low: start, high: end } = self.span();
        let time = |position: f64| start + (end - start) * position / count as f64;
        let first_of = |k: usize| self.count_before(if k == count { f64::INFINITY } else { time(k as f64) });
        let column = |k: usize| {
            let (before, along) = self.locate(time(k as f64 + 0.5));
            Column { before, along, within: first_of(k)..first_of(k + 1) }
        };
        (0..count).map(column).collect()
    }

    /// The number of nodes, or of middles of steps, before `time`.
    fn count_before(&self, time: f64) -> usize {
        match self {
            Self::Nodes(nodes) => nodes.partition_point(|&node| node < time),
            Self::Steps(steps) => steps.partition_point(|[start, end]| start.midpoint(*end) < time),
        }
    }

    /// The last value at or before `time`, and the weight that the next has there.
    fn locate(&self, time: f64) -> (usize, f64) {
        match self {
            Self::Nodes(nodes) => {
                let before = nodes.partition_point(|&node| node <= time).saturating_sub(1);
                match nodes[before..] {
                    [from, to, ..] => (before, (time - from) / (to - from)),
                    _ => (before, 0.0),
                }
            }
            Self::Steps(steps) => (steps.partition_point(|&[_, end]| end <= time), 0.0),
        }
    }
}
