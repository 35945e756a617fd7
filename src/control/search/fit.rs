//! Scales that fit a trajectory: each unknown's range along it, and how the functions respond to moves of that size.
//!
//! Neither a bound nor a distance from zero enters, so units, origins and idle bounds change nothing.

use crate::control::compile::{Kernels, Transcription};
use crate::control::lifted::{Column, Layout, Measure, Point, Scales};
use crate::control::lower::{Role, Span, Staged};
use crate::linalg::zeros;

/// A bound or a row that is this many scales away is left out until the point gets near it.
pub(super) const FAR: f64 = 1e3;
/// The share of its size by which an unknown is moved to see how the functions respond.
const PROBE: f64 = 0.1;
const PROBED_STEPS: usize = 5;
/// An unknown is still if its range is below this share of its first scale, or is lost in the rounding of its value.
const STILL: f64 = 1e-11;
/// A scale stays above these shares of the value itself, and of what the other unknowns could do to the quantity.
/// Below them the test would be of rounding errors.
const OF_VALUE: f64 = 1e-8;
const OF_OTHERS: f64 = 1e-6;

/// What moving one unknown does, in the user's units and over the whole horizon.
struct Response {
    states: Vec<f64>,
    /// Each row, each kink, then the objective.
    functions: Vec<f64>,
}

/// Keeps the scales of the unknowns, and measures the functions by them.
pub(super) fn with_functions_scaled(kernels: &mut Kernels, point: Point) -> Point {
    let mut problem = Transcription::new(kernels, &point.frame);
    let measures = point.frame.scales.unknowns.clone();
    let units: Vec<f64> = measures.iter().map(|measure| measure.unit).collect();
    let responses = probe(&mut problem, &point.x, &units);
    let sizes = largest(&responses, |_| 1.0);
    let scales = completed(&mut problem, &point.x, measures, sizes);
    point.rescaled(&kernels.staged, scales)
}

/// The scales that `point` itself suggests. `first` are those that the search began with.
pub(super) fn fitted(kernels: &mut Kernels, point: &Point, first: &[Measure]) -> Scales {
    let (staged, old) = (kernels.staged.clone(), &point.frame.scales.unknowns);
    let columns = &point.frame.layout.unknowns;
    let values: Vec<f64> = old.iter().zip(columns).map(|(old, column)| old.unscaled(point.x[column.first])).collect();
    let range = |k: usize| {
        let spread = |k: usize| {
            let (low, high) = columns[k].extremes(&point.x);
            (high - low) * old[k].unit
        };
        let range = match staged.unknowns[k].role {
            // A duration is the range of the time, and a variable has no other size than its value.
            Role::Duration | Role::Variable => values[k].abs(),
            Role::Initial(state) => spread(staged.states.start + state),
            _ => spread(k),
        };
        (range.is_finite() && range > STILL * first[k].unit.max(values[k].abs())).then_some(range)
    };
    let ranges: Vec<Option<f64>> = (0..old.len()).map(range).collect();
    let moves: Vec<f64> = ranges.iter().zip(old).map(|(range, old)| range.unwrap_or(old.unit)).collect();
    let mut problem = Transcription::new(kernels, &point.frame);
    let responses = probe(&mut problem, &point.x, &moves);

    let mut units = moves.clone();
    // How much of each response counts towards a function's scale. A still unknown's size is only a guess.
    let mut weights: Vec<f64> = ranges.iter().map(|range| f64::from(range.is_some())).collect();
    for (i, state) in staged.states.clone().enumerate() {
        let by_others: f64 = responses.iter().map(|response| response.states[i]).sum();
        units[state] = units[state].max(old[state].unit.min(OF_OTHERS * by_others));
        weights[state] *= units[state] / moves[state];
    }
    // A control may be all but constant, and a variable all but zero. It is then as large as it takes to move the
    // states as they do move.
    let variables = staged.variables().filter(|&variable| staged.unknowns[variable].role == Role::Variable);
    for control in staged.controls.clone().chain(variables) {
        let moving =
            staged.states.clone().zip(&responses[control].states).filter(|(state, _)| ranges[*state].is_some());
        let need = geometric_mean(moving.map(|(state, response)| moves[control] * units[state] / response));
        let most = old[control].unit.max((values[control] - old[control].origin).abs());
        units[control] = ranges[control].unwrap_or(0.0).max(need.map_or(most, |need| need.min(most)));
        if ranges[control].is_none() && need.is_some() {
            weights[control] = (units[control] / moves[control]).min(1.0).powi(2);
        } else if holder(&staged, control).is_some() {
            // A cost on its rate may hold it all but constant, and the rate's scale must not vanish with that range.
            weights[control] *= units[control] / moves[control];
        }
    }

    let (of_moving, of_all) = (largest(&responses, |k| weights[k]), largest(&responses, |_| 1.0));
    let size = |(moving, all): (f64, f64)| if moving > 0.0 { moving.max(OF_OTHERS * all) } else { all };
    let measure = |(&value, unit): (&f64, f64)| Measure::around(value, unit.max(OF_VALUE * value.abs()));
    let measures = values.iter().zip(units).map(measure).collect();
    completed(&mut problem, &point.x, measures, of_moving.into_iter().zip(of_all).map(size).collect())
}

/// Of the values that are positive and finite.
pub(super) fn geometric_mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let usable = values.filter(|value| value.is_normal());
    let (sum, count) = usable.fold((0.0, 0.0), |(sum, count), value| (sum + value.ln(), count + 1.0));
    (count > 0.0).then(|| f64::exp(sum / count))
}

/// Each function's largest response, with a weight for each unknown.
fn largest(responses: &[Response], weight: impl Fn(usize) -> f64) -> Vec<f64> {
    let mut sizes = vec![0.0; responses[0].functions.len()];
    for (unknown, response) in responses.iter().enumerate() {
        raise(&mut sizes, response.functions.iter().map(|size| size * weight(unknown)));
    }
    sizes
}

/// Raises each of `sizes` to the matching one of `values`, where that is finite.
fn raise(sizes: &mut [f64], values: impl Iterator<Item = f64>) {
    for (size, value) in sizes.iter_mut().zip(values) {
        if value.is_finite() && value > *size {
            *size = value;
        }
    }
}

/// Scales from the functions' sizes. One that nothing moves keeps the scale that it has.
fn completed(problem: &mut Transcription<'_>, x: &[f64], unknowns: Vec<Measure>, sizes: Vec<f64>) -> Scales {
    let (old, layout) = (&problem.frame.scales, problem.layout());
    let before = old.rows.iter().chain(&old.kinks).chain([&old.objective]);
    let mut rows: Vec<f64> = sizes
        .into_iter()
        .zip(before)
        .map(|(size, &old)| if size > 0.0 { size.clamp(1e-150, 1e150) } else { old })
        .collect();
    let objective = rows.pop().unwrap_or(1.0);
    let kinks = rows.split_off(old.rows.len());

    // The sample holds each row at one step, which rules out most rows at no cost.
    let mut idle = vec![false; rows.len()];
    let mut value = Vec::new();
    for row in 0..rows.len() {
        let looks_far = -problem.sample.rows[row] * old.rows[row] > FAR * rows[row];
        if !looks_far || problem.staged().rows[row].constraint.equality {
            continue;
        }
        if value.is_empty() {
            value = zeros(x.len());
            problem.evaluate(x, &mut value);
        }
        let column = layout.rows[row];
        let slack = column.extremes(&value).0 / layout.weight(column) * old.rows[row];
        idle[row] = slack > FAR * rows[row];
        if idle[row] {
            rows[row] = slack;
        }
    }
    Scales { unknowns, rows, idle, objective, kinks }
}

/// The steepest response to a move of each unknown, at a few steps of each run.
fn probe(problem: &mut Transcription<'_>, x: &[f64], moves: &[f64]) -> Vec<Response> {
    let (scales, layout) = (&problem.frame.scales, problem.layout());
    let states = problem.staged().states.clone();
    let functions = scales.rows.len() + scales.kinks.len() + 1;
    let mut responses: Vec<Response> =
        moves.iter().map(|_| Response { states: vec![0.0; states.len()], functions: vec![0.0; functions] }).collect();
    let [mut unknowns, mut moved, mut centre, mut above, mut below] = [(); 5].map(|()| Vec::new());
    for (run, place) in layout.runs.iter().enumerate() {
        let span = problem.staged().runs[run].span;
        if span == Span::Start {
            continue;
        }
        let movable = if span == Span::Steps { moves.len() } else { states.end };
        for step in probed_steps(problem.staged(), layout, run) {
            let entry = |(k, column): (usize, &Column)| {
                let first = if k < states.end { place.first_node } else { place.first_step };
                x[column.index((first + step).min(column.count - 1))]
            };
            unknowns.clear();
            unknowns.extend(layout.unknowns.iter().enumerate().map(entry));
            observe(problem, run, step, &unknowns, &mut centre);
            for (k, response) in responses.iter_mut().enumerate().take(movable) {
                if matches!(problem.staged().unknowns[k].role, Role::Held(_)) {
                    continue;
                }
                // A control moves over the whole horizon, so its last value is only one step behind.
                let held = holder(problem.staged(), k);
                for (length, out) in [(PROBE, &mut above), (-PROBE, &mut below)] {
                    moved.clone_from(&unknowns);
                    moved[k] += length * moves[k] / scales.unknowns[k].unit;
                    if let Some(held) = held {
                        moved[held] += (1.0 - 1.0 / layout.stages()) * length * moves[k] / scales.unknowns[held].unit;
                    }
                    observe(problem, run, step, &moved, out);
                }
                let steepest = |j: usize| (above[j] - centre[j]).abs().max((below[j] - centre[j]).abs()) / PROBE;
                let mut changes = (0..centre.len()).map(steepest);
                raise(&mut response.states, changes.by_ref());
                raise(&mut response.functions, changes);
            }
            // The sample is read afterwards, and has to be that of the point itself.
            observe(problem, run, step, &unknowns, &mut centre);
        }
    }
    responses
}

/// The state that holds the last value of an unknown, if that is a control whose rate is used.
fn holder(staged: &Staged, unknown: usize) -> Option<usize> {
    let control = unknown.checked_sub(staged.controls.start)?;
    staged.hidden_states().find(|&state| staged.unknowns[state].role == Role::Held(control))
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

/// What one step gives, in the order of a [`Response`], as if all steps of its run were alike.
fn observe(problem: &mut Transcription<'_>, run: usize, step: usize, unknowns: &[f64], out: &mut Vec<f64>) {
    let (scales, layout) = (&problem.frame.scales, problem.layout());
    let states = problem.staged().states.clone();
    let steps = layout.runs[run].steps as f64;
    out.clear();
    let next = problem.take_step(run, step, unknowns);
    out.extend(states.zip(next).map(|(k, next)| steps * (next - unknowns[k]) * scales.unknowns[k].unit));
    out.extend(problem.sample.rows.iter().zip(&scales.rows).map(|(row, scale)| row * scale));
    out.extend(problem.sample.switches());
    let samples = problem.staged().sampled.len() as f64;
    let alike = if samples > 0.0 { samples.min(steps) } else { steps };
    out.push(problem.sample.cost() * alike / layout.stages() * scales.objective);
}
