//! Single values of expressions: formulas in one variable, and why a value is not finite.

use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::graph::{Expr, Graph, Id, Node};
use super::operation::{BINARY_NAMES, Binary, UNARY_NAMES};
use super::{Binding, Buffer, Constants, Kernel, Output, Scope, parse};
use crate::error::{Result, brief};

/// An expression in one variable, which evaluates without allocating.
pub(crate) struct Formula(Mutex<Kernel>);

impl Formula {
    pub fn parse(text: &str, variable: &str, constants: &Constants) -> Result<Self> {
        let graph = Graph::default();
        let mut scope = Scope::new(constants);
        scope.bind(variable, Binding::Value(graph.input(0, 0)));
        let mut kernel = Kernel::interpreted(&[Output::set(0, 0, parse(&graph, text, &scope)?)]);
        kernel.prepare(&[]);
        Ok(Self(Mutex::new(kernel)))
    }

    pub fn at(&self, variable: f64) -> f64 {
        let mut slot = [variable];
        self.0.lock().unwrap_or_else(PoisonError::into_inner).run_once(&mut [Buffer::write(&mut slot, 0)]);
        slot[0]
    }
}

impl<'g> Expr<'g> {
    /// The operation that first leaves the finite numbers, and the symbols that feed it, if the value is not finite.
    pub(crate) fn explain_failure(self, symbols: &[(&str, Expr<'g>, f64)]) -> Option<String> {
        let mut values: FxHashMap<Id, f64> = symbols.iter().map(|&(_, symbol, value)| (symbol.id, value)).collect();
        for id in self.graph.reachable([self.id]) {
            let value = match self.graph.at(id).node() {
                Node::Constant(bits) => f64::from_bits(bits),
                Node::Unary(op, a) => op.of(values[&a]),
                Node::Binary(op, a, b) => op.of(values[&a], values[&b]),
                Node::Lookup(list, a) => self.graph.source(list).get().of(values[&a]),
                _ => values.get(&id).copied().unwrap_or(0.0),
            };
            values.insert(id, value);
        }
        let is_faulty = |id: &Id| !values[id].is_finite();
        if !is_faulty(&self.id) {
            return None;
        }
        let mut culprit = self;
        while let Some(operand) = culprit.node().operands().find(is_faulty) {
            culprit = self.graph.at(operand);
        }
        let shown = |id: Id| brief(values[&id]);
        let operation = match culprit.node() {
            Node::Unary(op, a) => {
                format!("{}({})", UNARY_NAMES.iter().find(|entry| entry.1 == op).map_or("-", |entry| entry.0), shown(a))
            }
            Node::Binary(op, a, b) => match BINARY_NAMES.iter().find(|entry| entry.1 == op) {
                Some((name, _)) => format!("{name}({}, {})", shown(a), shown(b)),
                None if op == Binary::Pow => format!("({})^{}", shown(a), shown(b)),
                None if op == Binary::Div => format!("{} / {}", shown(a), shown(b)),
                None => format!("an overflow from {} and {}", shown(a), shown(b)),
            },
            _ => shown(culprit.id),
        };
        let used = self.graph.reachable([culprit.id]);
        let involved = symbols.iter().filter(|(_, symbol, _)| used.binary_search(&symbol.id).is_ok()).take(12);
        let involved: Vec<String> = involved.map(|(name, _, value)| format!("{name} = {}", brief(*value))).collect();
        let place = if involved.is_empty() { String::new() } else { format!(", where {}", involved.join(", ")) };
        Some(format!("it comes to {operation}{place}"))
    }
}
