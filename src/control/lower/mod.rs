//! From what the user wrote to the staged form.

mod constraints;
mod staged;

pub use staged::{CONTROLS, Duration, Row, Run, SHARED, STATES, Span, Staged, Uniforms, Unknown};

use super::model::{Horizon, Place, Statement, TIME, Variable};
use super::scheme::Scheme;
use crate::expr::{Expr, Graph, Id};

pub(super) fn lower(graph: &Graph, statement: &Statement, horizon: Horizon, scheme: Scheme) -> Staged {
    let (n, m, free) = (statement.states.len(), statement.controls.len(), usize::from(horizon.is_free()));
    let placed = constraints::placed(graph, statement);
    let symbols = statement.symbols(graph);

    let rates = statement.rates(graph);
    let conditions: Vec<Expr> = placed.iter().map(|placed| graph.at(placed.constraint.value)).collect();
    let on_path = placed.partition_point(|placed| placed.constraint.place != Place::End);
    let of_steps = [&rates, &conditions[..on_path]].concat();
    let of_end = [&conditions[on_path..], &[statement.terminal_cost(graph)]].concat();
    // With a free final time, t is a share of an unknown.
    let movers = if horizon.is_free() { &symbols[..] } else { &symbols[..n + m] };
    let kinks = graph.kinks(&[&of_steps[..], &of_end].concat(), movers);

    let given = statement.parameters.len();
    let uniforms = Uniforms {
        parameters: 0..given,
        initial: given..given + n,
        steps: given + n,
        widths: given + n + 1..given + n + 1 + kinks.len(),
    };
    let widths: Vec<Expr> = uniforms.widths.clone().map(|index| graph.uniform(index)).collect();
    let final_time = if horizon.is_free() { graph.input(SHARED, 0) } else { graph.constant(horizon.guess) };
    let length = final_time / graph.uniform(uniforms.steps);
    let clock = |along: f64| (graph.stage() + along) * length;
    let (here, next) = (graph.inputs(STATES, 0..n), graph.inputs(STATES, n..2 * n));
    let controls = graph.inputs(CONTROLS, 0..m);
    let at = |roots: &[_], state: &[_], time| {
        let values = [state, &controls, &[time, final_time]].concat();
        let changes: Vec<_> = symbols.iter().copied().zip(values).collect();
        graph.substitute(&graph.round_kinks(roots, &kinks, &widths), &changes)
    };
    let switches = |roots: &[_], time| {
        let own = graph.kinks(roots, movers);
        let is_own = |kink: Expr<'_>| own.iter().any(|own| own.id == kink.id);
        let chosen: Vec<Expr> =
            kinks.iter().map(|&kink| if is_own(kink) { kink } else { graph.constant(0.0) }).collect();
        ids(&at(&chosen, &here, time))
    };

    let integrals = scheme.integrals(&here, length, |state, along| at(&rates, state, clock(along)));
    let on_nodes = placed.partition_point(|placed| placed.constraint.place == Place::Node);
    let mut at_end = at(&of_end, &here, final_time);
    let terminal_cost = at_end.pop().unwrap_or(graph.constant(0.0));
    let values =
        [at(&conditions[..on_nodes], &next, clock(1.0)), at(&conditions[on_nodes..on_path], &here, clock(0.0)), at_end];
    let runs = vec![
        Run {
            span: Span::Start,
            changes: uniforms.initial.clone().map(|index| graph.uniform(index).id).collect(),
            cost: graph.constant(0.0).id,
            rows: 0..0,
            switches: switches(&[], final_time),
        },
        Run {
            span: Span::Steps,
            changes: ids(&integrals[..n]),
            cost: integrals[n].id,
            rows: 0..on_path,
            switches: switches(&of_steps, clock(0.0)),
        },
        Run {
            span: Span::End,
            changes: Vec::new(),
            cost: terminal_cost.id,
            rows: on_path..placed.len(),
            switches: switches(&of_end, final_time),
        },
    ];
    let rows = placed.into_iter().zip(values.concat());

    let guess_times = [(graph.input(TIME, 0), clock(0.5)), (graph.input(TIME, 1), final_time)];
    let unknown = |variable: &Variable| Unknown {
        name: variable.name.clone(),
        min: variable.min,
        max: variable.max,
        target: variable.target,
        guess: variable.guess.map(|guess| graph.substitute(&[graph.at(guess)], &guess_times)[0].id),
    };
    let mut unknowns = Vec::from_iter(horizon.is_free().then(|| free_time(graph, horizon)));
    unknowns.extend(statement.states.iter().chain(&statement.controls).map(unknown));
    Staged {
        unknowns,
        shared: 0..free,
        states: free..free + n,
        controls: free + n..free + n + m,
        runs,
        rows: rows
            .map(|(placed, value)| Row { constraint: placed.constraint, value: value.id, state: placed.state })
            .collect(),
        duration: if horizon.is_free() { Duration::Free(0) } else { Duration::Fixed(horizon.guess) },
        sign: statement.sign(),
        uniforms,
    }
}

fn free_time(graph: &Graph, horizon: Horizon) -> Unknown {
    let guess = Some(graph.constant(horizon.guess).id);
    Unknown { name: "T".to_owned(), min: horizon.shortest(), max: horizon.max, target: None, guess }
}

fn ids(values: &[Expr<'_>]) -> Vec<Id> {
    values.iter().map(|value| value.id).collect()
}
