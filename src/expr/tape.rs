//! Straight-line code for a set of outputs: what the interpreter runs and the compiler translates.

use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxHashMap;

use super::graph::{Expr, Id, Node, Slot};
use super::lookup::{Lookup, Source};
use super::operation::{Binary, Unary};

/// A value that a kernel stores at every stage.
#[derive(Clone, Copy)]
pub(crate) struct Output<'g> {
    slot: Slot,
    value: Expr<'g>,
    add: bool,
}

impl<'g> Output<'g> {
    pub fn set(buffer: usize, index: usize, value: Expr<'g>) -> Self {
        Self { slot: Slot::new(buffer, index), value, add: false }
    }

    /// Adds to the slot. In a buffer of stride zero this sums over the stages.
    pub fn add(buffer: usize, index: usize, value: Expr<'g>) -> Self {
        Self { slot: Slot::new(buffer, index), value, add: true }
    }

    /// Sets consecutive slots, from `first` on.
    pub fn list(buffer: usize, first: usize, values: &[Expr<'g>]) -> Vec<Self> {
        values.iter().enumerate().map(|(k, &value)| Self::set(buffer, first + k, value)).collect()
    }
}

/// One instruction. Its operands are the positions of earlier instructions.
#[derive(Clone, Copy, Debug)]
pub(super) enum Step {
    Constant(f64),
    Uniform(u32),
    Load(Slot),
    Stage,
    Unary(Unary, u32),
    Binary(Binary, u32, u32),
    Lookup(u32, u32),
    Store { slot: Slot, value: u32, add: bool },
}

pub(super) struct Tape {
    pub steps: Vec<Step>,
    /// The steps before this one are the same at every stage, and run once.
    pub hoisted: usize,
    /// Of the lookups that its steps read, in their own numbering.
    pub sources: Vec<Arc<Source>>,
}

impl Tape {
    /// Within a stage, every load sees the value from before that stage's stores.
    pub fn new(outputs: &[Output<'_>]) -> Self {
        let mut writer = Writer::default();
        let Some(graph) = outputs.first().map(|output| output.value.graph) else {
            return Self { steps: Vec::new(), hoisted: 0, sources: Vec::new() };
        };
        let outputs = outputs.iter().filter(|output| !(output.add && output.value.is_zero()));
        let mut stores: FxHashMap<Id, Vec<&Output>> = FxHashMap::default();
        for output in outputs.clone() {
            stores.entry(output.value.id).or_default().push(output);
        }
        let nodes: Vec<Expr> =
            graph.reachable(outputs.map(|output| output.value.id)).into_iter().map(|id| graph.at(id)).collect();
        let loads: FxHashMap<Slot, Expr> = nodes
            .iter()
            .filter_map(|&node| if let Node::Input(slot) = node.node() { Some((slot, node)) } else { None })
            .collect();

        for &node in nodes.iter().filter(|node| node.is_uniform()) {
            writer.position(node);
        }
        let hoisted = writer.steps.len();
        // Loads wait for their first use and stores go at once, which keeps few values alive.
        for node in nodes {
            if !matches!(node.node(), Node::Input(_)) {
                writer.position(node);
            }
            for output in stores.get(&node.id).into_iter().flatten() {
                let value = writer.position(node);
                if let Some(&old) = loads.get(&output.slot) {
                    writer.position(old);
                }
                writer.steps.push(Step::Store { slot: output.slot, value, add: output.add });
            }
        }
        Self { steps: writer.steps, hoisted, sources: writer.lists.iter().map(|&list| graph.source(list)).collect() }
    }

    /// Evaluates the hoisted steps into `values`.
    pub fn prepare(&self, uniforms: &[f64], lookups: &[Arc<Lookup>], values: &mut [f64]) {
        for (k, step) in self.steps[..self.hoisted].iter().enumerate() {
            values[k] = match *step {
                Step::Constant(value) => value,
                Step::Uniform(index) => uniforms[index as usize],
                Step::Unary(op, a) => op.of(values[a as usize]),
                Step::Binary(op, a, b) => op.of(values[a as usize], values[b as usize]),
                Step::Lookup(list, a) => lookups[list as usize].of(values[a as usize]),
                _ => unreachable!("hoisted steps touch no buffer"),
            };
        }
    }
}

#[derive(Default)]
struct Writer {
    steps: Vec<Step>,
    positions: FxHashMap<Id, u32>,
    /// The graph's numbers of the lookups that are read.
    lists: IndexSet<u32>,
}

impl Writer {
    /// Nodes arrive operands first, so this recurses only into pending loads.
    fn position(&mut self, node: Expr<'_>) -> u32 {
        if let Some(&position) = self.positions.get(&node.id) {
            return position;
        }
        let mut operand = |id| self.position(node.graph.at(id));
        let step = match node.node() {
            Node::Constant(bits) => Step::Constant(f64::from_bits(bits)),
            Node::Uniform(index) => Step::Uniform(index),
            Node::Input(slot) => Step::Load(slot),
            Node::Stage => Step::Stage,
            Node::Unary(op, a) => Step::Unary(op, operand(a)),
            Node::Binary(op, a, b) => Step::Binary(op, operand(a), operand(b)),
            Node::Lookup(list, a) => {
                let a = operand(a);
                Step::Lookup(self.lists.insert_full(list).0 as u32, a)
            }
        };
        let position = self.steps.len() as u32;
        self.steps.push(step);
        self.positions.insert(node.id, position);
        position
    }
}
