//! Specs of `kind = "control"`.

mod data;
mod entry;
mod keys;
mod names;
mod phase;

pub(super) use keys::ControlSpec;

use indexmap::IndexMap;
use serde_json::Value;

use super::context::Context;
use super::parameters::adjustable;
use super::values::{Parameter, Term, decode, missing};
use crate::control::{ACCESSORS, Expr, Grid, Horizon, Model, Problem};
use crate::error::{Error, Result};
use crate::expr::{Adjustable, Binding, Constant, Constants, Scope, entry_name, indices, parse};
use crate::limits;
use data::Samples;
use entry::{Entry, entries};
use keys::{Choice, Phase, Range, State};
use phase::{Declared, Reader};

/// A scope in which the adjustable constants are parameters of the model.
fn scope_with_uniforms<'m>(model: &'m Model, constants: &Constants) -> Scope<'m> {
    let mut scope = Scope::new(constants);
    for (name, constant) in adjustable(constants) {
        let size = matches!(constant, Constant::Array(_)).then_some(constant.entries().len());
        let mut symbols = Vec::new();
        for (index, &value) in indices(size).zip(constant.entries()) {
            symbols.push(model.parameter(&entry_name(name, index), value));
            scope.adjustable.push(Adjustable { constant: name.to_owned(), value });
        }
        scope.bind(name, Binding::of(symbols, size));
    }
    scope
}

fn add_fit<'m>(model: &'m Model, samples: &[Samples<'_>], scope: &Scope<'m>) -> Result<()> {
    for Samples { name, times, values, weight } in samples {
        let value = parse(&model.graph, name, scope).map_err(|error| error.at(&["fit", "values", name]).on_key())?;
        // The search starts from the samples, and needs numbers to turn them into the units of a state.
        model.fit(name, scope.frozen(value), times, values, *weight);
    }
    Ok(())
}

impl ControlSpec {
    /// `tree` is what the spec was decoded from.
    pub(in crate::spec) fn build(&self, tree: &Value, context: &mut Context) -> Result<Problem> {
        self.check_names(tree)?;
        limits::PHASES.check(self.phases.len()).map_err(|error| error.at(&["phases"]))?;
        let model = Model::new();
        self.choose_goal(&model)?;
        let samples = self.fit.as_ref().map(|fit| fit.read(context)).transpose()?.unwrap_or_default();
        let mut bindings = vec![("t", Binding::Value(model.time()))];
        if !self.parameters.contains_key("T") && !self.definitions.contains_key("T") {
            bindings.push(("T", Binding::Value(model.final_time())));
        }
        for (name, table) in &self.tables {
            bindings.push((name, Binding::Table(table.read(name, context)?)));
        }

        let whole = [Phase::default()];
        let phases = if self.phases.is_empty() { &whole[..] } else { &self.phases };
        let common = context.constants.clone();
        let with_uniforms = context.is_adjustable.then(|| scope_with_uniforms(&model, &common));
        let mut declared = IndexMap::new();
        for (k, phase) in phases.iter().enumerate() {
            let number = k.to_string();
            let place: &[&str] = if self.phases.is_empty() { &[] } else { &["phases", &number] };
            self.override_parameters(phase, place, &common, context)?;
            if k == 0 {
                declared = self.declare(&model, phase, place, context)?;
                bindings.extend(declared.iter().map(|(name, one)| (*name, Binding::of(one.symbols.clone(), one.size))));
            }
            if !self.phases.is_empty() {
                phase.begin(&model, k, context).map_err(|error| error.at(place))?;
            }
            let mut scope = match &with_uniforms {
                Some(scope) if phase.parameters.is_empty() => scope.clone(),
                _ => context.scope(),
            };
            scope.accessors = &ACCESSORS;
            for (name, binding) in &bindings {
                scope.bind(name, binding.clone());
            }
            let (is_first, is_last) = (k == 0, k + 1 == phases.len());
            let mut reader =
                Reader { spec: self, phase, place, is_first, is_last, model: &model, declared: &declared, scope };
            reader.read(context)?;
            if is_first {
                add_fit(&model, &samples, &reader.scope)?;
            }
        }
        context.constants = common;

        let last_sample = samples.iter().flat_map(|one| one.times.iter().copied()).reduce(f64::max);
        let mut problem = match (&self.horizon, self.phases.is_empty()) {
            (Some(horizon), true) => model.compile(horizon.duration(context, "horizon")?, self.grid(context)?),
            (None, true) => model
                .compile(Horizon::fixed(last_sample.ok_or_else(|| missing("horizon").on_key())?), self.grid(context)?),
            (None, false) => model.compile_phases(self.grid(context)?),
            (Some(_), false) => {
                Err(Error::invalid("`[[phases]]` replace `horizon`, so leave it out").at(&["horizon"]).on_key())
            }
        }?;
        self.check_paths(&problem)?;
        problem.is_from_spec = true;
        Ok(problem)
    }

    /// The pairs of quantities to draw against each other.
    pub(in crate::spec) fn paths(&self) -> Vec<Vec<String>> {
        self.plots.paths.clone()
    }

    fn check_paths(&self, problem: &Problem) -> Result<()> {
        for (k, pair) in self.plots.paths.iter().enumerate() {
            if pair.is_empty() || pair.len() % 2 == 1 {
                let error = Error::invalid(r#"a path is a pair of names, such as ["east", "north"]"#);
                return Err(error.at(&["plots", "paths", &k.to_string()]));
            }
            if let Some(side) = pair.iter().position(|name| !problem.series_names().any(|known| known == name)) {
                let error = Error::invalid(format!("`{}` is not a state, a control or a definition", pair[side]));
                let error = error.suggest(&pair[side], problem.series_names());
                return Err(error.at(&["plots", "paths", &k.to_string(), &side.to_string()]));
            }
        }
        Ok(())
    }

    fn choose_goal(&self, model: &Model) -> Result<()> {
        let minimizes = self.minimize.is_some() || self.phases.iter().any(|phase| phase.minimize.is_some());
        let maximizes = self.maximize.is_some() || self.phases.iter().any(|phase| phase.maximize.is_some());
        let has_no_goal = !minimizes && !maximizes && self.fit.is_none();
        if has_no_goal || (minimizes && maximizes) {
            return Err(Error::invalid("a control spec needs one of [minimize] and [maximize]")
                .at(&["maximize"])
                .on_key());
        }
        if maximizes {
            model.maximize();
        }
        Ok(())
    }

    /// Gives `context` the phase's constants. Those that use an overridden one follow it.
    fn override_parameters(
        &self,
        phase: &Phase,
        place: &[&str],
        common: &Constants,
        context: &mut Context,
    ) -> Result<()> {
        context.constants = common.clone();
        if phase.parameters.is_empty() {
            return Ok(());
        }
        let added = phase.parameters.keys().filter(|name| !self.parameters.contains_key(*name));
        for name in self.parameters.keys().chain(added) {
            match (phase.parameters.get(name), self.parameters.get(name)) {
                (Some(own), _) => context.define_one(name, own, &[place, &["parameters", name]].concat())?,
                (_, Some(Parameter::File { .. }) | None) => {}
                (_, Some(inherited)) => context.define_one(name, inherited, &["parameters", name])?,
            }
        }
        Ok(())
    }

    /// Adds the unknowns to the model. `first` is the first phase.
    fn declare<'m>(
        &self,
        model: &'m Model,
        first: &Phase,
        place: &[&str],
        context: &Context,
    ) -> Result<IndexMap<&str, Declared<'m>>> {
        let unknowns = entries(&self.variables, Entry::Variable)
            .chain(entries(&self.states, Entry::State))
            .chain(entries(&self.algebraic, Entry::Algebraic))
            .chain(entries(&self.controls, Entry::Control));
        let mut declared = IndexMap::new();
        let (mut count, mut state_count) = (0, 0);
        for (name, entry) in unknowns {
            let table = entry.section().name();
            let size = context.size(entry.size(), &[table, name, "size"])?;
            count += size.unwrap_or(1);
            if matches!(entry, Entry::State(_) | Entry::Algebraic(_)) {
                state_count += size.unwrap_or(1);
            }
            limits::STATES.check(state_count).map_err(|error| error.at(&[table, name]))?;
            limits::CONTROL_VARIABLES.check(count).map_err(|error| error.at(&[table, name]))?;
            let mut symbols = Vec::new();
            for index in indices(size) {
                let label = entry_name(name, index);
                let symbol = match entry {
                    Entry::Variable(_) => model.variable(&label),
                    Entry::Control(_) => model.control(&label),
                    Entry::Algebraic(unknown) => {
                        let guess = unknown.guess.as_ref();
                        let guess = guess.map(|term| context.number_at(term, index, &[table, name, "guess"]));
                        model.algebraic(&label, guess.transpose()?.unwrap_or(1.0))
                    }
                    Entry::State(state) => {
                        let own = first.states.get(name).and_then(|state| state.initial.as_ref());
                        let added = state.add_to(model, &label, index, own, context);
                        added.map_err(|error| error.at(&[table, name]).at(if own.is_some() { place } else { &[] }))?
                    }
                };
                if let Some(unit) = entry.unit() {
                    model.unit(symbol, unit);
                }
                symbols.push(symbol);
            }
            declared.insert(name, Declared { size, symbols });
        }
        Ok(declared)
    }

    fn grid(&self, context: &Context) -> Result<Grid> {
        let steps = context.count(self.grid.steps.as_ref(), Grid::default().steps, &["grid", "steps"])?;
        let is_named = self.grid.steps.is_some() || self.grid.scheme.is_some();
        let mut grid = if is_named { Grid::new(steps, self.grid.scheme.unwrap_or_default()) } else { Grid::default() };
        grid.adaptive = self.grid.adaptive;
        if let Some(accuracy) = &self.grid.accuracy {
            grid.accuracy = Some(context.number(accuracy, &["grid", "accuracy"])?);
        }
        Ok(grid)
    }
}

impl State {
    /// `own` is the first phase's word on its initial value. One that is not free is read later, with all names known.
    fn add_to<'m>(
        &self,
        model: &'m Model,
        label: &str,
        index: Option<usize>,
        own: Option<&Choice>,
        context: &Context,
    ) -> Result<Expr<'m>> {
        let is_periodic = self.periodic == Some(true);
        let state = model.state(label, 0.0);
        match own.or(self.initial.as_ref()) {
            Some(Choice::Fixed(_)) => {}
            Some(Choice::Free(table)) => {
                let range: Range = decode(&Value::Object(table.clone())).map_err(|error| error.at(&["initial"]))?;
                let number = |term: &Option<Term>, key| {
                    term.as_ref().map(|term| context.number_at(term, index, &["initial", key])).transpose()
                };
                let min = number(&range.min, "min")?.unwrap_or(f64::NEG_INFINITY);
                let max = number(&range.max, "max")?.unwrap_or(f64::INFINITY);
                model.free_initial(state, min, max, number(&range.guess, "guess")?);
            }
            None if is_periodic => {
                model.free_initial(state, f64::NEG_INFINITY, f64::INFINITY, None);
            }
            None => return Err(missing("initial").on_key().help("`initial = {}` leaves the initial value free")),
        }
        if is_periodic {
            model.periodic(state);
        }
        Ok(state)
    }
}

impl Phase {
    fn begin(&self, model: &Model, k: usize, context: &Context) -> Result<()> {
        let duration =
            self.duration.as_ref().ok_or_else(|| missing("duration").on_key())?.duration(context, "duration")?;
        let steps = self.steps.as_ref().map(|steps| context.count(Some(steps), 0, &["steps"])).transpose()?;
        model.phase(&self.name.clone().unwrap_or_else(|| format!("phase {}", k + 1)), duration, steps);
        Ok(())
    }
}

impl Choice {
    fn duration(&self, context: &Context, key: &str) -> Result<Horizon> {
        let range: Range = match self {
            Self::Fixed(time) => return context.number(time, &[key]).map(Horizon::fixed),
            Self::Free(table) => decode(&Value::Object(table.clone())).map_err(|error| error.at(&[key]))?,
        };
        let min = context.number_or(range.min.as_ref(), 0.0, &[key, "min"])?;
        let max = context.number_or(range.max.as_ref(), f64::INFINITY, &[key, "max"])?;
        // A far `max` stands for none, and says nothing of where to start.
        let open = (2.0 * min).max(1.0);
        let middle = if max <= 1e4 * open { min.midpoint(max) } else { open };
        Ok(Horizon::free(min, max, context.number_or(range.guess.as_ref(), middle, &[key, "guess"])?))
    }
}
