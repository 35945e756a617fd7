//! Tells the model what holds in one phase: the spec's own words, read with the phase's overrides.

use indexmap::IndexMap;

use super::entry::{Entry, Section, entries};
use super::keys::{Constraints, ControlSpec, Definition, Objective, Phase};
use crate::control::{Expr, Key, Model};
use crate::error::{Error, Result};
use crate::expr::{Binding, Comparison, Relation, Scope, entry_name, indices, names_in, parse_comparisons};
use crate::spec::context::Context;
use crate::spec::values::{Term, missing};

/// The symbols of a state, a control or a variable.
pub(super) struct Declared<'m> {
    pub size: Option<usize>,
    pub symbols: Vec<Expr<'m>>,
}

/// Where a constraint holds.
#[derive(Clone, Copy, PartialEq)]
enum Holds {
    OnPath,
    AtEnd,
    InIntegral,
}

pub(super) struct Reader<'a, 'm> {
    pub spec: &'a ControlSpec,
    pub phase: &'a Phase,
    /// The keys that lead to the phase.
    pub place: &'a [&'a str],
    pub is_first: bool,
    pub is_last: bool,
    pub model: &'m Model,
    pub declared: &'a IndexMap<&'a str, Declared<'m>>,
    pub scope: Scope<'m>,
}

impl<'a, 'm> Reader<'a, 'm> {
    pub fn read(&mut self, context: &Context) -> Result<()> {
        self.define(context)?;
        let (spec, phase) = (self.spec, self.phase);
        if self.is_first {
            self.settings(entries(&spec.variables, Entry::Variable), |_| None)?;
        }
        self.settings(entries(&spec.states, Entry::State), |name| phase.states.get(name).map(Entry::State))?;
        self.settings(entries(&spec.algebraic, Entry::Algebraic), |name| {
            phase.algebraic.get(name).map(Entry::Algebraic)
        })?;
        self.equations()?;
        self.settings(entries(&spec.controls, Entry::Control), |name| phase.controls.get(name).map(Entry::Control))?;
        self.objective()?;
        self.constraints(&spec.constraints, &[], self.is_last)?;
        self.constraints(&phase.constraints, self.place, true)
    }

    /// `keys` lead to the term from `place`.
    fn parse(&self, term: &Term, index: Option<usize>, place: &[&str], keys: &[&str]) -> Result<Expr<'m>> {
        let value = self.scope.at_index(index, || term.parse(&self.model.graph, &self.scope));
        value.map_err(|error| error.at(keys).at(place))
    }

    /// `overridden` gives the phase's own entry of a name, if it has one.
    fn settings(
        &self,
        common: impl Iterator<Item = (&'a str, Entry<'a>)>,
        overridden: impl Fn(&str) -> Option<Entry<'a>>,
    ) -> Result<()> {
        for (name, entry) in common {
            let (table, Declared { size, symbols }) = (entry.section().name(), &self.declared[name]);
            for key in Key::ALL {
                let inherits = (key != Key::Initial || self.is_first) && (key != Key::Final || self.is_last);
                let (term, place) = match (overridden(name).and_then(|own| own.term(key)), entry.term(key)) {
                    (Some(own), _) => (own, self.place),
                    (None, Some(common)) if inherits => (common, &[][..]),
                    _ if entry.section() == Section::States && key == Key::Rate => {
                        return Err(missing("rate").at(&[table, name]).on_key());
                    }
                    _ => continue,
                };
                for (index, &symbol) in indices(*size).zip(symbols) {
                    let value = self.parse(term, index, place, &[table, name, key.name()])?;
                    // Bounds, targets and guesses are checked against each other, and they shape the search.
                    let value = if key == Key::Rate { value } else { self.scope.frozen(value) };
                    self.model.set(key.name(), symbol, key, value);
                }
            }
        }
        Ok(())
    }

    fn equations(&self) -> Result<()> {
        for (name, common) in &self.spec.algebraic {
            let own = self.phase.algebraic.get(name).and_then(|own| own.equation.as_ref());
            let Some(text) = own.or(common.equation.as_ref()) else {
                return Err(missing("equation").at(&["algebraic", name]).on_key());
            };
            let placed = |error: Error| {
                error.at(&["algebraic", name, "equation"]).at(if own.is_some() { self.place } else { &[] })
            };
            let Declared { size, symbols } = &self.declared[name.as_str()];
            for (index, &symbol) in indices(*size).zip(symbols) {
                let sides = self.scope.at_index(index, || parse_comparisons(&self.model.graph, text, &self.scope));
                let [Comparison { left, relation: Relation::Equal, right, .. }] = sides.map_err(placed)?[..] else {
                    return Err(placed(Error::invalid("an equation has one ==, and no other comparison")));
                };
                self.model.equation(symbol, left - right);
            }
        }
        Ok(())
    }

    /// Parses the definitions, each after those that it uses.
    fn define(&mut self, context: &Context) -> Result<()> {
        let common = self.spec.definitions.iter().map(|(name, definition)| (name.as_str(), (definition, &[][..])));
        let own = self.phase.definitions.iter().map(|(name, definition)| (name.as_str(), (definition, self.place)));
        let definitions: IndexMap<&str, (&Definition, &[&str])> = common.chain(own).collect();
        let mut values: IndexMap<&str, Vec<(String, Expr)>> = IndexMap::new();
        for &first in definitions.keys() {
            // Each link has the names that its text still has to be searched for.
            let mut chain = IndexMap::from([(first, names_in(text_of(definitions[first].0)))]);
            while !values.contains_key(first)
                && let Some((&name, unseen)) = chain.last_mut()
            {
                let (definition, place) = definitions[name];
                match unseen.find(|used| definitions.contains_key(used) && !values.contains_key(used)) {
                    Some(used) if let Some(start) = chain.get_index_of(used) => {
                        let circle: Vec<&str> = chain.keys().skip(start).copied().chain([used]).collect();
                        let error = Error::invalid(format!("the definitions go in a circle: {}", circle.join(" → ")));
                        let offset = used.as_ptr().addr() - text_of(definition).as_ptr().addr();
                        return Err(error.at(&["definitions", name]).at(place).at_offset(offset));
                    }
                    Some(used) => {
                        chain.insert(used, names_in(text_of(definitions[used].0)));
                    }
                    None => {
                        values.insert(name, self.define_one(name, definition, place, context)?);
                        chain.pop();
                    }
                }
            }
        }
        for (name, value) in definitions.keys().flat_map(|name| &values[name]) {
            self.model.definition(name, *value);
        }
        Ok(())
    }

    /// Binds it, and returns its entries with their names.
    fn define_one(
        &mut self,
        name: &str,
        definition: &Definition,
        place: &[&str],
        context: &Context,
    ) -> Result<Vec<(String, Expr<'m>)>> {
        let (size, term, keys) = match definition {
            Definition::Single(term) => (None, term, &["definitions", name][..]),
            Definition::Vector { size, value } => (Some(size), value, &["definitions", name, "value"][..]),
        };
        let size = context.size(size, &["definitions", name, "size"]).map_err(|error| error.at(place))?;
        let entries = indices(size).map(|index| self.parse(term, index, place, keys)).collect::<Result<Vec<_>>>()?;
        self.scope.bind(name, Binding::of(entries.clone(), size));
        Ok(indices(size).map(|index| entry_name(name, index)).zip(entries).collect())
    }

    fn objective(&self) -> Result<()> {
        let (spec, phase) = (self.spec, self.phase);
        let (mut running, mut terminal) = (Vec::new(), Vec::new());
        for (goal, objective, place, ends_here) in [
            ("minimize", &spec.minimize, &[][..], self.is_last),
            ("maximize", &spec.maximize, &[], self.is_last),
            ("minimize", &phase.minimize, self.place, true),
            ("maximize", &phase.maximize, self.place, true),
        ] {
            let Some(Objective { running: over_time, terminal: at_end }) = objective else { continue };
            if let Some(term) = over_time {
                running.push(self.parse(term, None, place, &[goal, "running"])?);
            }
            if ends_here && let Some(term) = at_end {
                terminal.push(self.parse(term, None, place, &[goal, "terminal"])?);
            }
        }
        if !running.is_empty() {
            self.model.running_cost(self.model.graph.sum(running));
        }
        if !terminal.is_empty() {
            self.model.terminal_cost(self.model.graph.sum(terminal));
        }
        Ok(())
    }

    fn constraints(&self, constraints: &Constraints, place: &[&str], ends_here: bool) -> Result<()> {
        let terminal = if ends_here { &constraints.terminal[..] } else { &[] };
        for (holds, key, list) in [
            (Holds::OnPath, "path", &constraints.path[..]),
            (Holds::AtEnd, "terminal", terminal),
            (Holds::InIntegral, "integral", &constraints.integral),
        ] {
            for (k, text) in list.iter().enumerate() {
                let comparisons = parse_comparisons(&self.model.graph, text, &self.scope);
                let mut comparisons =
                    comparisons.map_err(|error| error.at(&["constraints", key, &k.to_string()]).at(place))?;
                // Of `low <= f <= high` it is the middle that is integrated.
                if let (Holds::InIntegral, [first, _]) = (holds, &mut comparisons[..]) {
                    *first = Comparison { left: -first.right, right: -first.left, ..*first };
                }
                for comparison in comparisons {
                    self.constrain(holds, comparison, place);
                }
            }
        }
        Ok(())
    }

    fn constrain(&self, holds: Holds, Comparison { text, left, relation, right }: Comparison<'_, 'm>, place: &[&str]) {
        let model = self.model;
        let excess = if relation == Relation::AtLeast { right - left } else { left - right };
        // A phase's own integral spans that phase alone, whatever other phases have the same text.
        let number = place.last().and_then(|k| k.parse::<usize>().ok());
        let name = number.map_or_else(|| text.to_owned(), |k| format!("{text} in phase {}", k + 1));
        match (holds, relation) {
            (Holds::OnPath, Relation::Equal) => model.path_equality(text, excess),
            (Holds::OnPath, _) => model.path_inequality(text, excess),
            (Holds::AtEnd, Relation::Equal) => model.terminal_equality(text, excess),
            (Holds::AtEnd, _) => model.terminal_inequality(text, excess),
            (Holds::InIntegral, Relation::Equal) => model.integral_equality(&name, left, right),
            (Holds::InIntegral, Relation::AtLeast) => model.integral_inequality(&name, -left, -right),
            (Holds::InIntegral, Relation::AtMost) => model.integral_inequality(&name, left, right),
        };
    }
}

fn text_of(definition: &Definition) -> &str {
    let (Definition::Single(term) | Definition::Vector { value: term, .. }) = definition;
    if let Term::Text(text) = term { text } else { "" }
}
