//! Nodes that give every step about the same error.

use std::ops::Range;

use super::errors::{StepError, has_layer};

/// No step is longer than this many even ones, so that the next solve can still find what the last one missed.
const LONGEST: f64 = 4.0;
/// Nor is any shorter than this share of its phase, where the time would run out of digits.
const SHORTEST: f64 = 1e-10;
/// An estimate is believed to at most this many parts of one step.
const MAX_PARTS: f64 = 64.0;
/// The error of a layer falls slowly with the step, so it is cut by a lower power, into at most this many parts.
const MAX_LAYER_PARTS: f64 = 16.0;
/// A step is longer than its neighbour by about this share at most.
const GRADING: f64 = 0.4;
/// The wanted length is constant on each of this many pieces of an old step.
const PIECES: usize = 8;
/// The error of one step is sought within this range, to within this factor.
const LEVELS: Range<f64> = 1e-15..1e15;
const LEVEL_PRECISION: f64 = 1.05;

/// The old steps of one phase.
pub(super) struct ErrorProfile<'a> {
    pub nodes: &'a [f64],
    pub errors: &'a [StepError],
    /// That of the scheme.
    pub order: f64,
}

impl ErrorProfile<'_> {
    fn duration(&self) -> f64 {
        self.nodes[self.errors.len()]
    }

    /// Into how many parts each step has to be cut for an error of `level` in each, on a mesh of `count` steps.
    pub fn parts(&self, level: f64, count: usize) -> impl Iterator<Item = f64> {
        self.errors.iter().zip(self.nodes.windows(2)).enumerate().map(move |(k, (error, ends))| {
            let of_layer = if has_layer(self.errors, k) { (error.integration / level).sqrt() } else { 0.0 };
            let needed = (error.holding / level)
                .cbrt()
                .max(of_layer.min(MAX_LAYER_PARTS))
                .max((error.integration / level).powf(1.0 / (self.order + 1.0)))
                .max((error.overshoot / (level * count as f64)).sqrt());
            let share = (ends[1] - ends[0]) / self.duration();
            needed.min(MAX_PARTS).min(share / SHORTEST).max(share * count as f64 / LONGEST)
        })
    }

    /// `count` steps. The `pins` rise strictly between the ends, are fewer than the steps, and become nodes.
    pub fn place(&self, count: usize, pins: &[f64]) -> Vec<f64> {
        let level = level_for(count, |level| self.parts(level, count).sum());
        let mut edges = Vec::new();
        let mut lengths = Vec::new();
        for (ends, parts) in self.nodes.windows(2).zip(self.parts(level, count)) {
            let width = ends[1] - ends[0];
            edges.extend((0..PIECES).map(|piece| ends[0] + width * piece as f64 / PIECES as f64));
            lengths.extend([width / parts; PIECES]);
        }
        edges.push(self.duration());
        grade(&edges, &mut lengths);
        let mut passed = vec![0.0];
        for (k, length) in lengths.iter().enumerate() {
            passed.push(passed[k] + (edges[k + 1] - edges[k]) / length);
        }
        spread(&edges, &passed, count, pins)
    }
}

/// The error of one step at which the number of `steps`, which falls as that rises, comes to `count`.
pub(super) fn level_for(count: usize, steps: impl Fn(f64) -> f64) -> f64 {
    let Range { start: mut low, end: mut high } = LEVELS;
    while high > LEVEL_PRECISION * low {
        let middle = (low * high).sqrt();
        if steps(middle) > count as f64 {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// Shortens the `lengths` that are wanted between `edges` until none grows too fast from a neighbour.
fn grade(edges: &[f64], lengths: &mut [f64]) {
    let growth = |k: usize| GRADING * 0.5 * (edges[k + 1] - edges[k - 1]);
    for k in 1..lengths.len() {
        lengths[k] = lengths[k].min(lengths[k - 1] + growth(k));
    }
    for k in (1..lengths.len()).rev() {
        lengths[k - 1] = lengths[k - 1].min(lengths[k] + growth(k));
    }
}

/// Nodes that are evenly spread between the pins, in a measure of which `passed` has gone by at each of `edges`.
pub(super) fn spread(edges: &[f64], passed: &[f64], count: usize, pins: &[f64]) -> Vec<f64> {
    let last = edges.len() - 1;
    let fixed = [&edges[..1], pins, &edges[last..]].concat();
    let marks: Vec<f64> = fixed.iter().map(|&time| interpolate(edges, passed, time)).collect();
    let mut nodes = Vec::with_capacity(count + 1);
    for k in 1..fixed.len() {
        let fair = (marks[k] / passed[last] * count as f64).round() as usize;
        let steps = fair.clamp(nodes.len() + 1, count - (fixed.len() - 1 - k)) - nodes.len();
        let mark = |step: usize| marks[k - 1] + (marks[k] - marks[k - 1]) * step as f64 / steps as f64;
        nodes.push(fixed[k - 1]);
        nodes.extend((1..steps).map(|step| interpolate(passed, edges, mark(step))));
    }
    nodes.push(edges[last]);
    nodes
}

fn interpolate(inputs: &[f64], outputs: &[f64], input: f64) -> f64 {
    let k = inputs.partition_point(|&known| known <= input).clamp(1, inputs.len() - 1);
    outputs[k - 1] + (input - inputs[k - 1]) / (inputs[k] - inputs[k - 1]) * (outputs[k] - outputs[k - 1])
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::{ErrorProfile, StepError};

    #[test]
    fn nodes_rise_keep_their_number_and_include_the_pins() {
        let mut generator = rand_chacha::ChaCha8Rng::seed_from_u64(3);
        let nodes: Vec<f64> = (0..=20).map(f64::from).collect();
        for count in 4..200 {
            let error = |_| StepError { holding: generator.random::<f64>().powi(40), ..StepError::default() };
            let errors: Vec<StepError> = (0..20).map(error).collect();
            let pins = [1e-6, 2e-6, 19.99];
            let placed = ErrorProfile { nodes: &nodes, errors: &errors, order: 4.0 }.place(count, &pins);
            assert_eq!((placed.len(), placed[0], placed[count]), (count + 1, 0.0, 20.0));
            assert!(placed.is_sorted_by(|a, b| a < b) && pins.iter().all(|pin| placed.contains(pin)));
        }
    }

    #[test]
    fn a_step_with_a_thousand_times_the_holding_error_gets_ten_times_the_nodes() {
        let errors = [1e-3, 1e-6].map(|holding| StepError { holding, ..StepError::default() });
        let profile = ErrorProfile { nodes: &[0.0, 1.0, 2.0], errors: &errors, order: 4.0 };
        let parts: Vec<f64> = profile.parts(1e-6 / 8.0, 1).collect();
        assert!((parts[0] - 20.0).abs() < 1e-9 && (parts[1] - 2.0).abs() < 1e-9, "{parts:?}");
    }
}
