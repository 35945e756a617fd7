//! The expression graph. Equal sub-expressions are one node, and every node is simplified as it is made.

use std::cell::{Ref, RefCell};
use std::fmt;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::interpolation::Interpolation;
use super::lookup::{Lookup, Source};
use super::operation::{Binary, Unary};

/// A node's position in its graph. Operands always come before the nodes that use them.
pub(crate) type Id = u32;

/// The buffer whose inputs are times, where a model has any.
pub(crate) const CLOCK: usize = 2;
/// The place in it of the number of a fit's experiment, from 0.
pub(crate) const EXPERIMENT: usize = 3;

/// One number in the current stage's record of one buffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Slot {
    pub buffer: u8,
    pub index: u32,
}

impl Slot {
    pub fn new(buffer: usize, index: usize) -> Self {
        Self { buffer: buffer as u8, index: index as u32 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Node {
    /// The bits of an `f64`.
    Constant(u64),
    /// A run-time value that is the same at every stage.
    Uniform(u32),
    Input(Slot),
    /// The number of the current stage.
    Stage,
    Unary(Unary, Id),
    Binary(Binary, Id, Id),
    /// The number of one of the graph's lookups, and its operand.
    Lookup(u32, Id),
}

impl Node {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let pair = match self {
            Self::Unary(_, a) | Self::Lookup(_, a) => [Some(a), None],
            Self::Binary(_, a, b) => [Some(a), Some(b)],
            _ => [None, None],
        };
        pair.into_iter().flatten()
    }
}

/// One input of one use of a table.
#[derive(Clone)]
pub(crate) struct Reading {
    pub table: String,
    pub interpolation: Interpolation,
    /// The number of the lookup that holds the table's points along this input.
    pub points: u32,
    pub value: Id,
    pub input: Id,
    /// The numbers of all the table's lookups.
    pub lookups: Arc<[u32]>,
    /// Whether the table is meant to hold its end values.
    pub is_open_ended: bool,
}

#[derive(Clone)]
struct List {
    source: Arc<Source>,
    /// Whether its numbers may yet be replaced, so that they must not become constants.
    is_open: bool,
    /// Whether one of them has become a constant.
    is_folded: bool,
}

#[derive(Clone, Default)]
pub(crate) struct Graph(RefCell<Nodes>);

#[derive(Clone, Default)]
struct Nodes {
    list: Vec<Node>,
    /// For each node, whether it is the same at every stage.
    is_uniform: Vec<bool>,
    ids: FxHashMap<Node, Id>,
    /// All false between searches, which then cost only as much as they find.
    seen: Vec<bool>,
    lookups: Vec<List>,
    readings: Vec<Reading>,
    /// How many bytes the parser has read for it, counting a sum's term each time.
    bytes_read: usize,
    /// Room for the coefficients of a table that is being replaced.
    spare_lists: [Vec<f64>; 4],
}

/// A symbolic value of a [`Model`](crate::control::Model), combined with the usual operators.
#[derive(Clone, Copy)]
pub struct Expr<'g> {
    pub(crate) graph: &'g Graph,
    pub(crate) id: Id,
}

impl fmt::Debug for Expr<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Expr({})", self.id)
    }
}

impl Graph {
    pub fn len(&self) -> usize {
        self.0.borrow().list.len()
    }

    pub fn at(&self, id: Id) -> Expr<'_> {
        Expr { graph: self, id }
    }

    pub fn constant(&self, value: f64) -> Expr<'_> {
        // Adding zero turns −0 into 0, so that the two share a node.
        self.intern(Node::Constant((value + 0.0).to_bits()))
    }

    pub fn uniform(&self, index: usize) -> Expr<'_> {
        self.intern(Node::Uniform(index as u32))
    }

    pub fn input(&self, buffer: usize, index: usize) -> Expr<'_> {
        self.intern(Node::Input(Slot::new(buffer, index)))
    }

    pub fn inputs(&self, buffer: usize, indices: std::ops::Range<usize>) -> Vec<Expr<'_>> {
        indices.map(|index| self.input(buffer, index)).collect()
    }

    /// The indices of the inputs that have been made in a buffer.
    pub fn known_inputs(&self, buffer: usize) -> Vec<usize> {
        let inputs = (0..self.len() as Id).filter_map(|id| self.at(id).as_input());
        inputs.filter_map(|(own, index)| (own == buffer).then_some(index)).collect()
    }

    pub fn stage(&self) -> Expr<'_> {
        self.intern(Node::Stage)
    }

    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Expr<'g>>) -> Expr<'g> {
        terms.into_iter().fold(self.constant(0.0), |total, term| total + term)
    }

    pub fn dot<'g>(&'g self, a: &[Expr<'g>], b: &[Expr<'g>]) -> Expr<'g> {
        self.sum(a.iter().zip(b).map(|(&a, &b)| a * b))
    }

    /// A copy whose tables can be replaced, without a change to this graph or to any other copy.
    pub fn with_own_tables(&self) -> Self {
        let mut nodes = self.0.borrow().clone();
        for list in &mut nodes.lookups {
            list.source = Source::new(list.source.get());
            list.is_open = true;
        }
        Self(RefCell::new(nodes))
    }

    pub(super) fn source(&self, list: u32) -> Arc<Source> {
        Arc::clone(&self.0.borrow().lookups[list as usize].source)
    }

    pub(super) fn take_spare_lists(&self) -> [Vec<f64>; 4] {
        std::mem::take(&mut self.0.borrow_mut().spare_lists)
    }

    pub(super) fn keep_spare_lists(&self, lists: [Vec<f64>; 4]) {
        self.0.borrow_mut().spare_lists = lists;
    }

    pub(super) fn is_folded(&self, list: u32) -> bool {
        self.0.borrow().lookups[list as usize].is_folded
    }

    /// Records that the numbers of a list have been built in, so that they cannot be replaced.
    pub(super) fn fold(&self, list: u32) {
        self.0.borrow_mut().lookups[list as usize].is_folded = true;
    }

    /// The number of a lookup, which it gets when it is first seen.
    pub(super) fn number_of(&self, lookup: &Arc<Lookup>) -> u32 {
        let lookups = &mut self.0.borrow_mut().lookups;
        let number = lookups.iter().position(|known| known.source.holds(lookup)).unwrap_or_else(|| {
            lookups.push(List { source: Source::new(Arc::clone(lookup)), is_open: false, is_folded: false });
            lookups.len() - 1
        });
        number as u32
    }

    /// Every use of a table, whether or not anything depends on it.
    pub(super) fn all_readings(&self) -> Ref<'_, [Reading]> {
        Ref::map(self.0.borrow(), |nodes| &nodes.readings[..])
    }

    pub(super) fn note(&self, reading: Reading) {
        self.0.borrow_mut().readings.push(reading);
    }

    /// The uses of tables under `roots`.
    pub fn readings(&self, roots: &[Expr<'_>]) -> Vec<Reading> {
        let used = self.reachable(roots.iter().map(|root| root.id));
        let mut readings = self.0.borrow().readings.clone();
        readings.retain(|reading| used.binary_search(&reading.value).is_ok());
        readings.sort_by_key(|reading| (reading.value, reading.input));
        readings.dedup_by_key(|reading| (reading.value, reading.input));
        readings
    }

    /// Adds to the bytes that the parser has read, and returns the total.
    pub(super) fn count_read(&self, bytes: usize) -> usize {
        let total = &mut self.0.borrow_mut().bytes_read;
        *total += bytes;
        *total
    }

    pub fn any_depends_on(&self, roots: &[Expr<'_>], symbol: Expr<'_>) -> bool {
        self.reachable(roots.iter().map(|root| root.id)).binary_search(&symbol.id).is_ok()
    }

    /// Whether a value under `roots` can jump.
    pub fn has_jumps(&self, roots: &[Expr<'_>]) -> bool {
        self.reachable(roots.iter().map(|root| root.id)).into_iter().any(|id| self.at(id).can_jump())
    }

    /// Whether one can jump as the inputs of a `buffer` change.
    pub fn has_jumps_in(&self, roots: &[Expr<'_>], buffer: usize) -> bool {
        let values = self.reachable(roots.iter().map(|root| root.id)).into_iter().map(|id| self.at(id));
        values.filter(|value| value.can_jump()).any(|value| value.reads(&[buffer]))
    }

    /// Whether `roots` vary with nothing but the inputs of one `buffer`.
    pub fn reads_only(&self, roots: &[Expr<'_>], buffer: usize) -> bool {
        let is_other = |id: Id| self.at(id).as_input().map_or_else(|| id == self.stage().id, |input| input.0 != buffer);
        !self.reachable(roots.iter().map(|root| root.id)).into_iter().any(is_other)
    }

    pub(super) fn intern(&self, node: Node) -> Expr<'_> {
        let Nodes { list, is_uniform, ids, .. } = &mut *self.0.borrow_mut();
        let id = *ids.entry(node).or_insert_with(|| {
            let varies = matches!(node, Node::Input(_) | Node::Stage);
            is_uniform.push(!varies && node.operands().all(|id| is_uniform[id as usize]));
            list.push(node);
            list.len() as Id - 1
        });
        self.at(id)
    }

    /// Every node that `roots` depend on, operands first.
    pub(super) fn reachable(&self, roots: impl IntoIterator<Item = Id>) -> Vec<Id> {
        let mut pending: Vec<Id> = roots.into_iter().collect();
        let Nodes { list, seen, .. } = &mut *self.0.borrow_mut();
        seen.resize(list.len(), false);
        let mut found = Vec::new();
        while let Some(id) = pending.pop() {
            if !std::mem::replace(&mut seen[id as usize], true) {
                found.push(id);
                pending.extend(list[id as usize].operands());
            }
        }
        for &id in &found {
            seen[id as usize] = false;
        }
        found.sort_unstable();
        found
    }

    /// Rebuilds `roots` with each first expression of `changes` replaced by the second.
    pub fn substitute<'g>(&'g self, roots: &[Expr<'g>], changes: &[(Expr<'g>, Expr<'g>)]) -> Vec<Expr<'g>> {
        let changes: FxHashMap<Id, Expr> = changes.iter().map(|(old, new)| (old.id, *new)).collect();
        self.rewrite(roots, |id, _| changes.get(&id).copied())
    }

    /// What `change` makes of `roots`. The tables under them get new nodes, whose range is watched too.
    pub fn rewrite_watched<'g>(
        &'g self,
        roots: &[Expr<'g>],
        change: impl Fn(&[Expr<'g>]) -> Vec<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let readings = self.readings(roots);
        let watched = readings.iter().flat_map(|reading| [self.at(reading.value), self.at(reading.input)]);
        let mut changed = change(&Vec::from_iter(roots.iter().copied().chain(watched)));
        for (reading, new) in readings.into_iter().zip(changed.split_off(roots.len()).chunks(2)) {
            if new[0].id != reading.value {
                self.note(Reading { value: new[0].id, input: new[1].id, ..reading });
            }
        }
        changed
    }

    /// The sides of each difference under `roots`. A sum counts as one, with a side negated.
    pub fn differences<'g>(&'g self, roots: &[Expr<'g>]) -> Vec<[Expr<'g>; 2]> {
        let nodes = self.reachable(roots.iter().map(|root| root.id));
        nodes.into_iter().flat_map(|id| self.at(id).as_differences()).collect()
    }

    /// Rebuilds `roots` from the leaves up. `rule` sees each node, with its operands already rebuilt, and may replace it.
    pub(super) fn rewrite<'g>(
        &'g self,
        roots: &[Expr<'g>],
        rule: impl Fn(Id, Node) -> Option<Expr<'g>>,
    ) -> Vec<Expr<'g>> {
        let mut rebuilt: FxHashMap<Id, Id> = FxHashMap::default();
        for id in self.reachable(roots.iter().map(|root| root.id)) {
            let node = match self.at(id).node() {
                Node::Unary(op, a) => Node::Unary(op, rebuilt[&a]),
                Node::Binary(op, a, b) => Node::Binary(op, rebuilt[&a], rebuilt[&b]),
                Node::Lookup(list, a) => Node::Lookup(list, rebuilt[&a]),
                leaf => leaf,
            };
            let new = rule(id, node).unwrap_or_else(|| match node {
                Node::Unary(op, a) => self.at(a).unary(op),
                Node::Binary(op, a, b) => self.at(a).binary(op, self.at(b)),
                Node::Lookup(list, a) => self.at(a).look_up_in(list),
                _ => self.at(id),
            });
            rebuilt.insert(id, new.id);
        }
        roots.iter().map(|root| self.at(rebuilt[&root.id])).collect()
    }
}

impl<'g> Expr<'g> {
    pub(super) fn node(self) -> Node {
        self.graph.0.borrow().list[self.id as usize]
    }

    pub(crate) fn is_uniform(self) -> bool {
        self.graph.0.borrow().is_uniform[self.id as usize]
    }

    pub(crate) fn as_constant(self) -> Option<f64> {
        if let Node::Constant(bits) = self.node() { Some(f64::from_bits(bits)) } else { None }
    }

    /// The buffer and the index in it, if this is an input.
    pub(crate) fn as_input(self) -> Option<(usize, usize)> {
        if let Node::Input(slot) = self.node() { Some((slot.buffer as usize, slot.index as usize)) } else { None }
    }

    /// Whether its own operation is constant between jumps.
    pub(super) fn can_jump(self) -> bool {
        matches!(
            self.node(),
            Node::Unary(Unary::Step | Unary::Floor, _) | Node::Binary(Binary::Quotient, ..) | Node::Lookup(..)
        )
    }

    pub(crate) fn is_zero(self) -> bool {
        self.as_constant() == Some(0.0)
    }

    /// Whether it depends on an input of one of these buffers.
    pub(crate) fn reads(self, buffers: &[usize]) -> bool {
        self.any_input(|buffer, _| buffers.contains(&buffer))
    }

    /// Whether it depends on an input whose buffer and index pass a test.
    pub(crate) fn any_input(self, test: impl Fn(usize, usize) -> bool) -> bool {
        let passes = |id| self.graph.at(id).as_input().is_some_and(|(buffer, index)| test(buffer, index));
        self.graph.reachable([self.id]).into_iter().any(passes)
    }

    /// Whether it depends on an input other than those of the buffer [`CLOCK`].
    pub(super) fn uses_unknowns(self) -> bool {
        self.any_input(|buffer, _| buffer != CLOCK)
    }

    pub(crate) fn look_up(self, lookup: &Arc<Lookup>) -> Self {
        self.look_up_in(self.graph.number_of(lookup))
    }

    /// The entry of a list whose position, from 0, is this value.
    pub(crate) fn entry_of(self, list: Vec<f64>) -> Self {
        match list[..] {
            [first, ..] if list.iter().all(|&entry| entry == first) => self.graph.constant(first),
            _ => self.look_up(&Arc::new(Lookup::Entry(list))),
        }
    }

    /// How many of some rising `levels` this value has reached. Unlike a comparison, it is never rounded.
    pub(crate) fn count_of(self, levels: Vec<f64>) -> Self {
        self.look_up(&Arc::new(Lookup::Count(levels)))
    }

    pub(super) fn look_up_in(self, list: u32) -> Self {
        let is_open = self.graph.0.borrow().lookups[list as usize].is_open;
        let Some(x) = self.as_constant().filter(|_| !is_open) else {
            return self.graph.intern(Node::Lookup(list, self.id));
        };
        self.graph.fold(list);
        self.graph.constant(self.graph.source(list).get().of(x))
    }

    /// Each way to read it as ±(first − second).
    pub(crate) fn as_differences(self) -> Vec<[Self; 2]> {
        let at = |id| self.graph.at(id);
        match self.negated().unwrap_or(self).node() {
            Node::Binary(Binary::Sub, a, b) => vec![[at(a), at(b)], [at(b), at(a)]],
            Node::Binary(Binary::Add, a, b) => vec![[at(a), -at(b)], [at(b), -at(a)]],
            _ => Vec::new(),
        }
    }

    /// With a number in place of each uniform value that has one.
    pub(crate) fn with_uniforms(self, number: impl Fn(usize) -> Option<f64>) -> Self {
        let fill = |_, node| {
            let Node::Uniform(index) = node else { return None };
            Some(self.graph.constant(number(index as usize)?))
        };
        self.graph.rewrite(&[self], fill)[0]
    }

    /// As [`Self::as_constant`], with the tables as they are now. It is for guesses, which need not follow a change.
    pub(crate) fn as_number(self) -> Option<f64> {
        let graph = self.graph;
        let read = |_, node| {
            let Node::Lookup(list, a) = node else { return None };
            Some(graph.constant(graph.source(list).get().of(graph.at(a).as_constant()?)))
        };
        graph.rewrite(&[self], read)[0].as_constant()
    }
}
