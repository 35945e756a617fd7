//! A control problem as stated, in the user's units, and the checks that it makes sense.

use crate::error::{Error, Result, brief};
use crate::expr::{Expr, Graph, Id};
use crate::limits;

/// The buffers that a statement's symbols are inputs of. `TIME` holds t, then T.
pub(in crate::control) const STATE: usize = 0;
pub(in crate::control) const CONTROL: usize = 1;
pub(in crate::control) const TIME: usize = 2;

#[derive(Clone)]
pub(in crate::control) struct Variable {
    pub name: String,
    pub unit: Option<String>,
    pub min: f64,
    pub max: f64,
    /// Of a state.
    pub rate: Option<Id>,
    pub initial: f64,
    pub target: Option<f64>,
    /// Of a control.
    pub guess: Option<Id>,
}

impl Variable {
    pub fn named(name: &str) -> Self {
        let (min, max) = (f64::NEG_INFINITY, f64::INFINITY);
        Self { name: name.to_owned(), unit: None, min, max, rate: None, initial: 0.0, target: None, guess: None }
    }
}

#[derive(Clone)]
pub(in crate::control) struct Parameter {
    pub name: String,
    pub value: f64,
}

/// Where a constraint holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::control) enum Place {
    /// At nodes 1..=N.
    Node,
    /// At nodes 0..N, because it involves a control.
    Step,
    End,
}

#[derive(Clone)]
pub(in crate::control) struct Constraint {
    pub name: String,
    /// At most zero, or zero for an equality.
    pub value: Id,
    pub place: Place,
    pub equality: bool,
}

impl Constraint {
    pub fn violation(&self, value: f64) -> f64 {
        if self.equality || value.is_nan() { value.abs() } else { value.max(0.0) }
    }
}

#[derive(Clone, Default)]
pub(in crate::control) struct Statement {
    pub states: Vec<Variable>,
    pub controls: Vec<Variable>,
    pub parameters: Vec<Parameter>,
    pub terminal: Option<Id>,
    pub running: Option<Id>,
    pub maximize: bool,
    pub constraints: Vec<Constraint>,
}

impl Statement {
    /// The factor that turns the objective into one to minimise.
    pub fn sign(&self) -> f64 {
        if self.maximize { -1.0 } else { 1.0 }
    }

    /// The states, the controls, t and T.
    pub fn symbols<'g>(&self, graph: &'g Graph) -> Vec<Expr<'g>> {
        [(STATE, self.states.len()), (CONTROL, self.controls.len()), (TIME, 2)]
            .map(|(kind, count)| graph.inputs(kind, 0..count))
            .concat()
    }

    /// The rate of each state, then the running cost.
    pub fn rates<'g>(&self, graph: &'g Graph) -> Vec<Expr<'g>> {
        self.states.iter().map(|state| state.rate).chain([self.running]).map(|id| or_zero(graph, id)).collect()
    }

    pub fn terminal_cost<'g>(&self, graph: &'g Graph) -> Expr<'g> {
        or_zero(graph, self.terminal)
    }

    pub fn validate(&self, graph: &Graph) -> Result<()> {
        self.check_variables()?;
        self.check_dependencies(graph)
    }

    fn check_variables(&self) -> Result<()> {
        limits::CONTROL_VARIABLES
            .check(self.states.len() + self.controls.len())
            .map_err(|error| error.at(&["states"]))?;
        let mut names: Vec<&str> = Vec::new();
        for (table, variables) in [("states", &self.states), ("controls", &self.controls)] {
            if variables.is_empty() {
                return Err(Error::invalid(format!("the problem has no {table}")).at(&[table]));
            }
            for Variable { name, min, max, rate, initial, target, .. } in variables {
                let refuse =
                    |key: &str, fault: String| Err(Error::invalid(format!("`{name}` {fault}")).at(&[table, name, key]));
                if names.contains(&name.as_str()) {
                    return Err(Error::invalid(format!("the name `{name}` is used twice")));
                }
                names.push(name);
                if !(min <= max && *min < f64::INFINITY && *max > f64::NEG_INFINITY) {
                    return refuse(
                        "min",
                        format!("has min = {} and max = {}, which no value satisfies", brief(*min), brief(*max)),
                    );
                }
                if !initial.is_finite() {
                    return refuse("initial", "must start at a finite value".into());
                }
                if let Some(target) = target.filter(|target| !(target.is_finite() && (min..=max).contains(&target))) {
                    return refuse("final", format!("must end at {}, which is outside its bounds", brief(target)));
                }
                if table == "states" && rate.is_none() {
                    return refuse("rate", "has no rate".into());
                }
            }
        }
        Ok(())
    }

    fn check_dependencies(&self, graph: &Graph) -> Result<()> {
        let symbols = self.symbols(graph);
        let (variables, goal) = (&symbols[..symbols.len() - 2], if self.maximize { "maximize" } else { "minimize" });
        let uses_control = |id: Id| graph.at(id).depends_on(&variables[self.states.len()..]);
        if self.terminal.or(self.running).is_none() {
            return Err(Error::invalid("the objective needs a `terminal` or a `running` part").at(&[goal]));
        }
        if self.terminal.is_some_and(uses_control) {
            let error = Error::invalid("the terminal cost uses a control, which has no value at the final time");
            return Err(error.help("put that term in `running`").at(&[goal, "terminal"]));
        }
        let mut terminal = self.constraints.iter().filter(|constraint| constraint.place == Place::End).enumerate();
        if let Some((k, constraint)) = terminal.find(|(_, constraint)| uses_control(constraint.value)) {
            let error =
                Error::invalid(format!("`{}` uses a control, which has no value at the final time", constraint.name));
            return Err(error.at(&["constraints", "terminal", &k.to_string()]));
        }
        for Variable { name, guess, .. } in &self.controls {
            if guess.is_some_and(|id| graph.at(id).depends_on(variables)) {
                let error = Error::invalid(format!("the guess for `{name}` may depend on time only"));
                return Err(error.at(&["controls", name, "guess"]));
            }
        }
        Ok(())
    }
}

fn or_zero(graph: &Graph, id: Option<Id>) -> Expr<'_> {
    id.map_or_else(|| graph.constant(0.0), |id| graph.at(id))
}
