//! From what a search found to a [`Solution`], in which the states and controls that features added do not appear.

use indexmap::IndexMap;

use super::lower::{Plain, Role, Unknown};
use super::model::{Purpose, Quantity, Statement};
use super::solution::{Fitted, Label, Phase, Solution};
use super::strategy::Found;
use super::trajectory::{Series, Trajectory};
use super::verify::{Comparison, Outputs};

/// Whether a state of the plain form is one that the user stated as such.
pub(super) fn is_stated(statement: &Statement, state: usize) -> bool {
    statement.states.get(state).is_some_and(|state| state.purpose == Purpose::Stated)
        && !statement.beginnings[state].is_algebraic
}

/// For the states, the controls, the variables, then the algebraic unknowns.
pub(super) fn labels(statement: &Statement, plain: &Plain) -> Vec<Label> {
    let label = |(quantity, unknown): (&Quantity, &Unknown)| Label {
        unit: quantity.unit.clone(),
        bounds: [unknown.min, unknown.max],
    };
    let state = |k: usize| (&statement.states[k], &plain.states[k]);
    let controls = statement.controls.iter().zip(&plain.controls).filter_map(|control| match control.0.purpose {
        Purpose::Slope(value) => Some(state(value)),
        Purpose::Slack(_) => None,
        _ => Some(control),
    });
    let states = || 0..statement.states.len();
    let stated = states().filter(|&k| is_stated(statement, k)).map(state);
    let algebraic = states().filter(|&k| plain.states[k].role == Role::Algebraic).map(state);
    stated.chain(controls).chain(statement.variables.iter().zip(&plain.variables)).chain(algebraic).map(label).collect()
}

/// The controls as the user stated them, and the largest excess over each soft rule.
fn stated_controls(statement: &Statement, states: &Series, controls: Series) -> (Series, IndexMap<String, f64>) {
    let (mut stated, mut excess) = (IndexMap::new(), IndexMap::new());
    for (control, (name, values)) in statement.controls.iter().zip(controls.0) {
        match &control.purpose {
            Purpose::Slack(rule) => {
                let largest = excess.entry(rule.clone()).or_insert(0.0);
                *largest = values.into_iter().fold(*largest, f64::max);
            }
            Purpose::Slope(state) => stated.extend([(statement.states[*state].name.clone(), states.0[*state].clone())]),
            _ => stated.extend([(name, values)]),
        }
    }
    (Series(stated), excess)
}

pub(super) fn solution(
    statement: &Statement,
    plain: &Plain,
    mut found: Found,
    comparison: &Comparison,
    outputs: Outputs,
) -> Solution {
    let violation = found.violation();
    let nodes = found.trajectory.phases();
    let Trajectory { final_time, time, mut states, controls, variables, mut costates, multipliers } = found.trajectory;
    let (controls, excess) = stated_controls(statement, &states, controls);
    for series in [&mut states, &mut costates] {
        let mut numbers = 0..;
        series.0.retain(|_, _| numbers.next().is_some_and(|state| is_stated(statement, state)));
    }
    if let Some(feedback) = &mut found.feedback {
        feedback.0.retain(|name, _| controls.0.contains_key(name));
        let slacks = || statement.controls.iter().filter(|control| matches!(control.purpose, Purpose::Slack(_)));
        for gains in feedback.0.values_mut() {
            gains.0.retain(|state, _| slacks().all(|slack| *state != format!("previous({})", slack.name)));
        }
    }
    let mut algebraic = outputs.algebraic;
    algebraic.0.truncate(statement.beginnings.iter().filter(|beginning| beginning.is_algebraic).count());
    let mut phases = Vec::new();
    for (k, (phase, nodes)) in statement.phases.iter().zip(nodes).enumerate() {
        let Some(name) = phase.name.clone() else { continue };
        let of_control = |(name, values): (&String, &Vec<f64>)| {
            let range = if values.len() == time.len() { nodes.clone() } else { nodes.start - k..nodes.end - k - 1 };
            (name.clone(), values[range].to_vec())
        };
        phases.push(Phase {
            name,
            time: time[nodes.clone()].to_vec(),
            states: states.part(nodes.clone()),
            algebraic: algebraic.part(nodes.clone()),
            controls: Series(controls.0.iter().map(of_control).collect()),
            costates: costates.part(nodes),
        });
    }
    let fitted = statement.measurements.iter().zip(outputs.fitted);
    Solution {
        objective: found.objective,
        final_time,
        violation,
        excess,
        replay: comparison.open_loop,
        step_error: comparison.stepwise.map(|stepwise| stepwise.relative_error),
        optima: found.optima,
        variables,
        time,
        states,
        algebraic,
        controls,
        costates,
        multipliers,
        definitions: outputs.definitions,
        phases,
        feedback: found.feedback,
        labels: labels(statement, plain),
        fitted: fitted
            .map(|(one, curve)| Fitted { name: one.name.clone(), samples: one.points().collect(), curve })
            .collect(),
        ..Solution::blank(found.run)
    }
}
