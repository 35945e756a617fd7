//! Calls of functions and tables, and sums. None of these names is reserved: only a `(` after it makes one a call.

use super::functions::{apply, function_names, wrong_count};
use super::{Counter, Parser, continues_name, scan, starts_name};
use crate::error::{Error, Result};
use crate::expr::{Accessor, Binding, Value};
use crate::limits;

impl<'g> Parser<'_, 'g> {
    pub(super) fn call(&mut self, name: &str, start: usize) -> Result<Value<'g>> {
        let table = if let Some(Binding::Table(table)) = self.scope.names.get(name) { Some(table) } else { None };
        let accessor = self.scope.accessors.iter().find(|accessor| accessor.name == name);
        if table.is_none() && accessor.is_none() && !function_names().any(|known| known == name) {
            return Err(self.unknown_function(name).at_offset(start));
        }
        let opened = self.offset();
        self.take(1);
        let special = match name {
            _ if table.is_some() => None,
            "if" => Some(self.choice()?),
            "Piecewise" => Some(self.pieces(start)?),
            "sum" => self.series(start)?,
            _ => None,
        };
        if let Some(value) = special {
            self.close(opened)?;
            return Ok(value);
        }
        let mut arguments = vec![self.sum()?];
        while self.eat(&[","]) {
            arguments.push(self.sum()?);
        }
        self.close(opened)?;
        let arguments: Vec<&Value> = arguments.iter().collect();
        let value = match (table, accessor, &arguments[..]) {
            (Some(table), ..) if table.inputs() == arguments.len() => Value::zip(name, &arguments, |x| table.at(x)),
            (Some(table), ..) => Err(wrong_count(name, table.inputs(), arguments.len())),
            (_, Some(accessor), _) => self.access(accessor, &arguments),
            (.., [base, exponent]) if name == "pow" => self.raise(base, exponent),
            _ => apply(name, &arguments),
        };
        value.map_err(|error| error.at_offset(start))
    }

    fn access(&self, accessor: &Accessor, arguments: &[&Value<'g>]) -> Result<Value<'g>> {
        let Accessor { name, applies_to, constants, apply } = *accessor;
        let is_sound = std::cell::Cell::new(arguments.len() == 1 + constants);
        let value = Value::zip(name, arguments, |x| {
            let numbers: Option<Vec<f64>> = x[1..].iter().map(|&x| self.scope.frozen(x).as_constant()).collect();
            let value = numbers.filter(|_| is_sound.get()).and_then(|numbers| apply(x[0], &numbers));
            is_sound.set(value.is_some());
            value.unwrap_or(x[0])
        });
        if is_sound.get() { value } else { Err(Error::invalid(format!("`{name}` takes the name of {applies_to}"))) }
    }

    fn unknown_function(&self, name: &str) -> Error {
        let error = Error::invalid(format!("unknown function `{name}`"));
        let tables = self.scope.names.iter().filter(|(_, binding)| matches!(binding, Binding::Table(_)));
        match name {
            "ln" => error.help("the natural logarithm is `log`"),
            _ if self.scope.contains(name) => {
                error.help(format!("write a product with `*`, as in `{name}*(...)`, and an index as `{name}[...]`"))
            }
            _ => error
                .suggest(name, tables.map(|(name, _)| name.as_str()).chain(function_names().map(|name| name as &str))),
        }
    }

    /// The inside of `sum(term for j in first:last)`, if it has a `for`. The term is read once for each j.
    fn series(&mut self, start: usize) -> Result<Option<Value<'g>>> {
        let term = self.rest;
        let starts_range = |offset: usize| {
            let rest = term[offset..].strip_prefix("for").filter(|rest| rest.starts_with(char::is_whitespace));
            !term[..offset].ends_with(continues_name)
                && rest.is_some_and(|rest| rest.trim_start().starts_with(starts_name))
        };
        let length = scan(term, starts_range);
        if !starts_range(length) {
            return Ok(None);
        }
        self.take(length);
        let after_term = self.offset();
        let malformed = || Error::syntax("a sum is written as in `sum(x[j]^2 for j in 1:n)`").at_offset(start);
        let (_for, counter, keyword) = (self.name(), self.name(), self.name());
        if keyword != "in" {
            return Err(malformed());
        }
        let first = self.whole_number("the start of a sum")?;
        if !self.eat(&[":"]) {
            return Err(malformed());
        }
        let last = self.whole_number("the end of a sum")?;
        let count = (last - first + 1.0).max(0.0) as usize;
        let bytes = count.min(limits::EXPRESSION_WORK.most).saturating_mul(length.max(10));
        limits::EXPRESSION_WORK.check(self.graph.count_read(bytes)).map_err(|error| error.at_offset(start))?;

        let rest = self.rest;
        let mut total = Value::from(self.graph.constant(0.0));
        for k in 0..count {
            self.rest = term;
            self.counters.push(Counter { name: counter, value: first + k as f64 });
            let next = self.sum()?;
            self.counters.pop();
            if self.offset() != after_term {
                return Err(self.unexpected());
            }
            total = Value::zip("sum", &[&total, &next], |x| x[0] + x[1]).map_err(|error| error.at_offset(start))?;
            limits::OPERATIONS.check(self.graph.len()).map_err(|error| error.at_offset(start))?;
        }
        self.rest = rest;
        Ok(Some(total))
    }
}
