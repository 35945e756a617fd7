//! Tests, and the choices that they make: `if`, CasADi's `(test ? a : b)` and SymPy's `Piecewise`.

use super::{Parser, scan};
use crate::error::{Error, Result};
use crate::expr::operation::Unary;
use crate::expr::{Expr, Value};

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

/// The comparison that a truth of zero or one comes from.
#[derive(Clone, Copy)]
pub(super) struct Sides<'g> {
    left: Expr<'g>,
    test: Test,
    right: Expr<'g>,
}

impl<'g> Parser<'_, 'g> {
    /// An expression, or tests of such joined by `&&` and `||`.
    pub(super) fn condition(&mut self) -> Result<Value<'g>> {
        let mut value = self.conjunction()?;
        while self.eat(&["||", "|"]) {
            let other = self.conjunction()?;
            value = self.logic("||", &[&value, &other], |x| x[0] + x[1] - x[0] * x[1])?;
        }
        Ok(value)
    }

    fn conjunction(&mut self) -> Result<Value<'g>> {
        let mut value = self.comparison()?;
        while self.eat(&["&&", "&"]) {
            let other = self.comparison()?;
            value = self.logic("&&", &[&value, &other], |x| x[0] * x[1])?;
        }
        Ok(value)
    }

    fn is_truth(&self, value: &Value<'g>) -> bool {
        value.entries().iter().all(|entry| self.truths.contains_key(&entry.id))
    }

    pub(super) fn logic(
        &mut self,
        name: &str,
        truths: &[&Value<'g>],
        rule: fn(&[Expr<'g>]) -> Expr<'g>,
    ) -> Result<Value<'g>> {
        if !truths.iter().all(|value| self.is_truth(value)) {
            return Err(self.fault(format!("`{name}` acts on tests, such as `(x < 1)`")));
        }
        let value = Value::zip(name, truths, rule)?;
        for entry in value.entries() {
            self.truths.entry(entry.id).or_insert(None);
        }
        Ok(value)
    }

    fn comparison(&mut self) -> Result<Value<'g>> {
        let left = self.sum()?;
        let start = self.offset();
        let Some(&(names, test)) = TESTS.iter().find(|(spellings, _)| self.eat(spellings)) else { return Ok(left) };
        let right = self.sum()?;
        let compare = |sides: &[Expr<'g>]| {
            // Numbers decide which branch a constant test reads, and whether the branches meet where an unknown switches them.
            let is_constant = sides.iter().all(|side| side.is_uniform());
            let needs_numbers = is_constant || self.freezes(sides);
            let [left, right] = [0, 1].map(|k| if needs_numbers { self.scope.frozen(sides[k]) } else { sides[k] });
            let mut truth = self.graph.constant(f64::from(test.equal));
            for (outcome, difference) in [(test.below, right - left), (test.above, left - right)] {
                truth = truth + (f64::from(outcome) - f64::from(test.equal)) * difference.unary(Unary::Step);
            }
            self.truths.insert(truth.id, Some(Sides { left, test, right }));
            truth
        };
        Value::zip(names[0], &[&left, &right], compare).map_err(|error| error.at_offset(start))
    }

    fn freezes(&self, sides: &[Expr<'g>]) -> bool {
        !self.scope.adjustable.is_empty() && sides.iter().any(|side| side.uses_unknowns())
    }

    fn pick(&self, truth: &Value<'g>, yes: &Value<'g>, no: &Value<'g>) -> Result<Value<'g>> {
        let pick = |parts: &[Expr<'g>]| {
            let (truth, mut branches) = (parts[0], [parts[1], parts[2]]);
            if truth.as_constant().is_some_and(f64::is_nan) {
                return truth;
            }
            let Some(Sides { left, test, right }) = self.truths[&truth.id] else {
                return truth.choose(branches[0], branches[1]);
            };
            if self.freezes(&[left, right]) {
                branches = branches.map(|branch| self.scope.frozen(branch));
            }
            let [yes, no] = branches;
            let (high, low) = if test.above { (yes, no) } else { (no, yes) };
            let joined = || left.joined(right, high, low).or_else(|| right.joined(left, low, high));
            (test.above != test.below).then(joined).flatten().unwrap_or_else(|| truth.choose(yes, no))
        };
        Value::zip("if", &[truth, yes, no], pick).map_err(|error| error.at_offset(self.offset()))
    }

    fn test(&mut self, name: &str) -> Result<Value<'g>> {
        let truth = self.condition()?;
        if self.is_truth(&truth) {
            return Ok(truth);
        }
        Err(self.fault(format!("the test of `{name}` needs one of `<`, `<=`, `>`, `>=`, `==` and `!=` here")))
    }

    /// The inside of `if(test, yes, no)`. If the test is constant, the other branch is not read.
    pub(super) fn choice(&mut self) -> Result<Value<'g>> {
        let truth = self.test("if")?;
        let known = truth.as_number().and_then(Expr::as_constant);
        let mut branch = |is_read: bool| {
            if !self.eat(&[","]) {
                return Err(self.fault("`if` takes a test and two values, as in `if(t < 1, a, b)`"));
            }
            if is_read {
                return self.sum();
            }
            self.take(scan(self.rest, |offset| self.rest[offset..].starts_with(',')));
            Ok(self.graph.constant(0.0).into())
        };
        let (yes, no) = (branch(known != Some(0.0))?, branch(known != Some(1.0))?);
        self.pick(&truth, &yes, &no)
    }

    /// The inside of a pair of brackets.
    pub(super) fn bracketed(&mut self) -> Result<Value<'g>> {
        let value = self.condition()?;
        if !self.is_truth(&value) || !self.eat(&["?"]) {
            return Ok(value);
        }
        let yes = self.sum()?;
        if !self.eat(&[":"]) {
            return Err(self.fault("a `:` is missing here, as in `(x < 1 ? a : b)`"));
        }
        let no = self.sum()?;
        self.pick(&value, &yes, &no)
    }

    /// The inside of `Piecewise((a, test), (b, True))`.
    pub(super) fn pieces(&mut self, start: usize) -> Result<Value<'g>> {
        let malformed =
            || Error::syntax("`Piecewise` is written as in `Piecewise((a, x < 1), (b, True))`").at_offset(start);
        let mut pieces = Vec::new();
        let last = loop {
            let opened = self.offset();
            self.eat(&["("]).then_some(()).ok_or_else(malformed)?;
            let value = self.sum()?;
            self.eat(&[","]).then_some(()).ok_or_else(malformed)?;
            if self.eat(&["True)"]) {
                break value;
            }
            pieces.push((value, self.test("Piecewise")?));
            self.close(opened)?;
            self.eat(&[","]).then_some(()).ok_or_else(malformed)?;
        };
        pieces.iter().rev().try_fold(last, |later, (value, truth)| self.pick(truth, value, &later))
    }
}
