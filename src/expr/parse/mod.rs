//! The expression parser. Its errors carry the byte offset of the fault.

mod calls;
mod choices;
mod functions;
mod names;

use rustc_hash::FxHashMap;

use super::Value;
use super::graph::{Expr, Graph, Id};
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

/// Parses an expression that has to be a single value.
pub(crate) fn parse<'g>(graph: &'g Graph, text: &str, scope: &Scope<'g>) -> Result<Expr<'g>> {
    parse_value(graph, text, scope)?.number()
}

pub(crate) fn parse_value<'g>(graph: &'g Graph, text: &str, scope: &Scope<'g>) -> Result<Value<'g>> {
    let mut parser = Parser::new(graph, text, scope)?;
    let value = parser.sum()?;
    parser.finish()?;
    Ok(value)
}

/// Two expressions joined by `<=`, `>=` or `==`. They have as many entries as each other.
pub(crate) struct Comparison<'t, 'g> {
    pub text: &'t str,
    pub left: Value<'g>,
    pub relation: Relation,
    pub right: Value<'g>,
}

impl<'t, 'g> Comparison<'t, 'g> {
    fn new(text: &'t str, left: &Value<'g>, relation: Relation, right: &Value<'g>) -> Result<Self> {
        let name = RELATIONS.iter().find(|entry| entry.1 == relation).map_or("", |entry| entry.0[0]);
        let [left, right] = [0, 1].map(|side| Value::zip(name, &[left, right], |sides| sides[side]));
        Ok(Self { text, left: left?, relation, right: right? })
    }

    /// What has to be at most zero, or zero for an equation.
    pub fn excess(&self) -> Value<'g> {
        let sides = self.left.entries().iter().zip(self.right.entries());
        let excess = |(&left, &right): (&Expr<'g>, &Expr<'g>)| {
            if self.relation == Relation::AtLeast { right - left } else { left - right }
        };
        Value::vector(sides.map(excess).collect())
    }

    /// Whether a pair of its entries holds whatever the unknowns, since one is infinite.
    pub fn is_idle(&self, left: Expr<'g>, right: Expr<'g>) -> bool {
        let (low, high) = if self.relation == Relation::AtLeast { (right, left) } else { (left, right) };
        let is_open = low.as_constant() == Some(f64::NEG_INFINITY) || high.as_constant() == Some(f64::INFINITY);
        is_open && self.relation != Relation::Equal
    }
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
            Ok(vec![Comparison::new(text, &left, relation, &middle)?])
        }
        Some(second) if second == relation && relation != Relation::Equal => {
            let right = parser.sum()?;
            let first = Comparison::new(text[..end].trim(), &left, relation, &middle)?;
            parser.finish()?;
            Ok(vec![first, Comparison::new(text[start..].trim(), &middle, relation, &right)?])
        }
        Some(_) => Err(Error::syntax("a two-sided constraint has `<=` twice, or `>=` twice").at_offset(end)),
    }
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

fn starts_name(c: char) -> bool {
    c.is_alphabetic() || c == '_'
}

fn continues_name(c: char) -> bool {
    // A superscript counts as numeric, but `x²` is meant as a power.
    (c.is_alphanumeric() || c == '_') && !matches!(c, '²' | '³')
}

/// The names that `text` mentions, whether or not it parses.
pub(crate) fn names_in(text: &str) -> impl Iterator<Item = &str> {
    let words = text.split(|c| !continues_name(c) && c != '.').filter(|word| word.starts_with(starts_name));
    words.map(|word| word.trim_end_matches(".T"))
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
    /// The values that are the zero or one of a test, with its sides unless it joins several.
    truths: FxHashMap<Id, Option<choices::Sides<'g>>>,
    /// The parts that CasADi prints ahead of an expression, as `@1=...,`.
    parts: FxHashMap<&'a str, Value<'g>>,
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
        let (truths, parts) = Default::default();
        let mut parser =
            Self { graph, scope, length: text.len(), rest: text.trim_start(), depth: 0, counters, truths, parts };
        parser.read_parts()?;
        Ok(parser)
    }

    fn read_parts(&mut self) -> Result<()> {
        while let Some((label, rest)) = self.rest.strip_prefix('@').and_then(|rest| rest.split_once('='))
            && label.bytes().all(|byte| byte.is_ascii_digit())
            && !rest.starts_with('=')
        {
            self.take(label.len() + 2);
            let part = self.sum()?;
            self.parts.insert(label, part);
            if !self.eat(&[","]) {
                return Err(self.fault("a `,` is missing here"));
            }
        }
        Ok(())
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

    fn sum(&mut self) -> Result<Value<'g>> {
        self.chain(&[(&["+"], Some(Binary::Add)), (MINUS, Some(Binary::Sub))], Self::product)
    }

    fn product(&mut self) -> Result<Value<'g>> {
        self.chain(
            &[(&["*", "×", "·", "⋅"], Some(Binary::Mul)), (&["/"], Some(Binary::Div)), (&["@"], None)],
            Self::signed,
        )
    }

    /// Operands joined from the left by operators of one precedence. That with no operation is the matrix product.
    fn chain(
        &mut self,
        operators: &[(&[&str], Option<Binary>)],
        operand: fn(&mut Self) -> Result<Value<'g>>,
    ) -> Result<Value<'g>> {
        let mut value = operand(self)?;
        loop {
            let start = self.offset();
            let Some(&(names, op)) = operators.iter().find(|(spellings, _)| self.eat(spellings)) else {
                return Ok(value);
            };
            let joined = match (op, &value, &operand(self)?) {
                (Some(op), Value::Number(a), Value::Number(b)) => Ok(a.binary(op, *b).into()),
                (Some(op), a, b) => Value::zip(names[0], &[a, b], |x| x[0].binary(op, x[1])),
                (None, a, b) => a.times(b),
            };
            value = joined.map_err(|error| error.at_offset(start))?;
        }
    }

    /// Every cycle of the grammar passes through here, so this is where the stack is guarded.
    fn signed(&mut self) -> Result<Value<'g>> {
        self.depth += 1;
        limits::NESTING.check(self.depth).map_err(|error| error.at_offset(self.offset()))?;
        let value = if self.eat(MINUS) {
            Value::zip("-", &[&self.signed()?], |x| -x[0])?
        } else if self.eat(&["+"]) {
            self.signed()?
        } else if self.eat(&["!", "~"]) {
            let truth = self.signed()?;
            self.logic("!", &[&truth], |x| 1.0 - x[0])?
        } else {
            self.power()?
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Result<Value<'g>> {
        let mut base = self.atom()?;
        let start = self.offset();
        if self.eat(&[".T"]) {
            base = base.transposed();
        } else if self.rest.starts_with('[') && base.as_number().is_none() {
            base = self.array("(...)", start, base.shape(), |k| base.entries()[k])?;
        }
        let exponent = if self.eat(&["^", "**"]) {
            self.signed()?
        } else if let Some((_, power)) = [("²", 2.0), ("³", 3.0)].into_iter().find(|(sign, _)| self.eat(&[sign])) {
            self.graph.constant(power).into()
        } else {
            return Ok(base);
        };
        self.raise(&base, &exponent).map_err(|error| error.at_offset(start))
    }

    fn raise(&self, base: &Value<'g>, exponent: &Value<'g>) -> Result<Value<'g>> {
        // A whole power becomes a product, so a constant exponent has to be known.
        Value::zip("^", &[base, exponent], |x| x[0].pow(if x[1].is_uniform() { self.scope.frozen(x[1]) } else { x[1] }))
    }

    fn atom(&mut self) -> Result<Value<'g>> {
        let start = self.offset();
        if self.eat(&["("]) {
            let inner = self.bracketed()?;
            self.close(start)?;
            Ok(inner)
        } else if self.eat(&["["]) {
            self.list(start)
        } else if self.rest.starts_with(|c: char| c.is_ascii_digit() || c == '.') {
            self.number().map(Value::from)
        } else if self.rest.starts_with(starts_name) {
            let name = self.name();
            if self.rest.starts_with('(') { self.call(name, start) } else { self.symbol(name, start) }
        } else if !self.parts.is_empty() && self.eat(&["@"]) {
            let label = self.name();
            let part = self.parts.get(label).cloned();
            part.ok_or_else(|| Error::invalid(format!("nothing before this defines `@{label}`")).at_offset(start))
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
