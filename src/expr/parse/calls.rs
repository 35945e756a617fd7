//! Functions, tables, `if` and `sum`. None of these names is reserved: only a `(` after it makes one a call.

use super::{Counter, Parser, continues_name, starts_name};
use crate::error::{Error, Result};
use crate::expr::operation::{BINARY_NAMES, Binary, UNARY_NAMES, Unary};
use crate::expr::{Binding, Expr};
use crate::limits;

/// Whether a test holds if its left side is below, equal to or above its right.
#[derive(Clone, Copy)]
struct Test {
    below: bool,
    equal: bool,
    above: bool,
}

const TESTS: [(&[&str], Test); 6] = [
    (&["<=", "≤"], Test { below: true, equal: true, above: false }),
    (&[">=", "≥"], Test { below: false, equal: true, above: true }),
    (&["=="], Test { below: false, equal: true, above: false }),
    (&["!=", "≠"], Test { below: true, equal: false, above: true }),
    (&["<"], Test { below: true, equal: false, above: false }),
    (&[">"], Test { below: false, equal: false, above: true }),
];

pub(super) fn function_names() -> impl Iterator<Item = &'static str> {
    let plain = UNARY_NAMES.iter().map(|entry| entry.0).chain(BINARY_NAMES.iter().map(|entry| entry.0));
    plain.chain(["sign", "mod", "if", "sum"])
}

/// The offset of the first place outside all brackets where `stops` holds, or of the bracket that closes the text.
fn scan(text: &str, stops: impl Fn(usize) -> bool) -> usize {
    let mut depth = 0;
    for (offset, c) in text.char_indices() {
        match c {
            '(' | '[' => depth += 1,
            ')' | ']' if depth == 0 => return offset,
            ')' | ']' => depth -= 1,
            _ if depth == 0 && stops(offset) => return offset,
            _ => {}
        }
    }
    text.len()
}

impl<'g> Parser<'_, 'g> {
    pub(super) fn call(&mut self, name: &str, start: usize) -> Result<Expr<'g>> {
        let table = if let Some(Binding::Table(table)) = self.scope.names.get(name) { Some(table) } else { None };
        let accessor = self.scope.accessors.iter().find(|accessor| accessor.name == name);
        if table.is_none() && accessor.is_none() && !function_names().any(|known| known == name) {
            return Err(self.unknown_function(name).at_offset(start));
        }
        let opened = self.offset();
        self.take(1);
        if table.is_none() && matches!(name, "if" | "sum") {
            let value = if name == "if" { self.choice()? } else { self.series(start)? };
            self.close(opened)?;
            return Ok(value);
        }
        let mut arguments = vec![self.sum()?];
        while self.eat(&[","]) {
            arguments.push(self.sum()?);
        }
        self.close(opened)?;
        let value = match (table, accessor) {
            (Some(table), _) if table.inputs() == arguments.len() => Ok(table.at(&arguments)),
            (Some(table), _) => Err(wrong_count(name, table.inputs(), arguments.len())),
            (_, Some(accessor)) => match arguments[..] {
                [symbol] if let Some(value) = (accessor.apply)(symbol) => Ok(value),
                _ => Err(Error::invalid(format!("`{name}` takes the name of {}", accessor.applies_to))),
            },
            _ => apply(name, &arguments),
        };
        value.map_err(|error| error.at_offset(start))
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

    /// The inside of `if(test, yes, no)`. If the test is constant, the other branch is not read.
    fn choice(&mut self) -> Result<Expr<'g>> {
        let left = self.sum()?;
        let Some(&(_, Test { below, equal, above })) = TESTS.iter().find(|(spellings, _)| self.eat(spellings)) else {
            return Err(self.fault("the test of `if` needs one of `<`, `<=`, `>`, `>=`, `==` and `!=` here"));
        };
        let right = self.sum()?;
        // Numbers decide which branch a constant test reads, and whether the branches meet where an unknown switches them.
        let scope = self.scope;
        let is_constant = left.is_uniform() && right.is_uniform();
        let is_on_unknown = !scope.adjustable.is_empty() && (left.uses_unknowns() || right.uses_unknowns());
        let [left, right] =
            [left, right].map(|side| if is_constant || is_on_unknown { scope.frozen(side) } else { side });
        let mut truth = self.graph.constant(f64::from(equal));
        for (outcome, difference) in [(below, right - left), (above, left - right)] {
            truth = truth + (f64::from(outcome) - f64::from(equal)) * difference.unary(Unary::Step);
        }
        let mut branch = |is_read: bool| {
            if !self.eat(&[","]) {
                return Err(self.fault("`if` takes a test and two values, as in `if(t < 1, a, b)`"));
            }
            if is_read {
                return self.sum().map(|value| if is_on_unknown { scope.frozen(value) } else { value });
            }
            self.take(scan(self.rest, |offset| self.rest[offset..].starts_with(',')));
            Ok(self.graph.constant(0.0))
        };
        let yes = branch(truth.as_constant() != Some(0.0))?;
        let no = branch(truth.as_constant() != Some(1.0))?;
        if truth.as_constant().is_some_and(f64::is_nan) {
            return Ok(truth);
        }
        let (high, low) = if above { (yes, no) } else { (no, yes) };
        if above != below
            && let Some(joined) = left.joined(right, high, low).or_else(|| right.joined(left, low, high))
        {
            return Ok(joined);
        }
        Ok(truth.choose(yes, no))
    }

    /// The inside of `sum(term for j in first:last)`. The term is read once for each j.
    fn series(&mut self, start: usize) -> Result<Expr<'g>> {
        let term = self.rest;
        let starts_range = |offset: usize| {
            let rest = term[offset..].strip_prefix("for").filter(|rest| rest.starts_with(char::is_whitespace));
            !term[..offset].ends_with(continues_name)
                && rest.is_some_and(|rest| rest.trim_start().starts_with(starts_name))
        };
        let length = scan(term, starts_range);
        self.take(length);
        let after_term = self.offset();
        let malformed = || Error::syntax("a sum is written as in `sum(x[j]^2 for j in 1:n)`").at_offset(start);
        let (keyword, counter, second_keyword) = (self.name(), self.name(), self.name());
        if (keyword, second_keyword) != ("for", "in") {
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
        let mut total = self.graph.constant(0.0);
        for k in 0..count {
            self.rest = term;
            self.counters.push(Counter { name: counter, value: first + k as f64 });
            total = total + self.sum()?;
            self.counters.pop();
            if self.offset() != after_term {
                return Err(self.unexpected());
            }
            limits::OPERATIONS.check(self.graph.len()).map_err(|error| error.at_offset(start))?;
        }
        self.rest = rest;
        Ok(total)
    }
}

fn wrong_count(name: &str, wanted: usize, given: usize) -> Error {
    let wanted = if wanted == 1 { "one argument" } else { "two arguments" };
    Error::invalid(format!("`{name}` takes {wanted}, not {given}"))
}

fn apply<'g>(name: &str, arguments: &[Expr<'g>]) -> Result<Expr<'g>> {
    let unary = UNARY_NAMES.iter().find(|(known, _)| *known == name).map(|entry| entry.1);
    let binary = BINARY_NAMES.iter().find(|(known, _)| *known == name).map(|entry| entry.1);
    match (unary, binary, arguments) {
        (Some(op), _, &[x]) => Ok(x.unary(op)),
        (_, Some(op), &[a, b]) => Ok(a.binary(op, b)),
        (_, Some(op @ (Binary::Min | Binary::Max)), [first, rest @ ..]) if !rest.is_empty() => {
            Ok(rest.iter().fold(*first, |a, &b| a.binary(op, b)))
        }
        (.., &[x]) if name == "sign" => Ok(x.sign()),
        (.., &[a, b]) if name == "mod" => Ok(a.modulo(b)),
        _ => Err(wrong_count(name, if unary.is_some() || name == "sign" { 1 } else { 2 }, arguments.len())),
    }
}
