//! One step of the grid as expressions in scaled variables.
//!
//! The Lagrangian is multiplied by N. Every entry of its gradient then tends to its continuous counterpart as the
//! grid is refined, and no threshold in the engine depends on the number of steps.

use super::Scheme;
use super::layout::{CONTROLS, COSTATES, HORIZON, Layout, PARTS, PATH, STATES, TERMINAL};
use super::statement::{Constraint, Place, Statement};
use crate::expr::{Expr, Graph, Output};

/// The numbers that kernels take at run time, so that changing them compiles nothing.
#[derive(Clone)]
pub(super) struct Uniforms<T> {
    pub parameters: Vec<T>,
    pub steps: T,
    /// The typical size of each quantity. A fixed final time is its own scale.
    pub horizon: T,
    pub objective: T,
    pub states: Vec<T>,
    pub controls: Vec<T>,
    pub constraints: Vec<T>,
    /// The width over which each kink of `abs`, `min` and `max` is rounded.
    pub kinks: Vec<T>,
}

impl<T: Copy> Uniforms<T> {
    /// Takes the values from `next`, in the order of [`Self::flatten`].
    pub fn new(statement: &Statement, kinks: usize, mut next: impl FnMut() -> T) -> Self {
        let mut list = |count: usize| -> Vec<T> { (0..count).map(|_| next()).collect() };
        Self {
            parameters: list(statement.parameters.len()),
            steps: list(1)[0],
            horizon: list(1)[0],
            objective: list(1)[0],
            states: list(statement.states.len()),
            controls: list(statement.controls.len()),
            constraints: list(statement.constraints.len()),
            kinks: list(kinks),
        }
    }

    pub fn flatten(&self) -> Vec<T> {
        let singles = [self.steps, self.horizon, self.objective];
        [&self.parameters[..], &singles, &self.states, &self.controls, &self.constraints, &self.kinks].concat()
    }
}

pub(super) struct Stage<'g> {
    pub graph: &'g Graph,
    pub layout: Layout,
    pub steps: Expr<'g>,
    /// The state at the start of the step, the final time if it is free, and the controls.
    pub here: Vec<Expr<'g>>,
    /// The state at the end of the step, and the final time if it is free.
    pub next: Vec<Expr<'g>>,
    /// What the scheme adds to each state.
    pub increments: Vec<Expr<'g>>,
    running_cost: Expr<'g>,
    terminal_cost: Expr<'g>,
    /// The constraints on `next`, on `here`, and on `next` at the last step.
    pub on_node: Vec<Expr<'g>>,
    pub on_step: Vec<Expr<'g>>,
    pub on_end: Vec<Expr<'g>>,
}

impl<'g> Stage<'g> {
    pub fn new(graph: &'g Graph, statement: &Statement, layout: Layout, scheme: Scheme, kinks: &[Expr<'g>]) -> Self {
        let mut indices = (0..).map(|index| graph.uniform(index));
        let scales = Uniforms::new(statement, kinks.len(), || indices.next().unwrap_or(graph.constant(0.0)));
        let rates = graph.round_kinks(&statement.rates(graph), kinks, &scales.kinks);
        let conditions = graph.round_kinks(&statement.conditions(graph), kinks, &scales.kinks);

        let n = layout.states;
        let (x, x_next) = (graph.inputs(STATES, 0..n), graph.inputs(STATES, n..2 * n));
        let (u, free) = (graph.inputs(CONTROLS, 0..layout.controls), graph.inputs(HORIZON, 0..layout.free));
        let unscaled = |values: &[Expr<'g>], scales: &[Expr<'g>]| -> Vec<_> {
            values.iter().zip(scales).map(|(&v, &s)| s * v).collect()
        };
        let (start, controls) = (unscaled(&x, &scales.states), unscaled(&u, &scales.controls));
        let final_time = free.iter().fold(scales.horizon, |scale, &time| scale * time);
        let (h, symbols) = (final_time / scales.steps, statement.symbols(graph));
        let at = |roots: &[Expr<'g>], state: &[Expr<'g>], time: Expr<'g>| {
            let values = [state, &controls, &[time, final_time]].concat();
            graph.substitute(roots, &symbols.iter().copied().zip(values).collect::<Vec<_>>())
        };

        let mut slope = vec![graph.constant(0.0); n + 1];
        let mut mean_slope = slope.clone();
        for &(along, weight) in scheme.tableau() {
            let state: Vec<Expr> = start.iter().zip(&slope).map(|(&x, &slope)| x + along * h * slope).collect();
            slope = at(&rates, &state, (graph.stage() + along) * h);
            mean_slope.iter_mut().zip(&slope).for_each(|(mean, &slope)| *mean = *mean + weight * slope);
        }

        let end = unscaled(&x_next, &scales.states);
        let at_node = at(&conditions, &end, (graph.stage() + 1.0) * h);
        let (at_step, at_end) = (at(&conditions, &start, graph.stage() * h), at(&conditions, &end, final_time));
        let is_last = (graph.stage() - (scales.steps - 2.0)).max(graph.constant(0.0));
        let rows = |place: Place, values: &[Expr<'g>]| -> Vec<Expr<'g>> {
            let chosen = statement.constraints.iter().enumerate().filter(|(_, constraint)| constraint.place == place);
            let row = |(k, constraint): (usize, &Constraint)| match values[k] / scales.constraints[k] {
                row if place == Place::End => scales.steps * row,
                // A target settles the bounds at the last node. Left in, one that it sits on would have no interior.
                row if constraint.state.is_some_and(|state| statement.states[state].target.is_some()) => {
                    row * (1.0 - is_last) - is_last
                }
                row => row,
            };
            chosen.map(row).collect()
        };
        let weight = statement.sign() / scales.objective;
        Self {
            graph,
            layout,
            steps: scales.steps,
            here: [x, free.clone(), u].concat(),
            next: [x_next, free].concat(),
            increments: (0..n).map(|i| h / scales.states[i] * mean_slope[i]).collect(),
            running_cost: weight * final_time * mean_slope[n],
            terminal_cost: weight * scales.steps * at_end[statement.constraints.len()],
            on_node: rows(Place::Node, &at_node),
            on_step: rows(Place::Step, &at_step),
            on_end: rows(Place::End, &at_end),
        }
    }

    /// The terms of the Lagrangian that can curve: those in `here`, in `next`, and in `next` at the last step.
    pub fn lagrangians(&self) -> [Expr<'g>; 3] {
        let Self { graph, layout, .. } = self;
        let (costates, path) = (graph.inputs(COSTATES, 0..layout.states), graph.inputs(PATH, 0..layout.path));
        let (of_node, of_step) = path.split_at(self.on_node.len());
        [
            self.running_cost + self.steps * graph.dot(&costates, &self.increments) + graph.dot(of_step, &self.on_step),
            graph.dot(of_node, &self.on_node),
            self.terminal_cost + graph.dot(&graph.inputs(TERMINAL, 0..layout.terminal), &self.on_end),
        ]
    }

    /// F at a step and at the end, added to a second vector whose states are zeroed, with the costs in a third buffer.
    pub fn operator(&self) -> [Vec<Output<'g>>; 2] {
        let (graph, n) = (self.graph, self.layout.states);
        let [of_here, of_next, of_end] = self.lagrangians();
        let (by_here, by_next) = (graph.gradient(of_here, &self.here), graph.gradient(of_next, &self.next));
        let by_end = graph.gradient(of_end, &self.next);
        let mut step = vec![Output::add(2 * PARTS, 0, self.running_cost)];
        let mut end = vec![Output::add(2 * PARTS, 1, self.terminal_cost)];
        for i in 0..n {
            let pull = self.steps * graph.input(COSTATES, i);
            step.push(Output::add(PARTS + STATES, i, by_here[i] + pull));
            step.push(Output::add(PARTS + STATES, n + i, by_next[i] - pull));
            step.push(Output::set(
                PARTS + COSTATES,
                i,
                self.steps * ((self.next[i] - self.here[i]) - self.increments[i]),
            ));
            end.push(Output::add(PARTS + STATES, n + i, by_end[i]));
        }
        if self.layout.free == 1 {
            step.push(Output::add(PARTS + HORIZON, 0, by_here[n] + by_next[n]));
            end.push(Output::add(PARTS + HORIZON, 0, by_end[n]));
        }
        let negated = |rows: &[Expr<'g>]| -> Vec<Expr<'g>> { rows.iter().map(|&row| -row).collect() };
        step.extend(Output::list(PARTS + CONTROLS, 0, &by_here[self.next.len()..]));
        step.extend(Output::list(PARTS + PATH, 0, &negated(&[&self.on_node[..], &self.on_step].concat())));
        end.extend(Output::list(PARTS + TERMINAL, 0, &negated(&self.on_end)));
        [step, end]
    }

    /// The scheme itself: writes the next state.
    pub fn rollout(&self) -> Vec<Output<'g>> {
        let moved: Vec<Expr> = self.here.iter().zip(&self.increments).map(|(&x, &increment)| x + increment).collect();
        Output::list(STATES, self.layout.states, &moved)
    }

    /// The discrete adjoint equation, at a step and at the end. It writes the costates that make F vanish on the
    /// states, and carries the derivative of all later terms in a further buffer.
    pub fn adjoint(&self) -> [Vec<Output<'g>>; 2] {
        let (graph, n) = (self.graph, self.layout.states);
        let [of_here, of_next, of_end] = self.lagrangians();
        let per_step = |value, inputs: &[Expr<'g>]| {
            graph.gradient(value, &inputs[..n]).into_iter().map(|entry| entry / self.steps)
        };
        let costates: Vec<Expr> =
            per_step(of_next, &self.next).zip(graph.inputs(PARTS, 0..n)).map(|(a, b)| a + b).collect();
        let stored = graph.inputs(COSTATES, 0..n);
        let earlier: Vec<Expr> =
            per_step(of_here, &self.here).zip(&stored).map(|(change, &costate)| costate + change).collect();
        let earlier = graph.substitute(&earlier, &stored.into_iter().zip(costates.clone()).collect::<Vec<_>>());
        let step = [Output::list(COSTATES, 0, &costates), Output::list(PARTS, 0, &earlier)].concat();
        [step, Output::list(PARTS, 0, &per_step(of_end, &self.next).collect::<Vec<_>>())]
    }
}
