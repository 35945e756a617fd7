//! A control spec as a controller, and its `[loop]`.

use serde_json::Value;

use super::Use;
use super::data::Data;
use super::keys::ControlSpec;
use crate::control::{ClosedLoop, Controller, Grid, Horizon, Loop, Model};
use crate::error::{Error, Result};
use crate::expr::{Constant, Scope, entry_name, indices, parse_value};
use crate::spec::context::Context;
use crate::spec::parameters::adjustable;
use crate::spec::values::{Parameter, Term, Terms, decode, missing};

impl ControlSpec {
    pub(in crate::spec) fn has_loop(&self) -> bool {
        self.closed_loop.is_some()
    }

    /// A model whose parameters can change, with the horizon and the grid that go with it.
    fn model_for_a_loop(&self, data: &Data<'_>, context: &mut Context) -> Result<(Model, Option<Horizon>, Grid)> {
        // Only what is read from here on is built into it.
        let tables = context.constants.clone();
        context.constants = tables.unused();
        let model = self.model(data, Use::Controller, context)?;
        let (horizon, grid) = (self.horizon(data, context)?, self.grid(context)?);
        for name in context.constants.names() {
            let is_adjustable = adjustable(&context.constants).any(|(known, _)| known == name);
            if !is_adjustable || context.constants.is_used(name) || tables.is_used(name) {
                model.build_in(name);
            }
        }
        Ok((model, horizon, grid))
    }

    fn optional_count(&self, term: Option<&Term>, key: &str, context: &Context) -> Result<Option<usize>> {
        term.map(|term| context.count(Some(term), 0, &["loop", key])).transpose()
    }

    pub(in crate::spec) fn controller(&self, tree: &Value, context: &mut Context) -> Result<Controller> {
        let data = self.read_data(tree, context)?;
        let (model, horizon, grid) = self.model_for_a_loop(&data, context)?;
        data.check_gaps(&model, f64::INFINITY)?;
        let mut controller = model.controller(horizon, grid)?;
        let iterations = self.closed_loop.as_ref().and_then(|keys| keys.iterations.as_ref());
        controller.iterations = self.optional_count(iterations, "iterations", context)?;
        Ok(controller)
    }

    pub(in crate::spec) fn build_loop(&self, tree: &Value, context: &mut Context) -> Result<ClosedLoop> {
        let keys = self.closed_loop.as_ref().ok_or_else(|| missing("loop"))?;
        if let Some(name) = keys.plant.keys().find(|name| !self.parameters.contains_key(*name)) {
            let error = Error::invalid(format!("the spec has no parameter `{name}` for the plant to differ in"));
            return Err(error
                .suggest(name, self.parameters.keys().map(String::as_str))
                .at(&["loop", "plant", name])
                .on_key());
        }
        let data = self.read_data(tree, context)?;
        let (model, horizon, grid) = self.model_for_a_loop(&data, context)?;
        let plant = self.model(&data, Use::Plant(&keys.plant), context)?;
        let samples = self.optional_count(keys.samples.as_ref(), "samples", context)?;
        let mut options = Loop::new(samples.ok_or_else(|| missing("samples").at(&["loop"]).on_key())?);
        options.estimate.clone_from(&keys.estimate);
        options.window = self.optional_count(keys.window.as_ref(), "window", context)?;
        options.iterations = self.optional_count(keys.iterations.as_ref(), "iterations", context)?;
        let closed = model.closed_loop_with(&plant, horizon, grid, &options)?;
        data.check_gaps(
            &model,
            model.longest(horizon) * (1.0 + (options.samples - 1) as f64 / closed.first_steps() as f64),
        )?;
        self.check_paths(closed.problem())?;
        Ok(closed)
    }

    /// Tells the model which of its parameters follow from others.
    pub(super) fn derive_parameters<'m>(&self, model: &'m Model, scope: &Scope<'m>, context: &Context) -> Result<()> {
        for (name, parameter) in &self.parameters {
            let terms: Terms = match parameter {
                Parameter::Number(term) => Terms::One(term.clone()),
                Parameter::List(entries) if let Ok(terms) = decode(&Value::Array(entries.clone())) => terms,
                Parameter::List(entries) => {
                    // A matrix is built in, and so is what its entries use.
                    let terms = entries.iter().filter_map(|row| decode::<Terms>(row).ok());
                    terms.into_iter().try_for_each(|row| row.value(&model.graph, &context.scope()).map(drop))?;
                    continue;
                }
                Parameter::File { .. } => continue,
            };
            if terms.texts().next().is_none() {
                continue;
            }
            let value = terms.value(&model.graph, scope).map_err(|error| error.at(&["parameters", name]))?;
            match adjustable(&context.constants).find(|(known, _)| known == name) {
                Some((_, constant)) => {
                    let size = matches!(constant, Constant::Array(_)).then_some(constant.entries().len());
                    let formulas =
                        indices(size).zip(value.entries()).filter(|(_, entry)| entry.as_constant().is_none());
                    formulas.for_each(|(index, &formula)| model.derive_parameter(&entry_name(name, index), formula));
                }
                None => value.entries().iter().for_each(|&entry| _ = scope.frozen(entry)),
            }
        }
        Ok(())
    }

    pub(super) fn add_sensors<'m>(&self, model: &'m Model, scope: &Scope<'m>, context: &Context) -> Result<()> {
        for (name, noise) in self.closed_loop.iter().flat_map(|keys| &keys.measure) {
            let keys = ["loop", "measure", name];
            let value = parse_value(&model.graph, name, scope).map_err(|error| error.at(&keys).on_key())?;
            let size = (value.entries().len() > 1).then_some(value.entries().len());
            for ((index, &entry), noise) in indices(size).zip(value.entries()).zip(context.numbers(noise, size, &keys)?)
            {
                model.measure(&entry_name(name, index), entry, noise);
            }
        }
        Ok(())
    }
}
