//! Tells the model what holds in one phase: the spec's own words, read with the phase's overrides.

use indexmap::IndexMap;

use super::keys::{Constraints, ControlSpec, Definition, Entry, Objective, Phase};
use crate::control::{Expr, Key, Model};
use crate::error::{Error, Result};
use crate::expr::{Binding, Comparison, Relation, Scope, entry_name, indices, names_in, parse_comparisons};
use crate::spec::values::{Context, Term};

/// The symbols of a state, a control or a variable.
pub(super) struct Declared<'m> {
    pub size: Option<usize>,
    pub symbols: Vec<Expr<'m>>,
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
            self.settings("variables", &spec.variables, &IndexMap::new())?;
        }
        self.settings("states", &spec.states, &phase.states)?;
        self.settings("algebraic", &spec.algebraic, &phase.algebraic)?;
        self.equations()?;
        self.settings("controls", &spec.controls, &phase.controls)?;
        self.objective()?;
        self.constraints(&spec.constraints, &[], self.is_last)?;
        self.constraints(&phase.constraints, self.place, true)
    }

    /// `keys` lead to the term from `place`.
    fn parse(&self, term: &Term, index: Option<usize>, place: &[&str], keys: &[&str]) -> Result<Expr<'m>> {
        let value = self.scope.at_index(index, || term.parse(&self.model.graph, &self.scope));
        value.map_err(|error| error.at(keys).at(place))
    }

    fn settings<E: Entry>(&self, table: &str, common: &IndexMap<String, E>, own: &IndexMap<String, E>) -> Result<()> {
        for (name, entry) in common {
            let Declared { size, symbols } = &self.declared[name.as_str()];
            for key in Key::ALL {
                let inherits = (key != Key::Initial || self.is_first) && (key != Key::Final || self.is_last);
                let own = own.get(name).and_then(|entry| entry.term(key)).map(|term| (term, self.place));
                let Some((term, place)) = own.or(entry.term(key).filter(|_| inherits).map(|term| (term, &[][..])))
                else {
                    if table == "states" && key == Key::Rate {
                        return Err(Error::invalid("the key `rate` is missing").at(&[table, name]).on_key());
                    }
                    continue;
                };
                for (index, &symbol) in indices(*size).zip(symbols) {
                    let value = self.parse(term, index, place, &[table, name, key.name()])?;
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
                return Err(Error::invalid("the key `equation` is missing").at(&["algebraic", name]).on_key());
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
            while let Some((&name, unseen)) = chain.last_mut().filter(|_| !values.contains_key(first)) {
                let (definition, place) = definitions[name];
                match unseen.find(|used| definitions.contains_key(used) && !values.contains_key(used)) {
                    Some(used) if let Some(start) = chain.get_index_of(used) => {
                        let circle: Vec<&str> = chain.keys().skip(start).copied().chain([used]).collect();
                        let error = Error::invalid(format!("the definitions go in a circle: {}", circle.join(" → ")));
                        let offset = used.as_ptr().addr() - text_of(definition).as_ptr().addr();
                        return Err(error.at(&["definitions", name]).at(place).at_offset(offset));
                    }
                    Some(used) => _ = chain.insert(used, names_in(text_of(definitions[used].0))),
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
            if let Some(term) = at_end.as_ref().filter(|_| ends_here) {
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
        for (kind, list) in
            [("path", &constraints.path[..]), ("terminal", terminal), ("integral", &constraints.integral)]
        {
            for (k, text) in list.iter().enumerate() {
                let comparisons = parse_comparisons(&self.model.graph, text, &self.scope);
                let mut comparisons =
                    comparisons.map_err(|error| error.at(&["constraints", kind, &k.to_string()]).at(place))?;
                // Of `low <= f <= high` it is the middle that is integrated.
                if let ("integral", [first, _]) = (kind, &mut comparisons[..]) {
                    (first.left, first.right) = (-first.right, -first.left);
                }
                for comparison in comparisons {
                    self.constrain(kind, comparison, place);
                }
            }
        }
        Ok(())
    }

    fn constrain(&self, kind: &str, Comparison { text, left, relation, right }: Comparison<'_, 'm>, place: &[&str]) {
        let (model, is_equality) = (self.model, relation == Relation::Equal);
        let excess = if relation == Relation::AtLeast { right - left } else { left - right };
        // A phase's own integral spans that phase alone, whatever other phases have the same text.
        let number = place.last().and_then(|k| k.parse::<usize>().ok());
        let name = number.map_or_else(|| text.to_owned(), |k| format!("{text} in phase {}", k + 1));
        match kind {
            "path" if is_equality => model.path_equality(text, excess),
            "path" => model.path_inequality(text, excess),
            "terminal" if is_equality => model.terminal_equality(text, excess),
            "terminal" => model.terminal_inequality(text, excess),
            _ if is_equality => model.integral_equality(&name, left, right),
            _ if relation == Relation::AtLeast => model.integral_inequality(&name, -left, -right),
            _ => model.integral_inequality(&name, left, right),
        };
    }
}

fn text_of(definition: &Definition) -> &str {
    let (Definition::Single(term) | Definition::Vector { value: term, .. }) = definition;
    if let Term::Text(text) = term { text } else { "" }
}
