//! The kinks of `abs`, `min` and `max`, the jumps of `if` and `sign`, and smooth stand-ins for them.

use std::cell::RefCell;

use indexmap::IndexSet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::graph::{CLOCK, Expr, Graph, Id, Node};
use super::operation::{Binary, Unary};
use super::{Affine, Output};

/// The share of the way to ±1 that the estimate of a slope may go in one step.
const REACH: f64 = 0.9;

/// The quantity whose sign decides which branch a node takes.
fn switch(node: Expr<'_>) -> Option<Expr<'_>> {
    let graph = node.graph;
    match node.node() {
        _ if node.is_uniform() => None,
        Node::Unary(Unary::Abs | Unary::Step, a) => Some(graph.at(a)),
        Node::Binary(Binary::Min | Binary::Max, a, b) => Some(graph.at(a) - graph.at(b)),
        _ => None,
    }
}

impl Expr<'_> {
    /// `above` where this value is above a constant `level`, and `below` elsewhere, if the two meet at that level.
    /// It is then written with kinks, which Newton's method handles far better than a jump of no height.
    pub(super) fn joined(self, level: Self, above: Self, below: Self) -> Option<Self> {
        if !level.is_uniform() || !self.uses_unknowns() {
            return None;
        }
        // A multiple of one unknown may stand in the branches in another form, but the unknown itself cannot.
        self.joined_on(level, above, below).or_else(|| {
            let Affine { input, slope, offset } = self.as_affine()?;
            let (above, below) = if slope > 0.0 { (above, below) } else { (below, above) };
            input.joined_on((level - offset) / slope, above, below)
        })
    }

    fn joined_on(self, level: Self, above: Self, below: Self) -> Option<Self> {
        let with = |branch: Self, value: Self| self.graph.substitute(&[branch], &[(self, value)])[0];
        let (from_above, from_below) = (with(above, level), with(below, level));
        let terms = || with(self.graph.magnitudes(&[above - below])[0], level).as_constant().unwrap_or(0.0);
        let meet = (from_above - from_below).as_constant().is_some_and(|gap| gap == 0.0 || gap.abs() < 1e-15 * terms());
        meet.then(|| with(above, self.max(level)) + with(below, self.min(level)) - from_below)
    }
}

impl Graph {
    /// For each kink under `roots` that `unknowns` can move, the quantity that is zero on it.
    pub fn kinks<'g>(&'g self, roots: &[Expr<'g>], unknowns: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let mut moves: FxHashSet<Id> = unknowns.iter().map(|unknown| unknown.id).collect();
        let mut kinks = IndexSet::new();
        for node in self.reachable(roots.iter().map(|root| root.id)).into_iter().map(|id| self.at(id)) {
            if node.node().operands().any(|operand| moves.contains(&operand)) {
                moves.insert(node.id);
                if let Some(switch) = switch(node) {
                    kinks.insert(switch.id);
                }
            }
        }
        kinks.into_iter().map(|id| self.at(id)).collect()
    }

    /// The quantities at whose zero a value under `roots` jumps, and does not only bend.
    pub fn jumps(&self, roots: &[Expr<'_>]) -> FxHashSet<Id> {
        let switch = |id| if let Node::Unary(Unary::Step, switch) = self.at(id).node() { Some(switch) } else { None };
        self.reachable(roots.iter().map(|root| root.id)).into_iter().filter_map(switch).collect()
    }

    /// The whole numbers under `roots` that only the time changes, and the largest parts that depend on such numbers
    /// and on no unknown.
    pub fn choices_in_time<'g>(&'g self, roots: &[Expr<'g>]) -> (Vec<Expr<'g>>, Vec<Expr<'g>>) {
        let (mut unknown, mut chosen) = (FxHashSet::default(), FxHashSet::default());
        let (mut choices, mut signals) = (Vec::new(), IndexSet::new());
        for node in self.reachable(roots.iter().map(|root| root.id)).into_iter().map(|id| self.at(id)) {
            let operands = || node.node().operands();
            if node.as_input().is_some_and(|(buffer, _)| buffer != CLOCK) || operands().any(|id| unknown.contains(&id))
            {
                unknown.insert(node.id);
                signals.extend(operands().filter(|id| chosen.contains(id)));
            } else if operands().any(|id| chosen.contains(&id)) || (node.can_jump() && !node.is_uniform()) {
                chosen.insert(node.id);
                if node.can_jump() {
                    choices.push(node);
                }
            }
        }
        signals.extend(roots.iter().map(|root| root.id).filter(|id| chosen.contains(id)));
        (choices, signals.into_iter().map(|id| self.at(id)).collect())
    }

    /// Rebuilds `roots` with the |v| in each of `kinks` replaced by √(v² + width²), and a jump by the slope of that.
    pub fn round_kinks<'g>(&'g self, roots: &[Expr<'g>], kinks: &[Expr<'g>], widths: &[Expr<'g>]) -> Vec<Expr<'g>> {
        let widths: FxHashMap<Id, Expr> = kinks.iter().map(|kink| kink.id).zip(widths.iter().copied()).collect();
        self.rewrite(roots, |id, rebuilt| {
            let original = switch(self.at(id))?;
            let width = *widths.get(&original.id)?;
            let size = |v: Expr<'g>| v.binary(Binary::Round, width);
            match rebuilt {
                Node::Unary(Unary::Step, a) => {
                    let (v, is_rounded) = (self.at(a), width.unary(Unary::Step));
                    let smooth = 0.5 + 0.5 * v / (v * v + width * width).sqrt();
                    Some(is_rounded.choose(smooth, v.unary(Unary::Step)))
                }
                Node::Unary(_, a) => Some(size(self.at(a))),
                Node::Binary(op, a, b) => {
                    let (a, b) = (self.at(a), self.at(b));
                    let side = if op == Binary::Max { 0.5 } else { -0.5 };
                    let smooth = 0.5 * (a + b) + side * size(a - b);
                    // A constant often marks the edge of a domain, which rounding errors must not carry the value across.
                    let edge = [a, b].into_iter().find(|side| side.is_uniform());
                    Some(edge.map_or(smooth, |edge| smooth.binary(op, edge)))
                }
                _ => None,
            }
        })
    }

    /// Rebuilds second derivatives so that Newton's method copes with sharp rounded kinks.
    ///
    /// The true curvature vanishes off the kink, so steps overshoot it without end. Chan, Golub and Mulet (SIAM J.
    /// Sci. Comput. 20, 1999) treat the slope s = v/r as an unknown of its own, which gives the curvature (1 − sv/r)/r.
    /// The returned outputs keep each s from one run to the next, in zeroed slots of `buffer` from `first` on.
    pub fn temper_kinks<'g>(
        &'g self,
        roots: &[Expr<'g>],
        buffer: usize,
        first: usize,
    ) -> (Vec<Expr<'g>>, Vec<Output<'g>>) {
        let memory = RefCell::new(Vec::new());
        let tempered = self.rewrite(roots, |_, rebuilt| {
            let Node::Binary(Binary::RoundBend, v, width) = rebuilt else { return None };
            let (v, width) = (self.at(v), self.at(width));
            let slot = first + memory.borrow().len();
            let [last_estimate, last_slope, last_bend, last_v] = [0, 1, 2, 3].map(|k| self.input(buffer, slot + k));
            let [lowest, highest] = [-1.0, 1.0].map(|end| last_estimate + REACH * (end - last_estimate));
            let estimate = (last_slope + last_bend * (v - last_v)).max(lowest).min(highest);
            let slope = v.binary(Binary::RoundSlope, width);
            let bend = (1.0 - estimate * slope) / v.binary(Binary::Round, width);
            memory.borrow_mut().extend(Output::list(buffer, slot, &[estimate, slope, bend, v]));
            Some(bend)
        });
        (tempered, memory.into_inner())
    }
}
