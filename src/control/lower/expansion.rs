//! The features that need controls of their own, rewritten within the statement.
//!
//! | Feature | Becomes |
//! |---|---|
//! | a linear hold | a state, whose rate is the control |
//! | a soft rule | a slack control with a price, and a constraint that it takes up |
//! | a [delay](super::delays) | a chain of states |
//! | [experiments](super::experiments) | one after another on one clock |

use std::sync::Arc;

use indexmap::IndexMap;

use crate::control::model::{
    Beginning, CONTROL, Constraint, Freedom, Key, Place, Purpose, Quantity, RATE, START, STATE, Schedule, Statement,
};
use crate::error::Result;
use crate::expr::{Graph, Id, entry_name};

use super::clock::at_time_zero;
use super::{delays, experiments};

/// `steps` are those of a phase that has none of its own.
pub fn expand(graph: &Graph, mut statement: Statement, steps: usize) -> Result<Statement> {
    delays::carry_in_states(graph, &mut statement, steps)?;
    statement.schedule = Schedule::new(&statement, steps)?.map(Arc::new);
    if let Some(schedule) = statement.schedule.clone().filter(|schedule| schedule.has_restarts) {
        experiments::join(graph, &mut statement, &schedule);
    }
    for control in 0..statement.controls.len() {
        if statement.controls[control].purpose == Purpose::LinearHold {
            carry_in_a_state(graph, &mut statement, control);
        }
    }
    add_slacks(graph, &mut statement);
    Ok(statement)
}

fn carry_in_a_state(graph: &Graph, statement: &mut Statement, control: usize) {
    let index = statement.states.len();
    let (value, slope) = (graph.input(STATE, index), graph.input(CONTROL, control));
    let stated = statement.controls[control].clone();
    let has_initial = statement.setting(graph, 0, &stated, Key::Initial).is_some();
    statement.substitute(graph, &[(slope, value), (graph.input(RATE, control), slope)]);
    for part in statement.all_parts() {
        let moves = [Key::Initial, Key::Min, Key::Max, Key::Guess].map(|key| (key, (value.id, key)));
        let limits = [(Key::MinRate, (slope.id, Key::Min)), (Key::MaxRate, (slope.id, Key::Max))];
        for (key, place) in moves.into_iter().chain(limits) {
            if let Some(setting) = part.settings.remove(&(slope.id, key)) {
                part.settings.insert(place, setting);
            }
        }
    }
    statement.common.settings.insert((value.id, Key::Rate), slope.id);
    let freedom = (!has_initial).then_some(Freedom { min: f64::NEG_INFINITY, max: f64::INFINITY, guess: None });
    statement.beginnings.push(Beginning { value: 0.0, freedom, is_periodic: false, is_algebraic: false });
    let name = format!("rate({})", stated.name);
    statement.controls[control] = Quantity { name, unit: None, symbol: slope.id, purpose: Purpose::Slope(index) };
    statement.states.push(Quantity { symbol: value.id, ..stated });
    if !has_initial {
        constrain_first_value(graph, statement, index);
    }
}

/// A constraint on states holds from the second node on, but this state is chosen at the first too.
fn constrain_first_value(graph: &Graph, statement: &mut Statement, state: usize) {
    let starts = Vec::from_iter((0..statement.states.len()).map(|k| (graph.input(STATE, k), graph.input(START, k))));
    let mut added = Vec::new();
    for constraint in statement.parts(0).into_iter().flat_map(|part| &part.constraints) {
        let value = graph.at(constraint.value);
        let is_on_states = constraint.place == Place::Node && !value.reads(&[CONTROL, RATE]);
        if is_on_states
            && !statement.uses_algebraic(value, STATE)
            && value.any_input(|kind, k| (kind, k) == (STATE, state))
        {
            let (name, first) = (format!("{} at the start", constraint.name), graph.substitute(&[value], &starts)[0]);
            added.push(Constraint { name, value: at_time_zero(first).id, place: Place::End, ..*constraint });
        }
    }
    for constraint in added {
        statement.common.constraints.retain(|known| known.name != constraint.name);
        statement.common.constraints.push(constraint);
    }
}

fn add_slacks(graph: &Graph, statement: &mut Statement) {
    let (sign, first) = (statement.sign(), statement.controls.len());
    let mut slacks: IndexMap<(String, Option<usize>), Id> = IndexMap::new();
    let [zero, infinity] = [0.0, f64::INFINITY].map(|bound| graph.constant(bound).id);
    for part in statement.all_parts() {
        for soft in std::mem::take(&mut part.soft) {
            let entry = slacks.entry((soft.rule, soft.entry));
            let control = first + entry.index();
            let slack = graph.at(*entry.or_insert(graph.input(CONTROL, control).id));
            part.settings.insert((slack.id, Key::Max), infinity);
            let cost = sign * graph.at(soft.price) * slack;
            part.running = Some(part.running.map_or(cost, |running| graph.at(running) + cost).id);
            for side in soft.excesses {
                let (name, value, slack) = (side.name, side.value, Some(control));
                part.constraints.push(Constraint { name, value, place: Place::Node, equality: false, slack });
            }
        }
    }
    for ((rule, entry), symbol) in slacks {
        // It rests at zero in a phase that does not have its rule.
        for key in [Key::Min, Key::Max] {
            statement.common.settings.entry((symbol, key)).or_insert(zero);
        }
        let name = format!("excess({})", entry_name(&rule, entry));
        statement.controls.push(Quantity { name, unit: None, symbol, purpose: Purpose::Slack(rule) });
    }
}
