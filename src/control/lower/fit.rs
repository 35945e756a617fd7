//! A fit to measurements: a mesh with a node at each of their times, and a cost at those nodes.

use std::sync::Arc;

use crate::control::model::{Measurement, NODE, NOW, Quantity, Statement, TIME};
use crate::expr::{Expr, Graph, Id, Interpolation, Lookup, Table};

/// A pull towards the data acts within the time between samples, but no faster than this many times in the horizon.
const STRONGEST_PULL: usize = 30;

pub struct Fit {
    /// The times of the nodes, from zero to the horizon.
    pub nodes: Vec<f64>,
    /// Those of the nodes that have a sample.
    pub sampled: Vec<usize>,
    /// The cost at the node whose number is the third time symbol.
    pub misfit: Id,
    /// For each stated state, a rate that pulls it towards its data, if it has any.
    pub pulls: Vec<Option<Id>>,
}

impl Fit {
    /// No step is longer than one of `steps` equal ones would be.
    pub(super) fn new(graph: &Graph, statement: &Statement, steps: usize) -> Self {
        let (measurements, horizon) = (&statement.measurements, statement.phases[0].duration.guess);
        let mut times: Vec<f64> =
            measurements.iter().flat_map(|one| &one.times).copied().chain([0.0, horizon]).collect();
        times.sort_by(f64::total_cmp);
        times.dedup_by(|later, earlier| *later - *earlier <= 1e-12 * horizon);
        let mut nodes = Vec::new();
        for pair in times.windows(2) {
            let parts = ((pair[1] - pair[0]) / horizon * steps as f64 - 1e-6).ceil().max(1.0) as usize;
            nodes.extend((0..parts).map(|part| pair[0] + (pair[1] - pair[0]) * part as f64 / parts as f64));
        }
        nodes.push(horizon);

        let mut sampled = Vec::new();
        let mut misfit = graph.constant(0.0);
        for measurement in measurements {
            let Pooled { counts, means, scatters } = pooled(measurement, &nodes);
            sampled.extend((0..nodes.len()).filter(|&node| counts[node] > 0.0));
            let [count, mean, scatter] =
                [counts, means, scatters].map(|list| graph.input(TIME, NODE).look_up(&Arc::new(Lookup::Entry(list))));
            misfit =
                misfit + measurement.weight * (count.gate((graph.at(measurement.value) - mean).powf(2.0)) + scatter);
        }
        sampled.sort_unstable();
        sampled.dedup();
        let span = if statement.is_discrete { steps as f64 } else { horizon };
        let strength = sampled.len().min(steps).min(STRONGEST_PULL) as f64 / span;
        let pull =
            |state: &Quantity| Some((strength * (course(graph, measurements, state)? - graph.at(state.symbol))).id);
        Self { nodes, sampled, misfit: misfit.id, pulls: statement.states.iter().map(pull).collect() }
    }
}

/// The node that stands for a sample's time.
pub fn node_at(nodes: &[f64], time: f64) -> usize {
    let after = nodes.partition_point(|&node| node < time).min(nodes.len() - 1);
    if after > 0 && time - nodes[after - 1] < nodes[after] - time { after - 1 } else { after }
}

/// For each node, the number of its samples, their mean, and the sum of their squares about that.
struct Pooled {
    counts: Vec<f64>,
    means: Vec<f64>,
    scatters: Vec<f64>,
}

fn pooled(measurement: &Measurement, nodes: &[f64]) -> Pooled {
    let [mut counts, mut means, mut scatters] = [(); 3].map(|()| vec![0.0; nodes.len()]);
    for (time, sample) in measurement.points() {
        let node = node_at(nodes, time);
        let surprise = sample - means[node];
        counts[node] += 1.0;
        means[node] += surprise / counts[node];
        scatters[node] += surprise * (sample - means[node]);
    }
    Pooled { counts, means, scatters }
}

/// A line through the samples of a state, if it has any, from which the search can start.
pub(super) fn course<'g>(graph: &'g Graph, measurements: &[Measurement], state: &Quantity) -> Option<Expr<'g>> {
    // The state may be measured in other units.
    let in_its_units = |measurement: &Measurement| {
        let form = graph.at(measurement.value).as_affine().filter(|form| form.input.id == state.symbol)?;
        Some(measurement.points().map(|(time, sample)| (time, (sample - form.offset) / form.slope)).collect())
    };
    let mut points: Vec<(f64, f64)> = measurements.iter().find_map(in_its_units)?;
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    points.dedup_by_key(|point| point.0);
    let (times, samples): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
    let table = Table::new(&state.name, &times, &samples, Interpolation::Linear).ok()?;
    Some(table.looked_up(&[graph.input(TIME, NOW)]))
}
