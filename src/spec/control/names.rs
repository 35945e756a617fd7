//! The names of a control spec: that each is used once, and that each which a phase overrides is there.

use indexmap::IndexMap;
use rustc_hash::FxHashSet;
use serde_json::Value;

use super::keys::{Choice, ControlSpec, Entry, Phase};
use crate::error::{Error, Result};
use crate::expr::{check_name, names_in};

/// Gathers every name that the strings of a tree mention.
fn mention<'t>(tree: &'t Value, names: &mut FxHashSet<&'t str>) {
    match tree {
        Value::String(text) => names.extend(names_in(text)),
        Value::Array(list) => list.iter().for_each(|item| mention(item, names)),
        Value::Object(table) => table.values().for_each(|item| mention(item, names)),
        _ => {}
    }
}

fn listed<'s, T>(table: &'static str, entries: &'s IndexMap<String, T>) -> Vec<(&'static str, &'s str)> {
    entries.keys().map(|name| (table, name.as_str())).collect()
}

impl ControlSpec {
    pub(super) fn check_names(&self, tree: &Value) -> Result<()> {
        let names = [
            listed("parameters", &self.parameters),
            listed("variables", &self.variables),
            listed("tables", &self.tables),
            listed("states", &self.states),
            listed("algebraic", &self.algebraic),
            listed("controls", &self.controls),
            listed("definitions", &self.definitions),
        ];
        let mut homes = IndexMap::new();
        for (table, name) in names.concat() {
            self.check_one(name, homes.insert(name, table)).map_err(|error| error.at(&[table, name]))?;
        }
        let mut mentioned = FxHashSet::default();
        if !self.phases.is_empty() {
            mention(tree, &mut mentioned);
        }
        for (k, phase) in self.phases.iter().enumerate() {
            self.check_phase(phase, k, &homes, &mentioned).map_err(|error| error.at(&["phases", &k.to_string()]))?;
        }
        Ok(())
    }

    /// `rival` is another table that has the name.
    fn check_one(&self, name: &str, rival: Option<&str>) -> Result<()> {
        check_name(name)?;
        // With a fixed horizon T is free for other uses, such as a temperature.
        let mut durations = self.phases.iter().map(|phase| &phase.duration).chain([&self.horizon]);
        let fault = match (name, rival) {
            ("t", _) => "`t` is the time".to_owned(),
            ("T", _) if durations.any(|duration| matches!(duration, Some(Choice::Free(_)))) => {
                "`T` is the final time".to_owned()
            }
            (_, Some(home)) => format!("the name `{name}` is used twice: it is in [{home}] too"),
            _ => return Ok(()),
        };
        Err(Error::invalid(fault).help("choose another name").on_key())
    }

    fn check_phase(
        &self,
        phase: &Phase,
        k: usize,
        homes: &IndexMap<&str, &str>,
        mentioned: &FxHashSet<&str>,
    ) -> Result<()> {
        let names = [
            listed("parameters", &phase.parameters),
            listed("definitions", &phase.definitions),
            listed("states", &phase.states),
            listed("algebraic", &phase.algebraic),
            listed("controls", &phase.controls),
        ];
        for (table, name) in names.concat() {
            let home = homes.get(name).copied();
            // A phase may add a name of its own, but one that nothing uses is a typing error.
            let may_be_new = matches!(table, "parameters" | "definitions") && mentioned.contains(name);
            if home != Some(table) && !may_be_new {
                let known = homes.iter().filter(|(_, home)| **home == table).map(|(name, _)| *name);
                let error = Error::invalid(format!("the spec has no `{name}` in [{table}] for this phase to override"));
                return Err(error.suggest(name, known).at(&[table, name]).on_key());
            }
            let twice = (table == "definitions" && phase.parameters.contains_key(name)).then_some("parameters");
            self.check_one(name, home.filter(|home| *home != table).or(twice))
                .map_err(|error| error.at(&[table, name]))?;
        }
        let refuse = |keys: &[&str], fault: &str| Err(Error::invalid(fault).at(keys).on_key());
        let states = phase.states.iter().map(|(name, state)| ("states", name, state as &dyn Entry));
        let states = states.chain(phase.algebraic.iter().map(|(name, unknown)| ("algebraic", name, unknown as _)));
        for (table, name, entry) in states.chain(phase.controls.iter().map(|(name, u)| ("controls", name, u as _))) {
            if entry.size().is_some() || entry.unit().is_some() {
                return refuse(&[table, name], "`size` and `unit` are the same in all phases, so give them outside");
            }
        }
        if let Some((name, _)) = phase.algebraic.iter().find(|(_, unknown)| unknown.guess.is_some()) {
            return refuse(&["algebraic", name, "guess"], "a `guess` is for time zero, so give it outside the phases");
        }
        for (name, state) in &phase.states {
            if state.periodic.is_some() {
                return refuse(&["states", name, "periodic"], "`periodic` spans all phases, so give it outside them");
            }
            if k > 0 && matches!(state.initial, Some(Choice::Free(_))) {
                return refuse(&["states", name, "initial"], "a jump cannot be free; let it use a variable instead");
            }
        }
        Ok(())
    }
}
