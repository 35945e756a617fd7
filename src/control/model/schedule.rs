//! The coarsest mesh of a problem whose samples or events must be nodes.
//!
//! Experiments follow one another on one clock. Before each of them is a step in which nothing moves, but the states
//! restart.

use std::ops::Range;

use super::statement::Statement;
use crate::error::Result;
use crate::limits;

/// Times that differ by this share of their horizon are one.
const SAME: f64 = 1e-12;

/// Nodes are numbered through all phases and experiments, and one between two phases counts twice.
#[derive(Default)]
pub(in crate::control) struct Schedule {
    /// For each phase, from zero to its duration.
    pub nodes: Vec<Vec<f64>>,
    /// For each node, the time since its experiment, or the whole problem, began.
    pub times: Vec<f64>,
    /// The nodes of each experiment, or else all of them.
    pub spans: Vec<Range<usize>>,
    pub has_restarts: bool,
    /// The nodes that have a sample, and those after which a state jumps. Both rise.
    pub sampled: Vec<usize>,
    pub jumps: Vec<usize>,
}

/// Nodes from `begin` to `end` through those of the `marks` that lie between them, at most `longest` apart.
fn through(marks: &[f64], begin: f64, end: f64, longest: f64) -> Vec<f64> {
    let near = SAME * end;
    let inside = marks.iter().copied().filter(|&time| time > begin + near && time < end - near);
    let mut times = Vec::from_iter(inside.chain([begin, end]));
    times.sort_by(f64::total_cmp);
    times.dedup_by(|later, earlier| *later - *earlier <= near);
    let within = |&[from, to]: &[f64; 2]| {
        let parts = ((to - from) / longest - 1e-6).ceil().max(1.0) as usize;
        (0..parts).map(move |part| from + (to - from) * part as f64 / parts as f64)
    };
    times.array_windows().flat_map(within).chain([end]).collect()
}

impl Schedule {
    /// No step is longer than one of `steps` equal ones would be. `None` if there is neither a sample nor an event.
    pub fn new(statement: &Statement, steps: usize) -> Result<Option<Self>> {
        let Statement { measurements, events, experiments, phases, .. } = statement;
        if measurements.is_empty() && events.is_empty() {
            return Ok(None);
        }
        let count = experiments.len().max(1);
        let least = phases.iter().fold(0_usize, |sum, phase| sum.saturating_add(phase.steps.unwrap_or(steps)));
        limits::STEPS.check(least.saturating_mul(count)).map_err(|error| error.at(&["grid", "steps"]))?;
        let mut marks = vec![Vec::new(); count];
        for sample in measurements.iter().flat_map(|one| &one.observations) {
            marks[sample.experiment].push(sample.time);
        }
        for event in events {
            event.experiment.map_or(0..count, |k| k..k + 1).for_each(|k| marks[k].push(event.time));
        }
        let mut schedule = if experiments.is_empty() {
            Self::of_phases(statement, &marks[0], steps)
        } else {
            Self::of_experiments(statement, &marks, steps)
        };
        let samples = measurements.iter().flat_map(|one| one.samples());
        let mut sampled = Vec::from_iter(samples.map(|sample| schedule.node_at(sample.experiment, sample.time)));
        let restarts = schedule.spans.iter().filter_map(|span| span.start.checked_sub(1));
        let mut jumps = Vec::from_iter(
            restarts.chain(events.iter().flat_map(|event| schedule.nodes_of(event.experiment, event.time))),
        );
        for nodes in [&mut sampled, &mut jumps] {
            nodes.sort_unstable();
            nodes.dedup();
        }
        (schedule.sampled, schedule.jumps) = (sampled, jumps);
        Ok(Some(schedule))
    }

    fn of_phases(statement: &Statement, marks: &[f64], steps: usize) -> Self {
        let mut schedule = Self::default();
        for phase in &statement.phases {
            let (begin, duration) = (schedule.times.last().copied().unwrap_or(0.0), phase.duration.guess);
            let times = through(marks, begin, begin + duration, duration / phase.steps.unwrap_or(steps).max(1) as f64);
            let before_the_end = times[..times.len() - 1].iter().map(|time| time - begin);
            schedule.nodes.push(before_the_end.chain([duration]).collect());
            schedule.times.extend(times);
        }
        schedule.spans.push(0..schedule.times.len());
        schedule
    }

    fn of_experiments(statement: &Statement, marks: &[Vec<f64>], steps: usize) -> Self {
        let mut schedule = Self { times: vec![0.0], has_restarts: true, ..Self::default() };
        let mut nodes = vec![0.0];
        for (experiment, marks) in statement.experiments.iter().zip(marks) {
            let horizon = if statement.is_discrete { statement.phases[0].duration.guess } else { experiment.horizon };
            let longest = horizon / steps as f64;
            let (times, begin) = (through(marks, 0.0, experiment.horizon, longest), nodes[nodes.len() - 1] + longest);
            schedule.spans.push(nodes.len()..nodes.len() + times.len());
            for time in &times {
                // Far along the clock, two near times could be rounded to one.
                nodes.push((begin + time).max(nodes[nodes.len() - 1].next_up()));
            }
            schedule.times.extend(times);
        }
        Self { nodes: vec![nodes], ..schedule }
    }

    /// The node that stands for a time of an experiment. Between two phases it is the end of the earlier.
    pub fn node_at(&self, experiment: usize, time: f64) -> usize {
        let span = self.spans[experiment].clone();
        let times = &self.times[span.clone()];
        let after = times.partition_point(|&node| node < time).min(times.len() - 1);
        let nearest = if after > 0 && time - times[after - 1] < times[after] - time { after - 1 } else { after };
        span.start + times.partition_point(|&node| node < times[nearest])
    }

    /// The nodes from which steps start at this time, in one `experiment` or in all. There is none at the end, or later.
    pub fn nodes_of(&self, experiment: Option<usize>, time: f64) -> impl Iterator<Item = usize> {
        experiment.map_or(0..self.spans.len(), |k| k..k + 1).filter_map(move |k| {
            let node = self.node_at(k, time);
            (node..self.spans[k].end - 1).find(|&node| self.times[node + 1] > self.times[node])
        })
    }

    pub fn first_node(&self, phase: usize) -> usize {
        self.nodes[..phase].iter().map(Vec::len).sum()
    }

    /// Those of some rising `nodes` that lie in a phase.
    pub fn in_phase<'a>(&self, phase: usize, nodes: &'a [usize]) -> &'a [usize] {
        let first = self.first_node(phase);
        let nodes = &nodes[nodes.partition_point(|&node| node < first)..];
        &nodes[..nodes.partition_point(|&node| node < first + self.nodes[phase].len())]
    }

    /// Whether the step from this node only restarts the states.
    pub fn is_restart(&self, node: usize) -> bool {
        self.spans.binary_search_by_key(&(node + 1), |span| span.start).is_ok()
    }

    /// The longest step, in any phase.
    pub fn longest_step(&self) -> f64 {
        self.times.array_windows().map(|[from, to]| to - from).fold(0.0, f64::max)
    }
}
