//! The builder through which a control problem is described.

use std::cell::RefCell;

use super::statement::{CONTROL, Constraint, Parameter, Place, STATE, Statement, TIME, Variable};
use crate::error::{Error, Result};
use crate::expr::{Expr, Graph};

/// A control problem under construction. Mistakes are reported by [`Model::compile`].
///
/// Expressions belong to the model that made their symbols; mixing those of two models panics.
#[derive(Default)]
pub struct Model {
    pub(crate) graph: Graph,
    statement: RefCell<Statement>,
    misuse: RefCell<Option<String>>,
}

impl Model {
    /// An empty model.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a state, which then needs a [`rate`](Self::rate).
    pub fn state(&self, name: &str, initial: f64) -> Expr<'_> {
        let states = &mut self.statement.borrow_mut().states;
        states.push(Variable { initial, ..Variable::named(name) });
        self.graph.input(STATE, states.len() - 1)
    }

    /// Adds a control.
    pub fn control(&self, name: &str) -> Expr<'_> {
        let controls = &mut self.statement.borrow_mut().controls;
        controls.push(Variable::named(name));
        self.graph.input(CONTROL, controls.len() - 1)
    }

    /// Adds a value that [`Problem::set_parameter`](crate::control::Problem::set_parameter) can change with no recompiling.
    pub fn parameter(&self, name: &str, value: f64) -> Expr<'_> {
        let parameters = &mut self.statement.borrow_mut().parameters;
        parameters.push(Parameter { name: name.to_owned(), value });
        self.graph.uniform(parameters.len() - 1)
    }

    /// A number as an expression.
    pub fn constant(&self, value: f64) -> Expr<'_> {
        self.graph.constant(value)
    }

    /// The time t.
    pub fn time(&self) -> Expr<'_> {
        self.graph.input(TIME, 0)
    }

    /// The final time T.
    pub fn final_time(&self) -> Expr<'_> {
        self.graph.input(TIME, 1)
    }

    /// Sets the time derivative of a state.
    pub fn rate(&self, state: Expr<'_>, rate: Expr<'_>) -> &Self {
        self.change("rate", state, &[STATE], |state| state.rate = Some(self.own(rate).id))
    }

    /// Sets the value that a state must have at the final time.
    pub fn target(&self, state: Expr<'_>, value: f64) -> &Self {
        self.change("target", state, &[STATE], |state| state.target = Some(value))
    }

    /// Bounds a state or a control. Either bound may be infinite.
    pub fn bounds(&self, variable: Expr<'_>, min: f64, max: f64) -> &Self {
        self.change("bounds", variable, &[STATE, CONTROL], |variable| (variable.min, variable.max) = (min, max))
    }

    /// Sets the start of the search for a control, as an expression in t.
    pub fn guess(&self, control: Expr<'_>, guess: Expr<'_>) -> &Self {
        self.change("guess", control, &[CONTROL], |control| control.guess = Some(self.own(guess).id))
    }

    /// Names the unit of a state or a control, for the plots.
    pub fn unit(&self, variable: Expr<'_>, unit: &str) -> &Self {
        self.change("unit", variable, &[STATE, CONTROL], |variable| variable.unit = Some(unit.to_owned()))
    }

    /// Sets the part of the objective that is taken at the final time.
    pub fn terminal_cost(&self, cost: Expr<'_>) -> &Self {
        self.statement.borrow_mut().terminal = Some(self.own(cost).id);
        self
    }

    /// Sets the part of the objective that is integrated over time.
    pub fn running_cost(&self, cost: Expr<'_>) -> &Self {
        self.statement.borrow_mut().running = Some(self.own(cost).id);
        self
    }

    /// Maximises the objective, which is otherwise minimised.
    pub fn maximize(&self) -> &Self {
        self.statement.borrow_mut().maximize = true;
        self
    }

    /// Requires `value` ≤ 0 at every node. Results and messages call the constraint `name`.
    pub fn path_inequality(&self, name: &str, value: Expr<'_>) -> &Self {
        self.constrain(name, value, Place::Node, false)
    }

    /// Requires `value` ≤ 0 at the final time.
    pub fn terminal_inequality(&self, name: &str, value: Expr<'_>) -> &Self {
        self.constrain(name, value, Place::End, false)
    }

    /// Requires `value` = 0 at the final time.
    pub fn terminal_equality(&self, name: &str, value: Expr<'_>) -> &Self {
        self.constrain(name, value, Place::End, true)
    }

    /// What has been stated so far, if it makes sense.
    pub(in crate::control) fn statement(&self) -> Result<Statement> {
        if let Some(misuse) = &*self.misuse.borrow() {
            return Err(Error::invalid(misuse));
        }
        let statement = self.statement.borrow().clone();
        statement.validate(&self.graph)?;
        Ok(statement)
    }

    fn own<'g>(&self, expression: Expr<'g>) -> Expr<'g> {
        assert!(std::ptr::eq(expression.graph, &self.graph), "an expression belongs to another model");
        expression
    }

    fn constrain(&self, name: &str, value: Expr<'_>, place: Place, equality: bool) -> &Self {
        let constraint = Constraint { name: name.to_owned(), value: self.own(value).id, place, equality };
        self.statement.borrow_mut().constraints.push(constraint);
        self
    }

    fn change(&self, what: &str, symbol: Expr<'_>, kinds: &[usize], change: impl FnOnce(&mut Variable)) -> &Self {
        let statement = &mut *self.statement.borrow_mut();
        match self.own(symbol).as_input().filter(|(kind, _)| kinds.contains(kind)) {
            Some((STATE, index)) => change(&mut statement.states[index]),
            Some((_, index)) => change(&mut statement.controls[index]),
            None => {
                let wanted: Vec<&str> = kinds.iter().map(|&kind| ["a state", "a control"][kind]).collect();
                self.misuse.replace(Some(format!("the first argument of `{what}` must be {}", wanted.join(" or "))));
            }
        }
        self
    }
}
