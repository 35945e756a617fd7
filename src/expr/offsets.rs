//! Substitution that keeps constant offsets apart from what varies.
//!
//! With x = origin + unit·v, the difference x − 273.15 becomes (origin − 273.15) + unit·v. No digit of v is then
//! lost, however far the origin is from zero, and a constant in a cost comes out by itself.

use rustc_hash::FxHashMap;

use super::graph::{Expr, Graph, Id, Node};
use super::operation::{Binary, Unary};

/// A value as the sum of a part that is the same at every stage, and the rest.
#[derive(Clone, Copy)]
pub(crate) struct Shifted<'g> {
    pub offset: Expr<'g>,
    pub rest: Expr<'g>,
}

impl<'g> Shifted<'g> {
    fn of(value: Expr<'g>) -> Self {
        let zero = value.graph.constant(0.0);
        if value.is_uniform() { Self { offset: value, rest: zero } } else { Self { offset: zero, rest: value } }
    }

    pub fn whole(self) -> Expr<'g> {
        self.offset + self.rest
    }

    fn binary(self, op: Binary, other: Self) -> Self {
        match op {
            Binary::Add | Binary::Sub => {
                Self { offset: self.offset.binary(op, other.offset), rest: self.rest.binary(op, other.rest) }
            }
            Binary::Mul if self.rest.is_zero() => {
                Self { offset: self.offset * other.offset, rest: self.offset * other.rest }
            }
            _ => Self::of(self.whole().binary(op, other.whole())),
        }
    }
}

impl Graph {
    /// Rebuilds `roots` with each symbol of `changes` replaced.
    pub fn substitute_shifted<'g>(
        &'g self,
        roots: &[Expr<'g>],
        changes: &[(Expr<'g>, Shifted<'g>)],
    ) -> Vec<Shifted<'g>> {
        let mut rebuilt: FxHashMap<Id, Shifted> = changes.iter().map(|(old, new)| (old.id, *new)).collect();
        for id in self.reachable(roots.iter().map(|root| root.id)) {
            let new = match self.at(id).node() {
                Node::Unary(Unary::Neg, a) => Shifted { offset: -rebuilt[&a].offset, rest: -rebuilt[&a].rest },
                Node::Unary(op, a) => Shifted::of(rebuilt[&a].whole().unary(op)),
                Node::Binary(op, a, b) => rebuilt[&a].binary(op, rebuilt[&b]),
                Node::Lookup(list, a) => Shifted::of(rebuilt[&a].whole().look_up_in(list)),
                _ => Shifted::of(self.at(id)),
            };
            rebuilt.entry(id).or_insert(new);
        }
        roots.iter().map(|root| rebuilt[&root.id]).collect()
    }
}
