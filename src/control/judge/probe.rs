//! How the model responds when one unknown moves, by finite differences at a few steps of each run.

use crate::control::compile::Transcription;
use crate::control::lower::{Role, Span, Staged};
use crate::control::shooting::{Column, Layout};

/// An unknown is moved by this share of its size, and the response is scaled up again.
const SHARE: f64 = 0.1;
const PROBED_STEPS: usize = 5;

/// The largest change in each quantity, in the user's units, as if every step of a run were like the probed one.
#[derive(Clone)]
pub(super) struct Response {
    pub states: Vec<f64>,
    /// Each row, then each kink.
    pub functions: Vec<f64>,
    /// At each probed step.
    pub costs: Vec<f64>,
}

impl Response {
    pub fn cost(&self) -> f64 {
        self.costs.iter().copied().fold(0.0, f64::max)
    }
}

struct Sample {
    run: usize,
    step: usize,
    unknowns: Vec<f64>,
    /// The share of its range that each unknown has covered by now. A state that explodes later is still small here.
    covered: Vec<f64>,
    outputs: Vec<f64>,
}

pub(super) struct Probe<'p, 'a> {
    pub problem: &'p mut Transcription<'a>,
    samples: Vec<Sample>,
    outputs: [Vec<f64>; 2],
}

impl<'p, 'a> Probe<'p, 'a> {
    pub fn new(problem: &'p mut Transcription<'a>, x: &[f64]) -> Self {
        let (staged, layout) = (problem.staged(), problem.layout());
        let mut samples = Vec::new();
        let mut extremes: Vec<_> = layout.unknowns.iter().map(|column| (x[column.first], x[column.first])).collect();
        let mut last_node = 0;
        for (run, place) in layout.runs.iter().enumerate().skip(1) {
            for step in probed_steps(staged, layout, run) {
                let node = place.first_node + step;
                let entry = |(k, column): (usize, &Column)| {
                    let position = if k < staged.states.end { node } else { place.first_step + step };
                    x[column.index(position.min(column.count - 1))]
                };
                let unknowns = layout.unknowns.iter().enumerate().map(entry).collect();
                for k in staged.states.clone() {
                    let (low, high) = layout.unknowns[k].part(last_node, node + 1 - last_node).extremes(x);
                    extremes[k] = (extremes[k].0.min(low), extremes[k].1.max(high));
                }
                let covered = extremes.iter().map(|(low, high)| high - low).collect();
                samples.push(Sample { run, step, unknowns, covered, outputs: Vec::new() });
                last_node = node;
            }
        }
        for sample in &mut samples {
            for (covered, (low, high)) in sample.covered.iter_mut().zip(&extremes) {
                *covered = if high > low { *covered / (high - low) } else { 1.0 };
            }
            observe(problem, sample.run, sample.step, &sample.unknowns, &mut sample.outputs);
        }
        Self { problem, samples, outputs: Default::default() }
    }

    /// To a move of this `size`. Of the two sides the milder counts, since the other may be near a pole.
    pub fn response(&mut self, unknown: usize, size: f64) -> Response {
        let Self { problem, samples, outputs } = self;
        let (measures, stages) = (&problem.frame.scales.unknowns, problem.layout().stages());
        let mut largest = vec![0.0; samples[0].outputs.len() - 1];
        let mut costs = vec![0.0; samples.len()];
        // A control moves over the whole horizon, so its last value is only one step behind.
        let (held, lag) = problem.staged().holder(unknown).map_or((unknown, 0.0), |held| (held, 1.0 - 1.0 / stages));
        let is_held = matches!(problem.staged().unknowns[unknown].role, Role::Held(_));
        for (Sample { run, step, unknowns, covered, outputs: centre }, cost) in samples.iter_mut().zip(&mut costs) {
            let has_controls = problem.staged().runs[*run].span == Span::Steps;
            let value = measures[unknown].unscaled(unknowns[unknown]).abs();
            let so_far = (covered[unknown] * size).max(value).min(size);
            let length = SHARE * if so_far > 0.0 || has_controls { so_far } else { size };
            if is_held || length == 0.0 || (unknown >= problem.staged().controls.start && !has_controls) {
                continue;
            }
            let before = [unknowns[unknown], unknowns[held]];
            for (length, outputs) in [length, -length].into_iter().zip(outputs.iter_mut()) {
                unknowns[unknown] += length / measures[unknown].unit;
                unknowns[held] += lag * length / measures[held].unit;
                observe(problem, *run, *step, unknowns, outputs);
                [unknowns[unknown], unknowns[held]] = before;
            }
            let change = |j: usize| {
                let sides = outputs.iter().map(|moved| (moved[j] - centre[j]).abs() / SHARE);
                sides.filter(|change| change.is_normal()).reduce(f64::min).unwrap_or(0.0)
            };
            largest.iter_mut().enumerate().for_each(|(j, largest)| *largest = change(j).max(*largest));
            *cost = change(largest.len());
        }
        let functions = largest.split_off(problem.staged().states.len());
        Response { states: largest, functions, costs }
    }

    /// The objective's response on the lower quartile of the steps, or at the end of a phase if that is more.
    pub fn usual_cost(&self, responses: &[Response]) -> f64 {
        let at = |k: usize| responses.iter().map(|response| response.costs[k]).fold(0.0, f64::max);
        let (steps, ends): (Vec<usize>, Vec<usize>) =
            (0..self.samples.len()).partition(|&k| Staged::phase_of(self.samples[k].run).is_some());
        let mut costs: Vec<f64> = steps.into_iter().map(at).filter(|&cost| cost > 0.0).collect();
        costs.sort_by(f64::total_cmp);
        ends.into_iter().map(at).fold(costs.get(costs.len() / 4).copied().unwrap_or(0.0), f64::max)
    }
}

/// A few steps of a run, evenly spread. In a fit they are steps that bear a sample.
fn probed_steps(staged: &Staged, layout: &Layout, run: usize) -> Vec<usize> {
    let spread = |count: usize| {
        let chosen = PROBED_STEPS.min(count);
        (0..chosen).map(move |k| k * (count - 1) / (chosen - 1).max(1))
    };
    let sampled = &staged.sampled[..staged.sampled.partition_point(|&node| node < staged.coarsest)];
    match staged.nodes.as_ref().zip(Staged::phase_of(run).and_then(|phase| layout.mesh.nodes(phase))) {
        Some((times, nodes)) if !sampled.is_empty() => {
            spread(sampled.len()).map(|k| nodes.partition_point(|&node| node < times[sampled[k]])).collect()
        }
        _ => spread(layout.runs[run].steps).collect(),
    }
}

/// What one step gives, in the order of a [`Response`].
fn observe(problem: &mut Transcription<'_>, run: usize, step: usize, unknowns: &[f64], out: &mut Vec<f64>) {
    let (scales, layout) = (&problem.frame.scales, problem.layout());
    let (states, rows) = (problem.staged().states.clone(), problem.staged().runs[run].rows.clone());
    let steps = layout.runs[run].steps as f64;
    out.clear();
    let next = problem.take_step(run, step, unknowns);
    out.extend(states.zip(next).map(|(k, next)| steps * (next - unknowns[k]) * scales.unknowns[k].unit));
    let sample = problem.sample();
    out.extend((0..scales.rows.len()).map(|k| if rows.contains(&k) { sample.rows[k] * scales.rows[k] } else { 0.0 }));
    out.extend(sample.switches());
    let samples = problem.staged().sampled.len() as f64;
    let alike = if samples > 0.0 { samples.min(steps) } else { steps };
    out.push(sample.cost() * alike / layout.stages() * scales.objective);
}
