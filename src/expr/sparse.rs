//! Derivatives and linear parts of large models, in work that follows the number of their entries.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::derive::partial;
use super::graph::{Expr, Graph, Id, Node};
use super::operation::{Binary, Unary};
use crate::error::Result;
use crate::limits;

/// The entries of a matrix that are not always zero.
#[derive(Default)]
pub(crate) struct Entries<'g> {
    /// The row and the column of each.
    pub places: Vec<(u32, u32)>,
    pub values: Vec<Expr<'g>>,
}

/// A sum of multiples of unknowns, whose factors are the same at every stage, and whatever else is added to it.
pub(crate) struct LinearPart<'g> {
    /// The position of each unknown, with its factor.
    pub terms: Vec<(usize, Expr<'g>)>,
    pub rest: Expr<'g>,
}

fn positions(inputs: &[Expr<'_>]) -> FxHashMap<Id, usize> {
    inputs.iter().enumerate().map(|(k, input)| (input.id, k)).collect()
}

impl Graph {
    /// A row for each of `values`, and a column for each of `inputs`. Each row is a reverse pass over its own nodes.
    pub fn sparse_derivatives<'g>(&'g self, values: &[Expr<'g>], inputs: &[Expr<'g>]) -> Result<Entries<'g>> {
        let columns = positions(inputs);
        let mut varying: FxHashSet<Id> = columns.keys().copied().collect();
        for id in self.reachable(values.iter().map(|value| value.id)) {
            if self.at(id).node().operands().any(|operand| varying.contains(&operand)) {
                varying.insert(id);
            }
        }
        let mut entries = Entries::default();
        let mut visits = 0;
        let mut pending: BTreeMap<Id, Expr<'g>> = BTreeMap::new();
        for (row, value) in values.iter().enumerate() {
            pending.insert(value.id, self.constant(1.0));
            while let Some((id, adjoint)) = pending.pop_last() {
                let node = self.at(id);
                if let Some(&column) = columns.get(&id)
                    && !adjoint.is_zero()
                {
                    entries.places.push((row as u32, column as u32));
                    entries.values.push(adjoint);
                }
                for (k, operand) in node.node().operands().enumerate().filter(|(_, id)| varying.contains(id)) {
                    let total = pending.entry(operand).or_insert_with(|| self.constant(0.0));
                    *total = *total + adjoint * partial(node, k);
                }
                visits += 1;
            }
            limits::OPERATIONS.check(self.len().max(visits / 2))?;
        }
        Ok(entries)
    }

    /// The Hessian, on and below its diagonal.
    pub fn sparse_hessian<'g>(&'g self, value: Expr<'g>, inputs: &[Expr<'g>]) -> Result<Entries<'g>> {
        let Entries { places, values } = self.sparse_derivatives(&self.gradient(value, inputs), inputs)?;
        let (places, values) = places.into_iter().zip(values).filter(|((i, j), _)| j <= i).unzip();
        Ok(Entries { places, values })
    }

    /// The part of each of `values` that is linear in `inputs`.
    pub fn linear_parts<'g>(&'g self, values: &[Expr<'g>], inputs: &[Expr<'g>]) -> Vec<LinearPart<'g>> {
        let columns = positions(inputs);
        let split = |value: &Expr<'g>| {
            let mut part = LinearPart { terms: Vec::new(), rest: self.constant(0.0) };
            let mut pending = BTreeMap::from([(value.id, self.constant(1.0))]);
            while let Some((id, factor)) = pending.pop_last() {
                let node = self.at(id);
                let is_linear = match node.node() {
                    Node::Binary(Binary::Mul, a, _) => self.at(a).is_uniform(),
                    other => matches!(other, Node::Binary(Binary::Add | Binary::Sub, ..) | Node::Unary(Unary::Neg, _)),
                };
                if let Some(&column) = columns.get(&id) {
                    part.terms.push((column, factor));
                } else if !is_linear || node.is_uniform() {
                    part.rest = part.rest + factor * node;
                } else {
                    let is_product = matches!(node.node(), Node::Binary(Binary::Mul, ..));
                    for (k, operand) in node.node().operands().enumerate().skip(usize::from(is_product)) {
                        let total = pending.entry(operand).or_insert_with(|| self.constant(0.0));
                        *total = *total + factor * partial(node, k);
                    }
                }
            }
            part
        };
        values.iter().map(split).collect()
    }
}
