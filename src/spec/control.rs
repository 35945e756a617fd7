//! Specs of `kind = "control"`.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::{Map, Value};

use super::values::{Context, Term, decode};
use crate::control::{self, Model, Problem, Scheme};
use crate::error::{Error, Result};
use crate::expr::{Binding, Comparison, Relation, Scope, check_name, names_in, parse_comparisons};

super::job::spec_table! {
    /// An optimal control problem.
    ControlSpec {
        horizon: Horizon,
        /// Named sub-expressions of states, controls and t, in any order.
        #[serde(default)]
        definitions: IndexMap<String, Term>,
        states: IndexMap<String, State>,
        controls: IndexMap<String, Control>,
        minimize: Option<Objective>,
        maximize: Option<Objective>,
        #[serde(default)]
        constraints: Constraints,
        #[serde(default)]
        grid: Grid,
    }
}

/// The final time, or the range of a free one, which expressions call T.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number, or a table of min, max and guess")]
enum Horizon {
    Fixed(Term),
    Free(#[schemars(with = "Range")] Map<String, Value>),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Range {
    min: Option<Term>,
    max: Option<Term>,
    guess: Option<Term>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct State {
    initial: Term,
    /// The time derivative.
    rate: Term,
    /// The value required at the final time.
    #[serde(rename = "final")]
    target: Option<Term>,
    min: Option<Term>,
    max: Option<Term>,
    unit: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Control {
    min: Option<Term>,
    max: Option<Term>,
    /// A number, or an expression in t.
    guess: Option<Term>,
    unit: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Objective {
    /// Taken at the final time.
    terminal: Option<Term>,
    /// Integrated over time.
    running: Option<Term>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct Constraints {
    /// Each has <= or >=, and holds at every node.
    path: Vec<String>,
    /// Each has <=, >= or ==, and holds at the final time.
    terminal: Vec<String>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
struct Grid {
    /// Default 100.
    steps: Option<Term>,
    scheme: Scheme,
    /// Add steps until the replay agrees to this relative error.
    accuracy: Option<Term>,
}

impl ControlSpec {
    pub fn build(&self, context: &Context) -> Result<Problem> {
        let model = Model::new();
        let (graph, scope) = (&model.graph, self.declare(&model, context)?);
        let parse = |term: &Term, keys: &[&str]| term.parse(graph, &scope).map_err(|error| error.at(keys));
        let variables = self.states.iter().map(|(name, state)| ("states", name, &state.min, &state.max, &state.unit));
        for (table, name, min, max, unit) in
            variables.chain(self.controls.iter().map(|(name, u)| ("controls", name, &u.min, &u.max, &u.unit)))
        {
            let min = context.number_or(min.as_ref(), f64::NEG_INFINITY, &[table, name, "min"])?;
            model.bounds(
                Term::Text(name.clone()).parse(graph, &scope)?,
                min,
                context.number_or(max.as_ref(), f64::INFINITY, &[table, name, "max"])?,
            );
            if let Some(unit) = unit {
                model.unit(Term::Text(name.clone()).parse(graph, &scope)?, unit);
            }
        }
        for (name, state) in &self.states {
            model.rate(Term::Text(name.clone()).parse(graph, &scope)?, parse(&state.rate, &["states", name, "rate"])?);
            if let Some(target) = &state.target {
                model.target(
                    Term::Text(name.clone()).parse(graph, &scope)?,
                    context.number(target, &["states", name, "final"])?,
                );
            }
        }
        for (name, guess) in self.controls.iter().filter_map(|(name, control)| Some((name, control.guess.as_ref()?))) {
            model.guess(Term::Text(name.clone()).parse(graph, &scope)?, parse(guess, &["controls", name, "guess"])?);
        }
        let (goal, objective) = match (&self.minimize, &self.maximize) {
            (Some(objective), None) => ("minimize", objective),
            (None, Some(objective)) => {
                model.maximize();
                ("maximize", objective)
            }
            _ => {
                return Err(Error::invalid("a control spec needs one of [minimize] and [maximize]")
                    .at(&["maximize"])
                    .on_key());
            }
        };
        if let Some(cost) = &objective.terminal {
            model.terminal_cost(parse(cost, &[goal, "terminal"])?);
        }
        if let Some(cost) = &objective.running {
            model.running_cost(parse(cost, &[goal, "running"])?);
        }
        self.constraints.add_to(&model, &scope)?;

        let mut grid = control::Grid::default();
        (grid.steps, grid.scheme) =
            (context.count(self.grid.steps.as_ref(), grid.steps, &["grid", "steps"])?, self.grid.scheme);
        grid.accuracy =
            self.grid.accuracy.as_ref().map(|accuracy| context.number(accuracy, &["grid", "accuracy"])).transpose()?;
        model.compile(self.horizon.build(context)?, grid)
    }

    /// Gives every name its expression.
    fn declare<'m>(&self, model: &'m Model, context: &Context) -> Result<Scope<'m>> {
        let mut scope = context.scope();
        let tables = [
            ("parameters", self.parameters.keys().collect::<Vec<_>>()),
            ("states", self.states.keys().collect()),
            ("controls", self.controls.keys().collect()),
            ("definitions", self.definitions.keys().collect()),
        ];
        let mut homes = IndexMap::new();
        for (table, name) in
            tables.iter().flat_map(|(table, names)| names.iter().map(move |name| (*table, name.as_str())))
        {
            let refuse =
                |fault: String| Err(Error::invalid(fault).help("choose another name").at(&[table, name]).on_key());
            check_name(name).map_err(|error| error.at(&[table, name]))?;
            // With a fixed horizon T is free for other uses, such as a temperature.
            if name == "t" || (name == "T" && matches!(self.horizon, Horizon::Free(_))) {
                return refuse(format!("`{name}` is the {}time", if name == "T" { "final " } else { "" }));
            }
            if let Some(home) = homes.insert(name, table) {
                return refuse(format!("the name `{name}` is used twice: it is in [{home}] too"));
            }
        }
        scope.bind("t", Binding::Value(model.time()));
        if !homes.contains_key("T") {
            scope.bind("T", Binding::Value(model.final_time()));
        }
        for (name, state) in &self.states {
            scope.bind(
                name,
                Binding::Value(model.state(name, context.number(&state.initial, &["states", name, "initial"])?)),
            );
        }
        for name in self.controls.keys() {
            scope.bind(name, Binding::Value(model.control(name)));
        }
        self.define(model, &mut scope).map(|()| scope)
    }

    /// Parses the definitions, each after those that it uses.
    fn define<'m>(&self, model: &'m Model, scope: &mut Scope<'m>) -> Result<()> {
        for first in self.definitions.keys() {
            let mut chain = vec![first.as_str()];
            while let Some(&name) = chain.last() {
                let term = &self.definitions[name];
                let text = if let Term::Text(text) = term { text.as_str() } else { "" };
                match names_in(text).find(|used| self.definitions.contains_key(*used) && !scope.contains(used)) {
                    Some(used) if let Some(start) = chain.iter().position(|name| *name == used) => {
                        let error = Error::invalid(format!(
                            "the definitions go in a circle: {} → {used}",
                            chain[start..].join(" → ")
                        ));
                        return Err(error
                            .at(&["definitions", name])
                            .at_offset(used.as_ptr().addr() - text.as_ptr().addr()));
                    }
                    Some(used) => chain.push(used),
                    None => {
                        let value =
                            term.parse(&model.graph, scope).map_err(|error| error.at(&["definitions", name]))?;
                        scope.bind(name, Binding::Value(value));
                        chain.pop();
                    }
                }
            }
        }
        Ok(())
    }
}

impl Constraints {
    fn add_to<'m>(&self, model: &'m Model, scope: &Scope<'m>) -> Result<()> {
        for (table, list) in [("path", &self.path), ("terminal", &self.terminal)] {
            for (k, text) in list.iter().enumerate() {
                let place = ["constraints", table, &k.to_string()];
                for Comparison { text, left, relation, right } in
                    parse_comparisons(&model.graph, text, scope).map_err(|error| error.at(&place))?
                {
                    let excess = if relation == Relation::AtLeast { right - left } else { left - right };
                    match (table, relation) {
                        ("path", Relation::Equal) => {
                            let error = Error::invalid("a path constraint cannot be an equality").at(&place);
                            return Err(error.help("solve it for one variable, and make that a definition"));
                        }
                        ("path", _) => model.path_inequality(text, excess),
                        (_, Relation::Equal) => model.terminal_equality(text, excess),
                        _ => model.terminal_inequality(text, excess),
                    };
                }
            }
        }
        Ok(())
    }
}

impl Horizon {
    fn build(&self, context: &Context) -> Result<control::Horizon> {
        let range: Range = match self {
            Self::Fixed(time) => return context.number(time, &["horizon"]).map(control::Horizon::fixed),
            Self::Free(table) => decode(&Value::Object(table.clone())).map_err(|error| error.at(&["horizon"]))?,
        };
        let min = context.number_or(range.min.as_ref(), 0.0, &["horizon", "min"])?;
        let max = context.number_or(range.max.as_ref(), f64::INFINITY, &["horizon", "max"])?;
        // A far `max` stands for none, and says nothing of where to start.
        let open = (2.0 * min).max(1.0);
        let middle = if max <= 1e4 * open { min.midpoint(max) } else { open };
        Ok(control::Horizon::free(min, max, context.number_or(range.guess.as_ref(), middle, &["horizon", "guess"])?))
    }
}
