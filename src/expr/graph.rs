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

    fn intern(&self, node: Node) -> Expr<'_> {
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

/// Whole powers up to this become products, which are faster than `pow` and defined for a negative base.
const LARGEST_UNROLLED_POWER: f64 = 32.0;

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

    pub(super) fn look_up_in(self, list: u32) -> Self {
        let is_open = self.graph.0.borrow().lookups[list as usize].is_open;
        let Some(x) = self.as_constant().filter(|_| !is_open) else {
            return self.graph.intern(Node::Lookup(list, self.id));
        };
        self.graph.0.borrow_mut().lookups[list as usize].is_folded = true;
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

    fn negated(self) -> Option<Self> {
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
