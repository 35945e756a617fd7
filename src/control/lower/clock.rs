//! When a step starts and how long it is, as expressions.

use super::staged::StepData;
use crate::control::model::{NOW, TIME};
use crate::expr::{Expr, OWN_DATA};

#[derive(Clone, Copy)]
pub(super) struct Clock<'g> {
    /// The time of the step's start is `origin` + `number`·`length`.
    origin: Expr<'g>,
    number: Expr<'g>,
    pub length: Expr<'g>,
    /// What the rates are multiplied by: that length, or one in discrete time.
    pub factor: Expr<'g>,
    /// The factor that it would have among even steps, and its own over that.
    pub even_factor: Expr<'g>,
    pub weight: Expr<'g>,
    /// As in the [`StepData`].
    pub node: Expr<'g>,
    pub is_at_node: Expr<'g>,
    /// Zero on the very first step, and otherwise one.
    pub is_later: Expr<'g>,
}

impl<'g> Clock<'g> {
    pub fn instant(time: Expr<'g>, node: usize) -> Self {
        let [zero, one, node] = [0.0, 1.0, node as f64].map(|value| time.graph.constant(value));
        Self {
            origin: time,
            number: zero,
            length: one,
            factor: one,
            even_factor: one,
            weight: one,
            node,
            is_at_node: one,
            is_later: one,
        }
    }

    /// For each of `count` equal steps through a phase.
    pub fn even(origin: Expr<'g>, duration: Expr<'g>, count: Expr<'g>, is_first_phase: bool) -> Self {
        let instant = Self::instant(origin, 0);
        let number = origin.graph.stage();
        let length = duration / count;
        let is_later = if is_first_phase { number.min(instant.is_later) } else { instant.is_later };
        Self { number, length, factor: length, even_factor: length, is_later, ..instant }
    }

    /// For steps through the same phase that read their own data, in a time in which it lasts `nominal`.
    pub fn made_uneven(self, duration: Expr<'g>, nominal: f64, count: Expr<'g>) -> Self {
        let (graph, pace) = (duration.graph, duration / nominal);
        let StepData { start, length, node, is_at_node } =
            StepData::from_record(std::array::from_fn(|k| graph.input(OWN_DATA, k)));
        let origin = self.origin + pace * start;
        let weight = count / nominal * length;
        let length = pace * length;
        Self { origin, number: graph.constant(0.0), length, factor: length, weight, node, is_at_node, ..self }
    }

    pub fn made_discrete(self) -> Self {
        let one = self.origin.graph.constant(1.0);
        Self { factor: one, even_factor: one, weight: one, ..self }
    }

    pub fn time(self, along: Expr<'g>) -> Expr<'g> {
        self.origin + (self.number + along) * self.length
    }
}

pub(super) fn at_time_zero(value: Expr<'_>) -> Expr<'_> {
    let graph = value.graph;
    graph.substitute(&[value], &[(graph.input(TIME, NOW), graph.constant(0.0))])[0]
}
