//! Every constraint of a phase, with the place where it holds.

use super::clock::at_time_zero;
use super::staged::Row;
use crate::control::model::{CONTROL, Constraint, Key, Place, Quantity, RATE, START, Statement};
use crate::error::brief;
use crate::expr::{Expr, Graph};

struct List<'a> {
    graph: &'a Graph,
    statement: &'a Statement,
    phase: usize,
    rows: Vec<Row>,
}

impl Row {
    pub(super) fn new(name: String, value: Expr<'_>, place: Place, equality: bool) -> Self {
        let place = if value.reads(&[CONTROL, RATE]) { Place::Step } else { place };
        let constraint = Constraint { name, value: value.id, place, equality, slack: None };
        Self { constraint, value: value.id, is_on_state: false, is_settled_at_the_end: false }
    }
}

/// The stated constraints, and those that bounds, targets and periodic states amount to.
pub(super) fn of_phase(graph: &Graph, statement: &Statement, phase: usize) -> Vec<Row> {
    let mut list = List { graph, statement, phase, rows: Vec::new() };
    let is_last = phase + 1 == statement.phases.len();
    let [common, own] = statement.parts(phase);
    let common = common.constraints.iter().filter(|constraint| is_last || constraint.place != Place::End);
    for Constraint { name, value, place, equality, slack } in common.chain(&own.constraints) {
        let mut row = Row::new(name.clone(), graph.at(*value), *place, *equality);
        row.constraint.slack = *slack;
        list.rows.push(row);
    }
    for state in &statement.states {
        list.bound_state(state);
    }
    for (index, control) in statement.controls.iter().enumerate() {
        list.bound_control(index, control);
    }
    for row in &mut list.rows {
        row.constraint.name += &statement.in_phase(phase);
    }
    if is_last {
        list.tie_beginnings();
    }
    list.rows
}

/// The bound in a constraint's name: its value, or the key that gives it.
fn label(level: Expr<'_>, key: Key) -> String {
    level.as_constant().map_or_else(|| key.name().to_owned(), brief)
}

/// One of a pair of bounds.
struct Side<'a> {
    level: Expr<'a>,
    key: Key,
    relation: &'static str,
    /// The factor that makes the distance above the level an excess.
    sign: f64,
}

impl<'a> List<'a> {
    /// Those of a pair of bounds that are given and finite.
    fn sides(&self, phase: usize, of: &Quantity, lower: Key, upper: Key) -> Vec<Side<'a>> {
        let mut sides = Vec::new();
        for (key, relation, sign) in [(lower, ">=", -1.0), (upper, "<=", 1.0)] {
            if let Some(level) = self.statement.setting(self.graph, phase, of, key)
                && level.as_constant().is_none_or(f64::is_finite)
            {
                sides.push(Side { level, key, relation, sign });
            }
        }
        sides
    }

    fn bound_state(&mut self, state: &Quantity) {
        let (x, name) = (self.graph.at(state.symbol), &state.name);
        let target = self.statement.setting(self.graph, self.phase, state, Key::Final);
        for Side { level, key, relation, sign } in self.sides(self.phase, state, Key::Min, Key::Max) {
            let is_settled_at_the_end = target.is_some_and(|target| {
                target.id == level.id || (sign * (target - level)).as_constant().is_some_and(|excess| excess <= 0.0)
            });
            let row =
                Row::new(format!("{name} {relation} {}", label(level, key)), sign * (x - level), Place::Node, false);
            self.rows.push(Row { is_on_state: true, is_settled_at_the_end, ..row });
        }
        if let Some(target) = target {
            let row = Row::new(format!("{name} == {}", label(target, Key::Final)), x - target, Place::End, true);
            self.rows.push(Row { is_on_state: true, ..row });
        }
    }

    /// A control's constant bounds need no rows.
    fn bound_control(&mut self, index: usize, control: &Quantity) {
        let (u, name) = (self.graph.at(control.symbol), &control.name);
        for Side { level, key, relation, sign } in self.sides(self.phase, control, Key::Min, Key::Max) {
            if self.statement.constant(level).is_none() {
                let name = format!("{name} {relation} {}", key.name());
                self.rows.push(Row::new(name, sign * (u - level), Place::Step, false));
            }
        }
        let [rate, has_rate] = [index, self.statement.controls.len() + index].map(|k| self.graph.input(RATE, k));
        for Side { level, key, relation, sign } in self.sides(self.phase, control, Key::MinRate, Key::MaxRate) {
            // A first step that has no rate gets some slack, since a bound of zero would leave it none.
            let slack = level.as_constant().filter(|level| *level != 0.0).map_or(1.0, f64::abs);
            let excess = has_rate * sign * (rate - level) - (1.0 - has_rate) * slack;
            self.rows.push(Row::new(
                format!("rate({name}) {relation} {}", label(level, key)),
                excess,
                Place::Step,
                false,
            ));
        }
    }

    /// Periodic states, and those bounds of free initial values that are not constant.
    fn tie_beginnings(&mut self) {
        let Self { graph, statement, .. } = *self;
        for (index, (state, beginning)) in statement.states.iter().zip(&statement.beginnings).enumerate() {
            let (name, initial) = (&state.name, graph.input(START, index));
            if beginning.is_periodic {
                let row =
                    Row::new(format!("{name} == initial({name})"), graph.at(state.symbol) - initial, Place::End, true);
                self.rows.push(Row { is_on_state: true, ..row });
            }
            for Side { level, key, relation, sign } in self.sides(0, state, Key::Min, Key::Max) {
                let first = at_time_zero(level);
                let holds_at_the_end = beginning.is_periodic && self.phase == 0 && first.id == level.id;
                if beginning.freedom.is_some() && level.as_constant().is_none() && !holds_at_the_end {
                    let name = format!("initial({name}) {relation} {}", key.name());
                    self.rows.push(Row::new(name, sign * (initial - first), Place::End, false));
                }
            }
        }
    }
}
