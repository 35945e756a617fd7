//! From the plain form to the staged one: each phase becomes a run of steps, and a step of no length that ends it.

use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::plain::{Phase, Plain};
use super::staged::{CONTROLS, Duration, Kink, Role, Row, Run, SHARED, STATES, Span, Staged, Uniforms};
use crate::control::model::{CONTROL, Place, RATE, STATE, Statement, TIME, VARIABLE};
use crate::control::scheme::Scheme;
use crate::error::Result;
use crate::expr::{Expr, Graph, Id, Lookup};
use crate::limits;

/// Where the model can jump in time, it is read this share of a step inside, so that a jump at a node costs nothing.
pub const INSIDE: f64 = 1e-8;

/// What all runs have in common.
struct Cutter<'a> {
    graph: &'a Graph,
    plain: &'a Plain,
    scheme: Scheme,
    kinks: Vec<Expr<'a>>,
    widths: Vec<Expr<'a>>,
    /// The symbols that can move a kink.
    movers: Vec<Expr<'a>>,
    final_time: Expr<'a>,
    /// The number of steps that each of the coarsest mesh is cut into.
    fineness: Expr<'a>,
    pull: Expr<'a>,
    inside: f64,
    rows: Vec<Row>,
}

/// The clock of one step.
#[derive(Clone, Copy)]
struct Clock<'g> {
    /// The time of the step's start is `origin` + `number`·`length`.
    origin: Expr<'g>,
    number: Expr<'g>,
    length: Expr<'g>,
    /// The node of a fit's mesh that the step starts from or after.
    node: Expr<'g>,
    /// Zero on the very first step, and otherwise one.
    is_later: Expr<'g>,
}

impl<'g> Clock<'g> {
    fn instant(time: Expr<'g>, node: usize) -> Self {
        let [zero, one, node] = [0.0, 1.0, node as f64].map(|value| time.graph.constant(value));
        Self { origin: time, number: zero, length: one, node, is_later: one }
    }

    fn time(self, along: f64) -> Expr<'g> {
        self.origin + (self.number + along) * self.length
    }
}

pub fn cut_into_steps(graph: &Graph, statement: &Statement, plain: &Plain, scheme: Scheme) -> Result<Staged> {
    let (free, n, m) = (plain.durations.len(), plain.states.len(), plain.controls.len());
    let shared = free + plain.variables.len();
    let mut roots: Vec<Expr> = plain.phases.iter().flat_map(|phase| phase.roots(graph)).collect();
    roots.extend(plain.fit.as_ref().map(|fit| graph.at(fit.misfit)));
    // With a free duration, t is a share of an unknown.
    let counts =
        [(STATE, n), (CONTROL, m), (VARIABLE, plain.variables.len()), (RATE, m), (TIME, if free > 0 { 2 } else { 0 })];
    let movers = counts.map(|(kind, count)| graph.inputs(kind, 0..count)).concat();
    let kinks = graph.kinks(&roots, &movers);
    limits::KINKS.check(kinks.len())?;

    let given = statement.parameters.len();
    let steps = given + statement.states.len();
    let pull = plain.fit.iter().flat_map(|fit| &fit.pulls).any(Option::is_some).then_some(steps + 1);
    let first_width = pull.unwrap_or(steps) + 1;
    let uniforms = Uniforms { steps, pull, widths: first_width..first_width + kinks.len() };
    let mut unused = 0..free;
    let duration = |phase: &Phase| match phase.duration.is_free().then(|| unused.next()).flatten() {
        Some(unknown) => Duration::Free(unknown),
        None => Duration::Fixed(phase.duration.guess),
    };
    let durations: Vec<Duration> = plain.phases.iter().map(duration).collect();
    let lengths = durations.iter().map(|duration| match *duration {
        Duration::Fixed(time) => graph.constant(time),
        Duration::Free(unknown) => graph.input(SHARED, unknown),
    });
    let is_even = plain.phases.len() == 1 && plain.fit.is_none();
    let coarsest = if is_even { 1 } else { plain.steps() };
    let has_jumps = graph.has_jumps(&roots);
    let mut cutter = Cutter {
        graph,
        plain,
        scheme,
        widths: uniforms.widths.clone().map(|index| graph.uniform(index)).collect(),
        kinks,
        movers,
        final_time: graph.sum(lengths.clone()),
        fineness: graph.uniform(steps) / coarsest as f64,
        pull: pull.map_or(graph.constant(0.0), |index| graph.uniform(index)),
        inside: if has_jumps { INSIDE } else { 0.0 },
        rows: Vec::new(),
    };
    let mut runs = vec![cutter.start()];
    let mut time = graph.constant(0.0);
    for (k, (phase, duration)) in plain.phases.iter().zip(lengths).enumerate() {
        let least_steps = if is_even { 1 } else { phase.steps };
        let clock = cutter.clock(k, time, duration, least_steps);
        runs.push(cutter.steps(phase, clock, least_steps));
        limits::OPERATIONS.check(graph.len())?;
        time = time + duration;
        runs.push(cutter.end(phase, plain.phases.get(k + 1), Clock::instant(time, phase.steps)));
    }
    let jumps = graph.jumps(&roots);
    let kind = |&kink: &Expr<'_>| match (jumps.contains(&kink.id), kink.reads(&[RATE])) {
        (true, _) => Kink::Jump,
        (_, true) => Kink::OnRate,
        _ => Kink::Bend,
    };
    Ok(Staged {
        unknowns: [&plain.durations[..], &plain.variables, &plain.states, &plain.controls].concat(),
        shared: 0..shared,
        states: shared..shared + n,
        controls: shared + n..shared + n + m,
        is_given: (0..n).map(|i| i < steps - given && plain.starts[i] == graph.uniform(given + i).id).collect(),
        runs,
        kinks: cutter.kinks.iter().map(kind).collect(),
        rows: cutter.rows,
        durations,
        coarsest,
        nodes: plain.fit.as_ref().map(|fit| fit.nodes.clone()),
        sampled: plain.fit.as_ref().map(|fit| fit.sampled.clone()).unwrap_or_default(),
        has_jumps,
        sign: statement.sign(),
        uniforms,
    })
}

impl<'a> Cutter<'a> {
    fn clock(&self, phase: usize, origin: Expr<'a>, duration: Expr<'a>, least_steps: usize) -> Clock<'a> {
        let (stage, one) = (self.graph.stage(), self.graph.constant(1.0));
        let is_later = if phase == 0 { stage.min(one) } else { one };
        let Some(fit) = &self.plain.fit else {
            let length = duration / (self.fineness * least_steps as f64);
            return Clock { origin, number: stage, length, node: stage, is_later };
        };
        let node = stage.quotient(self.fineness);
        let widths = fit.nodes.windows(2).map(|pair| pair[1] - pair[0]).collect();
        let [origin, width] = [fit.nodes.clone(), widths].map(|list| node.look_up(&Arc::new(Lookup::Entry(list))));
        Clock { origin, number: stage - node * self.fineness, length: width / self.fineness, node, is_later }
    }

    fn here(&self) -> Vec<Expr<'a>> {
        self.graph.inputs(STATES, 0..self.plain.states.len())
    }

    /// Each state that holds a control, with that control.
    fn held(&self) -> impl Iterator<Item = (usize, usize)> {
        let states = self.plain.states.iter().enumerate();
        states.filter_map(
            |(state, unknown)| if let Role::Held(control) = unknown.role { Some((state, control)) } else { None },
        )
    }

    /// `roots` in a step's symbols and with their kinks rounded, at some `state` and a share `along` the step.
    fn at(&self, roots: &[Expr<'a>], state: &[Expr<'a>], clock: Clock<'a>, along: f64) -> Vec<Expr<'a>> {
        let (graph, plain) = (self.graph, self.plain);
        let controls = graph.inputs(CONTROLS, 0..plain.controls.len());
        let variables = graph.inputs(SHARED, plain.durations.len()..plain.durations.len() + plain.variables.len());
        let times = [clock.time(along), self.final_time, clock.node];
        let mut changes = Vec::new();
        for (kind, values) in [(STATE, state), (CONTROL, &controls), (TIME, &times), (VARIABLE, &variables)] {
            changes.extend(values.iter().enumerate().map(|(index, &value)| (graph.input(kind, index), value)));
        }
        for (held, control) in self.held() {
            let has_rate = if plain.has_initial[control] { graph.constant(1.0) } else { clock.is_later };
            let rate = has_rate * (controls[control] - graph.input(STATES, held)) / clock.length;
            changes
                .extend([(graph.input(RATE, control), rate), (graph.input(RATE, controls.len() + control), has_rate)]);
        }
        graph.substitute(&graph.round_kinks(roots, &self.kinks, &self.widths), &changes)
    }

    fn expressions(&self, ids: impl IntoIterator<Item = Id>) -> Vec<Expr<'a>> {
        ids.into_iter().map(|id| self.graph.at(id)).collect()
    }

    /// A run with no changes, cost or rows yet, whose kinks are those under `roots`.
    fn run(&self, span: Span, roots: &[Expr<'a>], clock: Clock<'a>) -> Run {
        let own: FxHashSet<Id> = ids(&self.graph.kinks(roots, &self.movers)).into_iter().collect();
        let if_own = |&kink: &Expr<'a>| if own.contains(&kink.id) { kink } else { self.graph.constant(0.0) };
        let switches: Vec<Expr> = self.kinks.iter().map(if_own).collect();
        Run {
            span,
            least_steps: 1,
            changes: Vec::new(),
            cost: self.graph.constant(0.0).id,
            rows: self.rows.len()..self.rows.len(),
            switches: ids(&self.at(&switches, &self.here(), clock, 0.0)),
            bounds: Vec::new(),
            state_guesses: Vec::new(),
            control_guesses: Vec::new(),
        }
    }

    /// Adds the rows of one `place` to the list and to their run.
    fn add_rows(&mut self, run: &mut Run, phase: &Phase, place: Place, clock: Clock<'a>) {
        let n = self.plain.states.len();
        let (state, along) = match place {
            Place::Node => (self.graph.inputs(STATES, n..2 * n), 1.0 + self.inside),
            Place::Step => (self.here(), self.inside),
            Place::End => (self.here(), 0.0),
        };
        let rows = phase.rows.iter().filter(|row| row.constraint.place == place);
        let values = self.at(&self.expressions(rows.clone().map(|row| row.constraint.value)), &state, clock, along);
        self.rows.extend(rows.zip(values).map(|(row, value)| Row { value: value.id, ..row.clone() }));
        run.rows.end = self.rows.len();
    }

    fn guesses(&self, guesses: &[Option<Id>], clock: Clock<'a>, along: f64) -> Vec<Option<Id>> {
        guesses.iter().map(|guess| guess.map(|id| self.at(&[self.graph.at(id)], &[], clock, along)[0].id)).collect()
    }

    fn start(&self) -> Run {
        let clock = Clock::instant(self.graph.constant(0.0), 0);
        let starts = self.at(&self.expressions(self.plain.starts.iter().copied()), &[], clock, 0.0);
        Run { changes: ids(&starts), ..self.run(Span::Start, &[], clock) }
    }

    fn steps(&mut self, phase: &Phase, clock: Clock<'a>, least_steps: usize) -> Run {
        let (graph, here) = (self.graph, self.here());
        let mut rates = self.expressions(phase.rates.iter().copied());
        for (rate, pull) in rates.iter_mut().zip(self.plain.fit.iter().flat_map(|fit| &fit.pulls)) {
            *rate = *rate + pull.map_or(graph.constant(0.0), |pull| self.pull * graph.at(pull));
        }
        let inside = |along: f64| along.clamp(self.inside, 1.0 - self.inside);
        let mut changes =
            self.scheme.integrals(&here, clock.length, |state, along| self.at(&rates, state, clock, inside(along)));
        let mut cost = changes.pop().expect("the running cost is among the rates");
        for (held, control) in self.held() {
            changes[held] = graph.input(CONTROLS, control) - here[held];
        }
        let misfit = self.expressions(self.plain.fit.as_ref().map(|fit| fit.misfit));
        for misfit in self.at(&misfit, &here, clock, 0.0) {
            cost = cost + (1.0 - clock.number.min(graph.constant(1.0))) * misfit;
        }
        let on_path = phase.rows.iter().filter(|row| row.constraint.place != Place::End);
        let roots = [rates, misfit, self.expressions(on_path.map(|row| row.constraint.value))].concat();
        let mut run = Run {
            least_steps,
            changes: ids(&changes),
            cost: cost.id,
            bounds: phase.bounds.clone(),
            state_guesses: self.guesses(&phase.state_guesses, clock, 1.0),
            control_guesses: self.guesses(&phase.control_guesses, clock, 0.5),
            ..self.run(Span::Steps, &roots, clock)
        };
        self.add_rows(&mut run, phase, Place::Node, clock);
        self.add_rows(&mut run, phase, Place::Step, clock);
        run
    }

    fn end(&mut self, phase: &Phase, next: Option<&Phase>, clock: Clock<'a>) -> Run {
        let here = self.here();
        let costs = self.expressions([phase.terminal].into_iter().chain(self.plain.fit.as_ref().map(|fit| fit.misfit)));
        let jump = self.expressions(phase.jump.iter().copied());
        let at_end = phase.rows.iter().filter(|row| row.constraint.place == Place::End);
        let roots = [self.expressions(at_end.map(|row| row.constraint.value)), costs.clone(), jump.clone()].concat();
        let mut run = Run {
            changes: self
                .at(&jump, &here, clock, 0.0)
                .into_iter()
                .zip(&here)
                .map(|(after, &x)| (after - x).id)
                .collect(),
            cost: self.graph.sum(self.at(&costs, &here, clock, 0.0)).id,
            state_guesses: next.map_or_else(Vec::new, |next| self.guesses(&next.state_guesses, clock, 0.0)),
            ..self.run(if next.is_some() { Span::Jump } else { Span::End }, &roots, clock)
        };
        self.add_rows(&mut run, phase, Place::End, clock);
        run
    }
}

fn ids(values: &[Expr<'_>]) -> Vec<Id> {
    values.iter().map(|value| value.id).collect()
}
