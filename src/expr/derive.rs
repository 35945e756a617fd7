//! Symbolic derivatives: gradients in reverse mode, Jacobians in forward mode, Hessians by both.

use rustc_hash::FxHashMap;

use super::graph::{Expr, Graph, Id, Node};
use super::operation::{Binary, Unary};
use crate::error::Result;
use crate::limits;

/// Keeps a derivative finite at a singular point such as √0, so that v·√(v² + w²) at rest gives 0, not 0·∞.
/// It is lost in rounding everywhere else.
const NUDGE: f64 = 1e-40;

/// The derivative of the node `value` with respect to its first or second operand.
pub(super) fn partial(value: Expr<'_>, operand: usize) -> Expr<'_> {
    let graph = value.graph;
    match value.node() {
        Node::Unary(op, x) => {
            let x = graph.at(x);
            match op {
                Unary::Neg => graph.constant(-1.0),
                Unary::Abs => x.unary(Unary::Sign),
                Unary::Sign | Unary::Step | Unary::Floor => graph.constant(0.0),
                Unary::Sqrt => 0.5 / (value + NUDGE),
                Unary::Exp => value,
                Unary::Log => 1.0 / x,
                Unary::Sin => x.cos(),
                Unary::Cos => -x.sin(),
                Unary::Tan => 1.0 + value * value,
                Unary::Asin => 1.0 / ((1.0 - x * x).sqrt() + NUDGE),
                Unary::Acos => -1.0 / ((1.0 - x * x).sqrt() + NUDGE),
                Unary::Atan => 1.0 / (1.0 + x * x),
                Unary::Sinh => x.cosh(),
                Unary::Cosh => x.sinh(),
                Unary::Tanh => 1.0 - value * value,
                Unary::Asinh => 1.0 / (x * x + 1.0).sqrt(),
                Unary::Acosh => 1.0 / ((x * x - 1.0).sqrt() + NUDGE),
                Unary::Atanh => 1.0 / (1.0 - x * x),
                Unary::Erf => std::f64::consts::FRAC_2_SQRT_PI * (-(x * x)).exp(),
                Unary::Log1p => 1.0 / (1.0 + x),
                Unary::Expm1 => x.exp(),
            }
        }
        Node::Binary(op, a, b) => {
            let (a, b) = (graph.at(a), graph.at(b));
            match (op, operand) {
                (Binary::Add, _) | (Binary::Sub, 0) => graph.constant(1.0),
                (Binary::Sub, _) => graph.constant(-1.0),
                (Binary::Mul, 0) => b,
                (Binary::Mul, _) => a,
                (Binary::Div, 0) => 1.0 / b,
                (Binary::Div, _) => -(value * (1.0 / b)),
                (Binary::Pow, 0) => b * (a + NUDGE).pow(b - 1.0),
                (Binary::Pow, _) => value * (a + NUDGE).ln(),
                (Binary::Atan2, 0) => b / (a * a + b * b + NUDGE),
                (Binary::Atan2, _) => -a / (a * a + b * b + NUDGE),
                (Binary::Quotient, _) => graph.constant(0.0),
                // A small weight shuts out a branch that is not finite, and only that.
                (Binary::Gate, 0) => 4.0 * graph.constant(0.25).gate(b),
                (Binary::Gate, _) => a.gate(graph.constant(1.0)),
                (Binary::Round, 0) => a.binary(Binary::RoundSlope, b),
                (Binary::RoundSlope, 0) => a.binary(Binary::RoundBend, b),
                (Binary::Round | Binary::RoundSlope | Binary::RoundBend, _) => {
                    unreachable!("a width is constant, and no third derivative is taken")
                }
                (Binary::Max, 0) | (Binary::Min, 1) => 0.5 + 0.5 * (a - b).unary(Unary::Sign),
                (Binary::Max | Binary::Min, _) => 0.5 - 0.5 * (a - b).unary(Unary::Sign),
            }
        }
        Node::Lookup(..) => graph.constant(0.0),
        _ => unreachable!("a leaf has no operands"),
    }
}

/// slope·input + offset, with a slope that is not zero.
pub(crate) struct Affine<'g> {
    pub input: Expr<'g>,
    pub slope: f64,
    pub offset: f64,
}

impl<'g> Expr<'g> {
    /// Its form as a constant multiple of one input plus a constant, if it has that.
    pub(crate) fn as_affine(self) -> Option<Affine<'g>> {
        let graph = self.graph;
        let nodes = graph.reachable([self.id]).into_iter().map(|id| graph.at(id));
        let inputs: Vec<Expr> = nodes.filter(|node| node.as_input().is_some()).collect();
        if graph.has_jumps(&[self]) {
            return None;
        }
        let entries = graph.sparse_derivatives(&[self], &inputs).ok()?;
        let [slope] = entries.values.try_into().ok()?;
        let input = *inputs.first()?;
        let offset = graph.substitute(&[self], &[(input, graph.constant(0.0))])[0].as_constant()?;
        Some(Affine { input, slope: slope.as_constant().filter(|slope| slope.is_normal())?, offset })
    }
}

impl Graph {
    pub fn gradient<'g>(&'g self, value: Expr<'g>, inputs: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let zero = self.constant(0.0);
        let nodes = self.reachable([value.id]);
        let mut varies = vec![false; self.len()];
        for input in inputs {
            varies[input.id as usize] = true;
        }
        for &id in &nodes {
            varies[id as usize] |= self.at(id).node().operands().any(|operand| varies[operand as usize]);
        }
        let mut adjoints = vec![zero.id; varies.len()];
        adjoints[value.id as usize] = self.constant(1.0).id;
        for &id in nodes.iter().rev() {
            for (k, operand) in self.at(id).node().operands().enumerate().filter(|(_, id)| varies[*id as usize]) {
                let share = self.at(adjoints[id as usize]) * partial(self.at(id), k);
                adjoints[operand as usize] = (self.at(adjoints[operand as usize]) + share).id;
            }
        }
        inputs.iter().map(|input| self.at(adjoints[input.id as usize])).collect()
    }

    /// One row for each of `values`, one column for each of `inputs`.
    pub fn jacobian<'g>(&'g self, values: &[Expr<'g>], inputs: &[Expr<'g>]) -> Result<Vec<Vec<Expr<'g>>>> {
        let (zero, one) = (self.constant(0.0).id, self.constant(1.0).id);
        let nodes = self.reachable(values.iter().map(|value| value.id));
        let mut tangents = vec![zero; self.len()];
        let mut rows = vec![Vec::with_capacity(inputs.len()); values.len()];
        for input in inputs {
            for &id in &nodes {
                let mut tangent = self.at(if id == input.id { one } else { zero });
                for (k, operand) in self.at(id).node().operands().enumerate() {
                    if tangents[operand as usize] != zero {
                        tangent = tangent + partial(self.at(id), k) * self.at(tangents[operand as usize]);
                    }
                }
                tangents[id as usize] = tangent.id;
            }
            for (row, value) in rows.iter_mut().zip(values) {
                row.push(self.at(tangents[value.id as usize]));
            }
            limits::OPERATIONS.check(self.len())?;
        }
        Ok(rows)
    }

    /// For each value, a number whose product with the unit roundoff bounds its rounding error, to first order.
    ///
    /// Errors are not followed through a function whose slope can be infinite, where first order means nothing.
    pub fn magnitudes<'g>(&'g self, values: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut magnitudes: FxHashMap<Id, Expr<'g>> = FxHashMap::default();
        for node in self.reachable(values.iter().map(|value| value.id)).into_iter().map(|id| self.at(id)) {
            let is_steep = matches!(
                node.node(),
                Node::Unary(Unary::Sqrt | Unary::Asin | Unary::Acos | Unary::Acosh, _)
                    | Node::Binary(Binary::Pow | Binary::Atan2, ..)
            );
            let inherited =
                node.node().operands().enumerate().map(|(k, id)| (partial(node, k) * magnitudes[&id]).abs());
            let magnitude = match node.node() {
                Node::Binary(Binary::Add | Binary::Sub, ..) => self.sum(inherited),
                _ if is_steep => node.abs(),
                _ => self.sum(inherited).max(node.abs()),
            };
            magnitudes.insert(node.id, magnitude);
        }
        values.iter().map(|value| magnitudes[&value.id]).collect()
    }

    /// The Hessian, with the very same node on both sides of the diagonal.
    pub fn hessian<'g>(&'g self, value: Expr<'g>, inputs: &[Expr<'g>]) -> Result<Vec<Vec<Expr<'g>>>> {
        let rows = self.jacobian(&self.gradient(value, inputs), inputs)?;
        Ok((0..inputs.len()).map(|i| (0..inputs.len()).map(|j| rows[i.max(j)][i.min(j)]).collect()).collect())
    }
}
