//! The expression parser. Its errors carry the byte offset of the fault.

mod calls;
mod names;

use super::graph::{Expr, Graph};
use super::operation::Binary;
use super::scope::Scope;
use crate::error::{Error, Result};
use crate::limits;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Relation {
    AtMost,
    AtLeast,
    Equal,
}

const MINUS: &[&str] = &["-", "\u{2212}", "\u{2013}"];
const RELATIONS: [(&[&str], Relation); 3] =
    [(&["<=", "≤"], Relation::AtMost), (&[">=", "≥"], Relation::AtLeast), (&["=="], Relation::Equal)];

pub(crate) fn parse<'g>(graph: &'g Graph, text: &str, scope: &Scope<'g>) -> Result<Expr<'g>> {
    let mut parser = Parser::new(graph, text, scope)?;
    let value = parser.sum()?;
    parser.finish()?;
    Ok(value)
}

/// Two expressions joined by `<=`, `>=` or `==`.
pub(crate) struct Comparison<'t, 'g> {
    pub text: &'t str,
    pub left: Expr<'g>,
    pub relation: Relation,
    pub right: Expr<'g>,
}

/// Parses one comparison, or the two of `a <= b <= c`.
pub(crate) fn parse_comparisons<'t, 'g>(
    graph: &'g Graph,
    text: &'t str,
    scope: &Scope<'g>,
) -> Result<Vec<Comparison<'t, 'g>>> {
    let mut parser = Parser::new(graph, text, scope)?;
    let left = parser.sum()?;
    let Some(relation) = parser.relation() else {
        return Err(parser.fault("a constraint needs one of `<=`, `>=` and `==` here"));
    };
    let start = parser.offset();
    let middle = parser.sum()?;
    let end = parser.offset();
    match parser.relation() {
        None => {
            parser.finish()?;
            Ok(vec![Comparison { text, left, relation, right: middle }])
        }
        Some(second) if second == relation && relation != Relation::Equal => {
            let right = parser.sum()?;
            let first = Comparison { text: text[..end].trim(), left, relation, right: middle };
            parser.finish()?;
            Ok(vec![first, Comparison { text: text[start..].trim(), left: middle, relation, right }])
        }
        Some(_) => Err(Error::syntax("a two-sided constraint has `<=` twice, or `>=` twice").at_offset(end)),
    }
}

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    // A superscript counts as numeric, but `x²` is meant as a power.
    (c.is_alphanumeric() || c == '_') && !matches!(c, '²' | '³')
}

/// The names that `text` mentions, whether or not it parses.
pub(crate) fn names_in(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c| !continues_name(c) && c != '.').filter(|word| word.starts_with(starts_name))
}

/// Refuses a name that no expression could refer to.
pub(crate) fn check_name(name: &str) -> Result<()> {
    if !name.starts_with(starts_name) || !name.chars().all(continues_name) {
        let error = Error::invalid(format!("`{name}` cannot be used as a name"));
        return Err(error.help("a name has letters, digits and `_`, and does not start with a digit").on_key());
    }
    if name == "pi" {
        return Err(Error::invalid("`pi` is the built-in constant").help("choose another name").on_key());
    }
    Ok(())
}

struct Parser<'a, 'g> {
    graph: &'g Graph,
    scope: &'a Scope<'g>,
    length: usize,
    /// What is still to be read; it never starts with a space.
    rest: &'a str,
    depth: usize,
    /// The counters of the sums that are open, innermost last.
    counters: Vec<Counter<'a>>,
}

struct Counter<'a> {
    name: &'a str,
    value: f64,
}

impl<'a, 'g> Parser<'a, 'g> {
    fn new(graph: &'g Graph, text: &'a str, scope: &'a Scope<'g>) -> Result<Self> {
        limits::EXPRESSION_BYTES.check(text.len())?;
        limits::OPERATIONS.check(graph.len())?;
        limits::EXPRESSION_WORK.check(graph.count_read(text.len()))?;
        let counters = Vec::from_iter(scope.index.get().map(|index| Counter { name: "i", value: index as f64 }));
        Ok(Self { graph, scope, length: text.len(), rest: text.trim_start(), depth: 0, counters })
    }

    fn offset(&self) -> usize {
        self.length - self.rest.len()
    }

    fn fault(&self, message: impl Into<String>) -> Error {
        Error::syntax(message).at_offset(self.offset())
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(bytes);
        self.rest = rest.trim_start();
        taken
    }

    fn eat(&mut self, spellings: &[&str]) -> bool {
        let Some(token) = spellings.iter().find(|token| self.rest.starts_with(**token)) else { return false };
        self.take(token.len());
        true
    }

    fn relation(&mut self) -> Option<Relation> {
        RELATIONS.iter().find(|(spellings, _)| self.eat(spellings)).map(|entry| entry.1)
    }

    fn name(&mut self) -> &'a str {
        self.take(self.rest.find(|c| !continues_name(c)).unwrap_or(self.rest.len()))
    }

    fn finish(&self) -> Result<()> {
        match self.rest.chars().next() {
            None => Ok(()),
            Some(')') => Err(self.fault("this `)` closes nothing")),
            Some(_) => Err(self.unexpected()),
        }
    }

    fn unexpected(&self) -> Error {
        match self.rest.chars().next() {
            None => self.fault("the expression ends where a number, a name or `(` should follow"),
            Some(c) if continues_name(c) || c == '(' => {
                self.fault("an operator is missing here").help("write a product with `*`, as in `2*x`")
            }
            Some(',') => self.fault("unexpected `,`").help("write decimals with a point, as in `0.5`"),
            Some(c) => self.fault(format!("unexpected `{}`", c.escape_debug())),
        }
    }

    fn sum(&mut self) -> Result<Expr<'g>> {
        self.chain([(&["+"], Binary::Add), (MINUS, Binary::Sub)], Self::product)
    }

    fn product(&mut self) -> Result<Expr<'g>> {
        self.chain([(&["*", "×", "·", "⋅"], Binary::Mul), (&["/"], Binary::Div)], Self::signed)
    }

    /// Operands joined from the left by operators of one precedence.
    fn chain(
        &mut self,
        operators: [(&[&str], Binary); 2],
        operand: fn(&mut Self) -> Result<Expr<'g>>,
    ) -> Result<Expr<'g>> {
        let mut value = operand(self)?;
        while let Some(&(_, op)) = operators.iter().find(|(spellings, _)| self.eat(spellings)) {
            value = value.binary(op, operand(self)?);
        }
        Ok(value)
    }

    /// Every cycle of the grammar passes through here, so this is where the stack is guarded.
    fn signed(&mut self) -> Result<Expr<'g>> {
        self.depth += 1;
        limits::NESTING.check(self.depth).map_err(|error| error.at_offset(self.offset()))?;
        let value = if self.eat(MINUS) {
            -self.signed()?
        } else if self.eat(&["+"]) {
            self.signed()?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Result<Expr<'g>> {
        let base = self.atom()?;
        Ok(if self.eat(&["^", "**"]) {
            // A whole power becomes a product, so a constant exponent has to be known.
            let exponent = self.signed()?;
            base.pow(if exponent.is_uniform() { self.scope.frozen(exponent) } else { exponent })
        } else if self.eat(&["²"]) {
            base.powf(2.0)
        } else if self.eat(&["³"]) {
            base.powf(3.0)
        } else {
            base
        })
    }

    fn atom(&mut self) -> Result<Expr<'g>> {
        let start = self.offset();
        if self.eat(&["("]) {
            let inner = self.sum()?;
            self.close(start)?;
            Ok(inner)
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            self.number()
        } else if self.rest.starts_with(starts_name) {
            let name = self.name();
            if self.rest.starts_with('(') { self.call(name, start) } else { self.symbol(name, start) }
        } else {
            Err(self.unexpected())
        }
    }

    fn close(&mut self, opened: usize) -> Result<()> {
        if self.eat(&[")"]) {
            Ok(())
        } else if self.rest.is_empty() {
            Err(Error::syntax("this `(` is never closed").at_offset(opened))
        } else {
            Err(self.unexpected())
        }
    }

    fn number(&mut self) -> Result<Expr<'g>> {
        let (start, text) = (self.offset(), self.rest);
        let mut rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        if let Some(exponent) = rest.strip_prefix(['e', 'E']) {
            let digits = exponent.strip_prefix(['+', '-', '\u{2212}']).unwrap_or(exponent);
            if digits.starts_with(|c: char| c.is_ascii_digit()) {
                rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
            }
        }
        let written = self.take(text.len() - rest.len());
        match written.replace('\u{2212}', "-").parse::<f64>() {
            Ok(value) if value.is_finite() => Ok(self.graph.constant(value)),
            _ => Err(Error::syntax(format!("`{written}` is not a number that can be represented")).at_offset(start)),
        }
    }
}
