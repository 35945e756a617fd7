//! A delayed control is read from a chain of states, each of which takes over from the one before it in every step.

use crate::control::model::{Beginning, CONTROL, Key, NOW, Purpose, Quantity, STATE, Statement, TIME};
use crate::error::{Error, Result, brief};
use crate::expr::Graph;
use crate::limits;

/// A delay that is this near a whole number of steps is one.
const WHOLE: f64 = 1e-6;

pub(super) fn carry_in_states(graph: &Graph, statement: &mut Statement, steps: usize) -> Result<()> {
    let delays = statement.delays(graph);
    let length = statement.phases[0].duration.guess / statement.phases[0].steps.unwrap_or(steps) as f64;
    let reach = |delay: f64| (delay / length - WHOLE).ceil() as usize;
    let mut changes = Vec::new();
    for control in 0..statement.controls.len() {
        let own = || delays.iter().filter(|delay| delay.1 == control);
        let Some(count) = own().map(|delay| reach(delay.2)).max() else { continue };
        let first = statement.states.len();
        let too_long =
            |error: Error| error.help("each step of a delay is a state, so use fewer steps").at(&["grid", "steps"]);
        limits::STATES.check(first.saturating_add(count)).map_err(too_long)?;
        (1..=count).for_each(|age| add_link(graph, statement, control, age));
        let aged =
            |age: usize| if age == 0 { graph.input(CONTROL, control) } else { graph.input(STATE, first + age - 1) };
        for &(symbol, _, delay) in own() {
            let (age, share) = (reach(delay), delay / length + 1.0 - reach(delay) as f64);
            if share > 1.0 - WHOLE {
                changes.push((symbol, aged(age)));
            } else if statement.is_discrete {
                let [delay, length] = [delay, length].map(brief);
                let fault = format!("in discrete time, a delay of {delay} is no whole number of steps of {length}");
                return Err(Error::invalid(fault).at(&["states"]));
            } else {
                let is_late = (graph.input(TIME, NOW).modulo(graph.constant(length)) - share * length).is_positive();
                statement.cuts.push(is_late.id);
                changes.push((symbol, is_late.choose(aged(age - 1), aged(age))));
            }
        }
    }
    if !changes.is_empty() {
        statement.substitute(graph, &changes);
    }
    Ok(())
}

fn add_link(graph: &Graph, statement: &mut Statement, control: usize, age: usize) {
    let symbol = graph.input(STATE, statement.states.len()).id;
    let initial = statement.setting(graph, 0, &statement.controls[control], Key::Initial).expect("that was checked");
    // A number is given at run time, where a loop replaces it.
    let value = statement.present(initial);
    statement.common.settings.insert((symbol, Key::Rate), graph.constant(0.0).id);
    statement.common.settings.extend(value.is_none().then_some(((symbol, Key::Initial), initial.id)));
    statement.beginnings.push(Beginning {
        value: value.unwrap_or(0.0),
        freedom: None,
        is_periodic: false,
        is_algebraic: false,
    });
    let name = format!("previous({}, {age})", statement.controls[control].name);
    statement.states.push(Quantity { name, unit: None, symbol, purpose: Purpose::Delayed(control) });
}
