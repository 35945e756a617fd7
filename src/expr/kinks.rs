//! The kinks of `abs`, `min` and `max`, and smooth stand-ins for them.

use super::graph::{Expr, Graph, Node};
use super::operation::{Binary, Unary};

/// The quantity whose sign decides which branch a node takes.
fn switch(node: Expr<'_>) -> Option<Expr<'_>> {
    let graph = node.graph;
    match node.node() {
        _ if node.is_uniform() => None,
        Node::Unary(Unary::Abs, a) => Some(graph.at(a)),
        Node::Binary(Binary::Min | Binary::Max, a, b) => Some(graph.at(a) - graph.at(b)),
        _ => None,
    }
}

impl Graph {
    /// For each kink under `roots`, the quantity that is zero on it.
    pub fn kinks<'g>(&'g self, roots: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.reachable(roots.iter().map(|root| root.id)).into_iter().filter_map(|id| switch(self.at(id))).collect()
    }

    /// Rebuilds `roots` with the |v| in each of `kinks` replaced by √(v² + width²).
    pub fn round_kinks<'g>(&'g self, roots: &[Expr<'g>], kinks: &[Expr<'g>], widths: &[Expr<'g>]) -> Vec<Expr<'g>> {
        self.rewrite(roots, |id, rebuilt| {
            let original = switch(self.at(id))?;
            let width = widths[kinks.iter().position(|kink| kink.id == original.id)?];
            let size = |v: Expr<'g>| (v * v + width * width).sqrt();
            match rebuilt {
                Node::Unary(_, a) => Some(size(self.at(a))),
                Node::Binary(op, a, b) => {
                    let (a, b, side) = (self.at(a), self.at(b), if op == Binary::Max { 0.5 } else { -0.5 });
                    Some(0.5 * (a + b) + side * size(a - b))
                }
                _ => None,
            }
        })
    }
}
