//! The rules by which each node is simplified as it is made.

use super::graph::{Expr, Id, Node};
use super::operation::{Binary, Unary};

/// Whole powers up to this become products, which are faster than `pow` and defined for a negative base.
const LARGEST_UNROLLED_POWER: f64 = 32.0;

impl Expr<'_> {
    /// `value` with this weight, which is zero where the value does not apply.
    pub(crate) fn gate(self, value: Self) -> Self {
        match self.as_constant() {
            Some(0.0) => self,
            Some(1.0) => value,
            _ if value.is_zero() => value,
            _ => self.graph.intern(Node::Binary(Binary::Gate, self.id, value.id)),
        }
    }

    fn gated(self) -> Option<(Self, Self)> {
        let Node::Binary(Binary::Gate, weight, value) = self.node() else { return None };
        Some((self.graph.at(weight), self.graph.at(value)))
    }

    pub(super) fn negated(self) -> Option<Self> {
        if let Node::Unary(Unary::Neg, a) = self.node() { Some(self.graph.at(a)) } else { None }
    }

    pub(super) fn unary(self, op: Unary) -> Self {
        let graph = self.graph;
        match (op, self.node()) {
            (_, Node::Constant(bits)) => graph.constant(op.of(f64::from_bits(bits))),
            (Unary::Neg, Node::Unary(Unary::Neg, a)) => graph.at(a),
            // |v| has a derivative to offer at v = 0, where √(v²) has 0/0.
            (Unary::Sqrt, Node::Binary(Binary::Mul, a, b)) if a == b => graph.at(a).abs(),
            _ => graph.intern(Node::Unary(op, self.id)),
        }
    }

    pub(super) fn binary(self, op: Binary, other: Self) -> Self {
        assert!(std::ptr::eq(self.graph, other.graph), "an expression mixes symbols of two models");
        if op == Binary::Gate {
            return self.gate(other);
        }
        if let (Some(a), Some(b)) = (self.as_constant(), other.as_constant()) {
            return self.graph.constant(op.of(a, b));
        }
        // A canonical order lets a·b and b·a share a node, and puts a uniform factor first.
        let swapped = matches!(op, Binary::Add | Binary::Mul) && self.rank() > other.rank();
        let (a, b) = if swapped { (other, self) } else { (self, other) };
        a.simplified(op, b).unwrap_or_else(|| self.graph.intern(Node::Binary(op, a.id, b.id)))
    }

    /// Constants come first, then other uniform values, then the rest.
    fn rank(self) -> (bool, bool, Id) {
        (self.as_constant().is_none(), !self.is_uniform(), self.id)
    }

    fn simplified(self, op: Binary, b: Self) -> Option<Self> {
        use Binary::{Add, Div, Mul, Pow, Sub};
        let (a, graph) = (self, self.graph);
        Some(match (op, a.as_constant(), b.as_constant()) {
            (Add, Some(0.0), _) | (Mul, Some(1.0), _) => b,
            (Sub, _, Some(0.0)) | (Mul | Div, Some(0.0), _) | (Div, _, Some(1.0)) => a,
            (Sub, Some(0.0), _) | (Mul, Some(-1.0), _) => -b,
            (Sub, ..) if a.id == b.id => graph.constant(0.0),
            (Pow, _, Some(0.5)) => a.sqrt(),
            (Pow, _, Some(power)) if power.fract() == 0.0 && power.abs() <= LARGEST_UNROLLED_POWER => {
                a.unrolled_power(power as i32)
            }
            (Div, ..) if b.is_uniform() && !a.is_uniform() => a * (1.0 / b),
            // Signs move outwards until a sum absorbs them.
            (Add, ..) if let Some(b) = b.negated() => a - b,
            (Add, ..) if let Some(a) = a.negated() => b - a,
            (Sub, ..) if let Some(b) = b.negated() => a + b,
            (Sub, ..) if let Some(a) = a.negated() => -(a + b),
            (Mul | Div, ..) if let Some(a) = a.negated() => -a.binary(op, b),
            (Mul | Div, ..) if let Some(b) = b.negated() => -a.binary(op, b),
            // Factors move inside a gate, so that the derivatives of a branch are shut out with it.
            (Mul, ..) if let Some((weight, a)) = a.gated() => weight.gate(a * b),
            (Mul, ..) if let Some((weight, b)) = b.gated() => weight.gate(a * b),
            (Add | Sub, ..)
                if let Some(((weight, a), (other, b))) = a.gated().zip(b.gated())
                    && weight.id == other.id =>
            {
                weight.gate(a.binary(op, b))
            }
            (Mul, ..) if a.is_uniform() && !b.is_uniform() => match b.node() {
                Node::Binary(Mul, factor, rest) if graph.at(factor).is_uniform() => {
                    (a * graph.at(factor)) * graph.at(rest)
                }
                _ => return None,
            },
            _ => return None,
        })
    }

    fn unrolled_power(self, power: i32) -> Self {
        match power {
            ..0 => 1.0 / self.unrolled_power(-power),
            0 => self.graph.constant(1.0),
            _ if power % 2 == 1 => self * self.unrolled_power(power - 1),
            // A squared norm is smooth at zero, where the norm is not.
            _ if let Node::Unary(Unary::Sqrt, square) = self.node()
                && self.graph.at(square).is_sum_of_squares() =>
            {
                self.graph.at(square).unrolled_power(power / 2)
            }
            _ => {
                let root = self.unrolled_power(power / 2);
                root * root
            }
        }
    }

    fn is_sum_of_squares(self) -> bool {
        let mut terms = std::collections::BTreeSet::from([self.id]);
        while let Some(term) = terms.pop_last() {
            match self.graph.at(term).node() {
                Node::Binary(Binary::Add, a, b) => terms.extend([a, b]),
                Node::Binary(Binary::Mul, a, b) if a == b => {}
                Node::Constant(bits) if f64::from_bits(bits) >= 0.0 => {}
                _ => return false,
            }
        }
        true
    }
}
