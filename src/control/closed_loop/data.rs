//! What may change between two samples: the parameters, and the bounds and targets that follow from them.

use std::ops::Range;
use std::sync::Arc;

use indexmap::IndexMap;

use crate::control::compile::Kernels;
use crate::control::lower::Staged;
use crate::control::model::{Key, Statement, crossed, key_of};
use crate::error::{Error, Result};
use crate::expr::{Buffer, Graph, Kernel, Output};
use crate::linalg::all_finite;

pub(super) struct Data {
    /// Where each parameter, each list and each entry of one lies among all the values.
    places: IndexMap<String, Range<usize>>,
    built_in: Vec<String>,
    /// Of the values that follow earlier ones.
    formulas: Vec<Formula>,
    /// The values on trial.
    values: Vec<f64>,
    /// Writes the least and the greatest value of each stated state and control in each phase, and its target.
    limits: Kernel,
    limit_values: Vec<f64>,
    /// The place of each of those among the unknowns.
    unknowns: Vec<usize>,
}

struct Formula {
    place: usize,
    kernel: Kernel,
    /// Whether the value has been given one of its own.
    is_overridden: bool,
}

impl Data {
    /// The first `count` parameters are the user's.
    pub fn new(graph: &Graph, statement: &Statement, staged: &Staged, count: usize) -> Self {
        let (mut places, mut formulas) = (IndexMap::new(), Vec::new());
        for (place, parameter) in statement.parameters[..count].iter().enumerate() {
            for name in [key_of(&parameter.name), &parameter.name] {
                places.entry(name.to_owned()).or_insert(place..place).end = place + 1;
            }
            if let Some(formula) = parameter.formula {
                let kernel = Kernel::interpreted(&[Output::set(0, 0, graph.at(formula))]);
                formulas.push(Formula { place, kernel, is_overridden: false });
            }
        }
        let mut limits = Vec::new();
        for quantity in statement.states.iter().chain(&statement.controls) {
            for phase in 0..statement.phases.len() {
                for (key, none) in [(Key::Min, f64::NEG_INFINITY), (Key::Max, f64::INFINITY), (Key::Final, f64::NAN)] {
                    let limit = statement.setting(graph, phase, quantity, key);
                    limits.push(
                        limit.filter(|&limit| statement.constant(limit).is_some()).unwrap_or(graph.constant(none)),
                    );
                }
            }
        }
        Self {
            places,
            built_in: statement.built_in.clone(),
            formulas,
            values: Vec::with_capacity(statement.parameters.len()),
            limits: Kernel::interpreted(&Output::list(0, 0, &limits)),
            limit_values: vec![0.0; limits.len()],
            unknowns: staged.states.clone().take(statement.states.len()).chain(staged.controls.clone()).collect(),
        }
    }

    fn is_built_in(&self, name: &str) -> bool {
        self.built_in.iter().any(|known| known == key_of(name))
    }

    fn refusal(name: &str) -> Error {
        let error = Error::invalid(format!("`{name}` cannot change, since its value is built into the problem"));
        error.help("that holds for a matrix, a size, an index, a power, the horizon, and a part of `if`")
    }

    /// Where a parameter lies, if it is there to change.
    pub fn place(&self, name: &str) -> Result<Range<usize>> {
        match self.places.get(name) {
            _ if self.is_built_in(name) => Err(Self::refusal(name)),
            Some(place) => Ok(place.clone()),
            None => {
                let known = self.places.keys().map(String::as_str).filter(|known| !known.contains('['));
                Err(Error::invalid(format!("unknown parameter `{name}`")).suggest(name, known))
            }
        }
    }

    /// Makes all the changes, or none.
    pub fn set(&mut self, kernels: &mut Kernels, changes: &[(&str, &[f64])]) -> Result<()> {
        let present = &kernels.given.parameters;
        self.values.clone_from(present);
        for &(name, entries) in changes {
            if self.places.get(name).is_some_and(|place| present[place.clone()] == *entries && self.is_built_in(name)) {
                continue;
            }
            let place = self.place(name)?;
            if entries.len() != place.len() || !all_finite(entries) {
                return Err(Error::invalid(format!("`{name}` needs {} finite value(s), not {entries:?}", place.len())));
            }
            self.values[place].copy_from_slice(entries);
        }
        let places = &self.places;
        let is_given = |place: usize| changes.iter().any(|(name, _)| places[*name].contains(&place));
        for Formula { place, kernel, .. } in self.formulas.iter_mut().filter(|f| !f.is_overridden && !is_given(f.place))
        {
            kernel.prepare(&self.values);
            kernel.run_once(&mut [Buffer::write(&mut self.values[*place..], 0)]);
        }
        for Formula { place, .. } in self.formulas.iter().filter(|f| self.values[f.place] != present[f.place]) {
            let (name, _) = places.iter().find(|(_, range)| range.contains(place)).expect("every value has a name");
            if self.is_built_in(name) {
                return Err(Self::refusal(name));
            } else if !self.values[*place].is_finite() {
                return Err(Error::invalid(format!("with these parameters, `{name}` is not finite")));
            }
        }
        self.limits.prepare(&self.values);
        self.limits.run_once(&mut [Buffer::write(&mut self.limit_values, 0)]);
        let phases = kernels.staged.durations.len();
        for (k, limits) in self.limit_values.chunks(3).enumerate() {
            if let Some(fault) = crossed(limits[0], limits[1]) {
                let name = &kernels.staged.unknowns[self.unknowns[k / phases]].name;
                return Err(Error::invalid(format!("with these parameters, `{name}` {fault}")));
            }
        }

        self.formulas.iter_mut().for_each(|formula| formula.is_overridden |= is_given(formula.place));
        kernels.given.parameters.copy_from_slice(&self.values);
        let staged = Arc::get_mut(&mut kernels.staged).expect("no search is under way");
        for (&k, limits) in self.unknowns.iter().zip(self.limit_values.chunks(3 * phases)) {
            staged.set_limits(k, limits.chunks(3).map(|limits| (limits[0], limits[1])), limits[3 * phases - 1]);
        }
        Ok(())
    }
}
