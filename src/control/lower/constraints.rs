//! Every constraint of a model, with the place where it holds.

use crate::control::model::{CONTROL, Constraint, Place, STATE, Statement};
use crate::error::brief;
use crate::expr::Graph;

pub(super) struct Placed {
    pub constraint: Constraint,
    /// The state whose bound or target it is.
    pub state: Option<usize>,
}

/// The stated constraints, and the bounds and targets of the states, in the order of their places.
pub(super) fn placed(graph: &Graph, statement: &Statement) -> Vec<Placed> {
    let controls = graph.inputs(CONTROL, 0..statement.controls.len());
    let mut all = Vec::new();
    for constraint in &statement.constraints {
        let is_steered = graph.at(constraint.value).depends_on(&controls);
        let place = if is_steered { Place::Step } else { constraint.place };
        all.push(Placed { constraint: Constraint { place, ..constraint.clone() }, state: None });
    }
    for (index, state) in statement.states.iter().enumerate() {
        let x = graph.input(STATE, index);
        let mut add = |relation: &str, level: f64, sign: f64, place: Place| {
            if level.is_finite() {
                let name = format!("{} {relation} {}", state.name, brief(level));
                let constraint =
                    Constraint { name, value: (sign * (x - level)).id, place, equality: place == Place::End };
                all.push(Placed { constraint, state: Some(index) });
            }
        };
        add(">=", state.min, -1.0, Place::Node);
        add("<=", state.max, 1.0, Place::Node);
        if let Some(target) = state.target {
            add("==", target, 1.0, Place::End);
        }
    }
    all.sort_by_key(|placed| placed.constraint.place);
    all
}
