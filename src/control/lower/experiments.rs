//! Experiments as one problem, in which they follow one another on one clock.
//!
//! What an experiment has for itself is a control of the step that restarts the states, and a state carries it from
//! there. The cost of a solve therefore grows only in proportion to their number.

use super::clock::at_time_zero;
use super::fit::in_units_of;
use super::unknowns::first_value;
use crate::control::model::{
    Beginning, CONTROL, FINAL, Freedom, Horizon, Key, NODE, NOW, Purpose, Quantity, STATE, Schedule, Statement, TIME,
    VARIABLE,
};
use crate::expr::{EXPERIMENT, Expr, Graph};

pub(super) fn join(graph: &Graph, statement: &mut Statement, schedule: &Schedule) {
    let number = graph.input(TIME, EXPERIMENT);
    let horizon = number.entry_of(statement.experiments.iter().map(|one| one.horizon).collect());
    statement.substitute(graph, &[(graph.input(TIME, FINAL), horizon)]);
    let stated = statement.states.len();
    free_variables(graph, statement);
    (0..stated).for_each(|state| free_initial_value(graph, statement, state));

    // The step that restarts them still has the number of the experiment before.
    let mut ahead = vec![(number, number + 1.0)];
    ahead.extend((0..statement.controls.len()).map(|k| (graph.input(STATE, stated + k), graph.input(CONTROL, k))));
    let starts = statement.states.iter().enumerate().map(|(k, state)| match state.purpose {
        Purpose::Carried(_) => graph.at(state.symbol),
        _ => statement
            .setting(graph, 0, state, Key::Initial)
            .map_or(graph.uniform(statement.parameters.len() + k), at_time_zero),
    });
    let starts = Vec::from_iter(starts);
    statement.restarts = graph.substitute(&starts, &ahead).iter().map(|start| start.id).collect();
    for (state, start) in statement.states.iter().zip(starts) {
        statement.common.settings.insert((state.symbol, Key::Initial), start.id);
    }
    for control in &statement.controls {
        let guess = statement.common.settings.get_mut(&(control.symbol, Key::Guess)).expect("each is given one");
        *guess = graph.substitute(&[graph.at(*guess)], &ahead[..1])[0].id;
    }

    let (node, time, nodes) = (graph.input(TIME, NODE), graph.input(TIME, NOW), &schedule.nodes[0]);
    let numbers = schedule.spans.iter().zip(0..).flat_map(|(span, k)| span.clone().map(move |_| f64::from(k)));
    let begins = schedule.spans.iter().map(|span| nodes[span.start]);
    let now = time - number.entry_of(begins.collect());
    statement.substitute(graph, &[(time, now)]);
    statement.substitute(graph, &[(number, node.entry_of([-1.0].into_iter().chain(numbers).collect()))]);
    statement.phases[0].duration = Horizon::fixed(nodes[nodes.len() - 1]);
}

/// Adds a choice for each experiment, and returns the state that carries it.
fn add_choice<'g>(
    statement: &mut Statement,
    choice: Quantity,
    Freedom { min, max, .. }: Freedom,
    guess: Expr<'g>,
) -> Expr<'g> {
    let (graph, control) = (guess.graph, statement.controls.len());
    let (symbol, carrier) = (graph.input(CONTROL, control).id, graph.input(STATE, statement.states.len()));
    let [min, max, zero] = [min, max, 0.0].map(|value| graph.constant(value).id);
    let settings = [((symbol, Key::Min), min), ((symbol, Key::Max), max), ((symbol, Key::Guess), guess.id)];
    statement.common.settings.extend(settings.into_iter().chain([((carrier.id, Key::Rate), zero)]));
    statement.beginnings.push(Beginning { value: 0.0, freedom: None, is_periodic: false, is_algebraic: false });
    statement.states.push(Quantity { symbol: carrier.id, purpose: Purpose::Carried(control), ..choice.clone() });
    statement.controls.push(Quantity { symbol, ..choice });
    carrier
}

fn free_variables(graph: &Graph, statement: &mut Statement) {
    let mut changes = Vec::new();
    for variable in std::mem::take(&mut statement.variables) {
        let (old, (min, max)) = (graph.at(variable.symbol), statement.constant_bounds(graph, 0, &variable));
        let [low, high, guess] =
            [Key::Min, Key::Max, Key::Guess].map(|key| statement.common.settings.remove(&(old.id, key)));
        if variable.purpose == Purpose::Stated {
            let symbol = graph.input(VARIABLE, statement.variables.len());
            let settings = [(Key::Min, low), (Key::Max, high), (Key::Guess, guess)].into_iter();
            statement.common.settings.extend(settings.filter_map(|(key, value)| Some(((symbol.id, key), value?))));
            statement.variables.push(Quantity { symbol: symbol.id, ..variable });
            changes.push((old, symbol));
        } else {
            let freedom = Freedom { min, max, guess: guess.and_then(|guess| graph.at(guess).as_constant()) };
            changes.push((old, add_choice(statement, variable, freedom, graph.constant(first_value(freedom)))));
        }
    }
    statement.substitute(graph, &changes);
}

/// Its guess is its own, or else the state's, or else each experiment's first sample of that.
fn free_initial_value(graph: &Graph, statement: &mut Statement, index: usize) {
    let Some(own) = statement.beginnings[index].freedom.take() else { return };
    let state = statement.states[index].clone();
    let (min, max) = statement.constant_bounds(graph, 0, &state);
    let stated = statement.setting(graph, 0, &state, Key::Guess).and_then(|guess| at_time_zero(guess).as_number());
    let freedom = Freedom { min: own.min.max(min), max: own.max.min(max), guess: own.guess.or(stated) };
    let mut firsts = vec![(f64::INFINITY, first_value(freedom)); statement.experiments.len()];
    for sample in in_units_of(graph, &statement.measurements, &state).filter(|_| freedom.guess.is_none()) {
        if sample.time < firsts[sample.experiment].0 {
            firsts[sample.experiment] = (sample.time, sample.value);
        }
    }
    let guess = graph.input(TIME, EXPERIMENT).entry_of(firsts.into_iter().map(|first| first.1).collect());
    let choice = Quantity { name: format!("initial({})", state.name), purpose: Purpose::Own(Some(index)), ..state };
    let carrier = add_choice(statement, choice, freedom, guess);
    statement.common.settings.insert((state.symbol, Key::Initial), carrier.id);
}
