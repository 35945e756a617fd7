//! The checks that a statement makes sense.

use rustc_hash::FxHashSet;

use super::statement::{CONTROL, Key, NOW, Place, Quantity, RATE, START, STATE, Soft, Statement, TIME, VARIABLE};
use crate::error::{Error, Result, brief};
use crate::expr::{Expr, Graph, Id};
use crate::limits;

pub(super) fn validate(statement: &Statement, graph: &Graph) -> Result<()> {
    let check = Check { statement, graph };
    check.names()?;
    check.objective()?;
    for (k, phase) in statement.phases.iter().enumerate() {
        if phase.name.is_some() {
            phase.duration.validate("duration").map_err(|error| error.at(&["phases", &k.to_string()]))?;
        } else {
            phase.duration.validate("horizon")?;
        }
        for (kind, quantity) in check.quantities() {
            check.settings(k, kind, quantity)?;
        }
        check.constraints(k)?;
    }
    check.beginnings()
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    State,
    Algebraic,
    Control,
    Variable,
}

impl Kind {
    /// The table of a spec that holds it.
    fn table(self) -> &'static str {
        match self {
            Self::State => "states",
            Self::Algebraic => "algebraic",
            Self::Control => "controls",
            Self::Variable => "variables",
        }
    }
}

struct Check<'a> {
    statement: &'a Statement,
    graph: &'a Graph,
}

/// The key of a spec that a quantity, or the vector that it is an entry of, stands under.
pub(in crate::control) fn key_of(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

pub(in crate::control) fn crossed(min: f64, max: f64) -> Option<String> {
    let is_sound = min <= max && min < f64::INFINITY && max > f64::NEG_INFINITY;
    (!is_sound).then(|| format!("has min = {} and max = {}, which no value satisfies", brief(min), brief(max)))
}

impl Check<'_> {
    fn quantities(&self) -> impl Iterator<Item = (Kind, &Quantity)> {
        let Statement { states, beginnings, controls, variables, .. } = self.statement;
        let kinds =
            beginnings.iter().map(|beginning| if beginning.is_algebraic { Kind::Algebraic } else { Kind::State });
        let controls = controls.iter().map(|control| (Kind::Control, control));
        kinds.zip(states).chain(controls).chain(variables.iter().map(|variable| (Kind::Variable, variable)))
    }

    fn uses_control(&self, value: Id) -> bool {
        self.graph.at(value).reads(&[CONTROL, RATE])
    }

    fn names(&self) -> Result<()> {
        limits::STATES.check(self.statement.states.len()).map_err(|error| error.at(&["states"]))?;
        limits::CONTROL_VARIABLES.check(self.quantities().count()).map_err(|error| error.at(&["states"]))?;
        limits::PHASES.check(self.statement.phases.len()).map_err(|error| error.at(&["phases"]))?;
        if self.statement.beginnings.iter().all(|beginning| beginning.is_algebraic) {
            return Err(Error::invalid("the problem has no states").at(&["states"]));
        }
        let mut names = FxHashSet::default();
        if let Some((_, quantity)) = self.quantities().find(|(_, quantity)| !names.insert(&quantity.name)) {
            return Err(Error::invalid(format!("the name `{}` is used twice", quantity.name)));
        }
        let mut names = FxHashSet::default();
        if let Some(k) = self.statement.phases.iter().position(|phase| !names.insert(&phase.name)) {
            return Err(Error::invalid("two phases have this name").at(&["phases", &k.to_string(), "name"]));
        }
        Ok(())
    }

    fn objective(&self) -> Result<()> {
        let Statement { common, phases, maximize, .. } = self.statement;
        let goal = if *maximize { "maximize" } else { "minimize" };
        let parts = || phases.iter().map(|phase| &phase.own).chain([common]);
        if parts().filter_map(|part| part.terminal).any(|cost| self.uses_control(cost)) {
            let error = Error::invalid("the terminal cost uses a control, which has no value at the final time");
            return Err(error.help("put that term in `running`").at(&[goal, "terminal"]));
        }
        Ok(())
    }

    fn settings(&self, phase: usize, kind: Kind, quantity: &Quantity) -> Result<()> {
        let (statement, graph, name) = (self.statement, self.graph, &quantity.name);
        let refuse = |key: Key, fault: String| {
            let error = Error::invalid(format!("`{name}`{} {fault}", statement.in_phase(phase)));
            Err(error.at(&[kind.table(), key_of(name), key.name()]))
        };
        let setting = |key| statement.setting(graph, phase, quantity, key);
        for (key, value) in Key::ALL.into_iter().filter_map(|key| Some((key, setting(key)?))) {
            let (forbidden, allowed): (&[usize], _) = match (kind, key) {
                (_, Key::Rate | Key::Next) => continue,
                (Kind::Variable, _) => (&[STATE, CONTROL, TIME, VARIABLE, START, RATE], "constants"),
                (Kind::State, Key::Initial) if phase > 0 => (&[CONTROL, RATE], "states, variables and time"),
                (_, Key::Initial) => (&[STATE, CONTROL, START, RATE], "variables"),
                (_, Key::Final) => (&[CONTROL, RATE], "states, variables and time"),
                (_, Key::Guess) => (&[STATE, CONTROL, START, RATE], "time and variables"),
                _ => (&[STATE, CONTROL, RATE], "time and variables"),
            };
            if value.reads(forbidden) || (kind == Kind::Variable && value.as_constant().is_none()) {
                return refuse(key, format!("has a `{}` that may depend on {allowed} only", key.name()));
            }
            let must_be_finite = matches!(key, Key::Initial | Key::Final | Key::Guess);
            if value.as_constant().is_some_and(|value| value.is_nan() || (must_be_finite && value.is_infinite())) {
                return refuse(key, format!("must have a finite `{}`", key.name()));
            }
        }
        let constant = |key| setting(key).and_then(|value| statement.constant(value));
        let (min, max) = statement.constant_bounds(graph, phase, quantity);
        if let Some(fault) = crossed(min, max) {
            return refuse(Key::Min, fault);
        }
        let (slowest, fastest) = (constant(Key::MinRate), constant(Key::MaxRate));
        if let Some(fault) = crossed(slowest.unwrap_or(f64::NEG_INFINITY), fastest.unwrap_or(f64::INFINITY)) {
            return refuse(Key::MinRate, format!("has a rate that {fault}"));
        }
        match kind {
            Kind::State if setting(Key::Rate).or(setting(Key::Next)).is_none() => {
                refuse(Key::Rate, "has no rate".into())
            }
            Kind::Algebraic if setting(Key::Rate).is_none() => refuse(Key::Rate, "has no equation".into()),
            Kind::Control if phase > 0 && setting(Key::Initial).is_some() => {
                refuse(Key::Initial, "cannot have an `initial`, since its rate runs on from the phase before".into())
            }
            _ => Ok(()),
        }
    }

    fn constraints(&self, phase: usize) -> Result<()> {
        for part in self.statement.parts(phase) {
            let mut terminal = part.constraints.iter().filter(|constraint| constraint.place == Place::End).enumerate();
            if let Some((k, constraint)) = terminal.find(|(_, constraint)| self.uses_control(constraint.value)) {
                let fault = format!("`{}` uses a control, which has no value at the final time", constraint.name);
                return Err(Error::invalid(fault).at(&["constraints", "terminal", &k.to_string()]));
            }
            for Soft { rule, price, .. } in &part.soft {
                let price = self.graph.at(*price);
                let is_sound = self.statement.present(price).is_none_or(|price| price > 0.0 && price.is_finite());
                if !is_sound || price.reads(&[STATE, CONTROL, VARIABLE, START, RATE]) {
                    let fault =
                        format!("the price of `{rule}` must be positive and finite, and may depend on time only");
                    return Err(Error::invalid(fault).at(&["constraints", "soft"]));
                }
            }
            let varies = |bound: Expr<'_>| {
                bound.reads(&[STATE, CONTROL, RATE]) || self.graph.any_depends_on(&[bound], self.graph.input(TIME, NOW))
            };
            if let Some(k) = part.integrals.iter().position(|integral| varies(self.graph.at(integral.bound))) {
                let error = Error::invalid(format!("the right side of `{}` changes with time", part.integrals[k].name));
                let error = error.help("write the integrand on the left, and a constant on the right");
                return Err(error.at(&["constraints", "integral", &k.to_string()]));
            }
        }
        Ok(())
    }

    fn beginnings(&self) -> Result<()> {
        for (state, beginning) in self.statement.states.iter().zip(&self.statement.beginnings) {
            let (min, max) = self.statement.constant_bounds(self.graph, 0, state);
            let fault = match beginning.freedom {
                Some(free) if free.guess.is_some_and(|guess| !guess.is_finite()) => Some("needs a finite guess".into()),
                Some(free) => crossed(free.min, free.max).or_else(|| crossed(free.min.max(min), free.max.min(max))),
                None => (!beginning.value.is_finite()).then(|| "must start at a finite value".into()),
            };
            if let Some(fault) = fault {
                let error = Error::invalid(format!("`{}` {fault}", state.name));
                return Err(error.at(&["states", key_of(&state.name), "initial"]));
            }
        }
        Ok(())
    }
}
