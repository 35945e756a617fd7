//! From the plain form to the staged one: each phase becomes a run of steps, and a step of no length that ends it.

use rustc_hash::FxHashSet;

use super::clock::Clock;
use super::lifetimes::lifetimes;
use super::plain::{Phase, Plain};
use super::staged::{ALONG, CONTROLS, Duration, Kink, Role, Row, Run, SHARED, STATES, Slopes, Span, Staged, Uniforms};
use crate::control::model::{CONTROL, Grid, Place, RATE, STATE, Statement, TIME, VARIABLE};
use crate::control::scheme::Scheme;
use crate::error::Result;
use crate::expr::{Expr, Graph, Id, LinearMap, LinearPart};
use crate::limits;

/// Where the model can jump in time, it is read this share of a step inside, so that a jump at a node costs nothing.
pub const INSIDE: f64 = 1e-8;

/// Up to this many unknowns in a step, an explicit scheme and the recursion are unrolled into machine code.
pub const MAX_UNROLLED: usize = 14;

/// What all runs have in common.
struct Cutter<'a> {
    graph: &'a Graph,
    plain: &'a Plain,
    scheme: Scheme,
    /// Whether the scheme is left to an integrator.
    is_numeric: bool,
    kinks: Vec<Expr<'a>>,
    widths: Vec<Expr<'a>>,
    /// The symbols that can move a kink.
    movers: Vec<Expr<'a>>,
    final_time: Expr<'a>,
    pull: Expr<'a>,
    inside: f64,
    rows: Vec<Row>,
}

pub fn cut_into_steps(
    graph: &Graph,
    statement: &Statement,
    plain: &Plain,
    grid: Grid,
    max_unrolled: usize,
) -> Result<Staged> {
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

    let uniforms = place_uniforms(statement, plain, kinks.len());
    let durations = durations(plain);
    let lengths = durations.iter().map(|duration| match *duration {
        Duration::Fixed(time) => graph.constant(time),
        Duration::Free(unknown) => graph.input(SHARED, unknown),
    });
    let is_uneven = grid.adaptive || plain.fit.is_some();
    let takes_any_steps = plain.phases.len() == 1 && plain.fit.is_none();
    let coarsest = if takes_any_steps { 1 } else { plain.steps() };
    let has_jumps = graph.has_jumps(&roots);
    let lifetimes = lifetimes(graph, plain);
    let live = |phase: usize| -> Vec<usize> { (0..shared).filter(|&k| lifetimes[k].contains(&phase)).collect() };
    let widest = (0..plain.phases.len()).map(|phase| live(phase).len()).max().unwrap_or(0);
    let mut cutter = Cutter {
        graph,
        plain,
        scheme: grid.scheme,
        is_numeric: grid.scheme == Scheme::Radau || widest + n + m > max_unrolled,
        widths: uniforms.widths.clone().map(|index| graph.uniform(index)).collect(),
        kinks,
        movers,
        final_time: graph.sum(lengths.clone()),
        pull: uniforms.pull.map_or(graph.constant(0.0), |index| graph.uniform(index)),
        inside: if has_jumps && !has_exact_times(statement, plain) { INSIDE } else { 0.0 },
        rows: Vec::new(),
    };
    let mut runs = vec![Run { passed_on: live(0), ..cutter.start() }];
    let mut time = graph.constant(0.0);
    for (k, (phase, duration)) in plain.phases.iter().zip(lengths).enumerate() {
        let least_steps = if takes_any_steps { 1 } else { phase.steps };
        let count = graph.uniform(uniforms.steps) / coarsest as f64 * least_steps as f64;
        let mut clock = Clock::even(time, duration, count, k == 0);
        if is_uneven {
            clock = clock.made_uneven(duration, durations[k].nominal(), count);
        }
        if statement.is_discrete {
            clock = clock.made_discrete();
        }
        runs.push(Run { inherited: live(k), passed_on: live(k), ..cutter.steps(phase, clock, least_steps) });
        limits::OPERATIONS.check(graph.len())?;
        time = time + duration;
        let end = cutter.end(phase, plain.phases.get(k + 1), Clock::instant(time, phase.steps));
        runs.push(Run { inherited: live(k), passed_on: live(k + 1), ..end });
    }
    let jumps = graph.jumps(&roots);
    let kind = |&kink: &Expr<'_>| {
        if jumps.contains(&kink.id) {
            Kink::Jump
        } else if kink.reads(&[RATE]) {
            Kink::OnRate
        } else {
            Kink::Bend
        }
    };
    let is_given =
        |i: usize| i < statement.states.len() && plain.starts[i] == graph.uniform(statement.parameters.len() + i).id;
    Ok(Staged {
        unknowns: [&plain.durations[..], &plain.variables, &plain.states, &plain.controls].concat(),
        shared: 0..shared,
        states: shared..shared + n,
        controls: shared + n..shared + n + m,
        is_given: (0..n).map(is_given).collect(),
        has_initial: plain.has_initial.iter().map(Option::is_some).collect(),
        runs,
        kinks: cutter.kinks.iter().map(kind).collect(),
        rows: cutter.rows,
        durations,
        scheme: grid.scheme,
        is_uneven,
        coarsest,
        nodes: plain.fit.as_ref().map(|fit| fit.nodes.clone()),
        sampled: plain.fit.as_ref().map(|fit| fit.sampled.clone()).unwrap_or_default(),
        has_jumps,
        sign: statement.sign(),
        uniforms,
    })
}

/// Whether time is discrete, and a power of two divides each step so that no rounding can move it across a jump.
pub fn has_exact_times(statement: &Statement, plain: &Plain) -> bool {
    let is_exact = |phase: &Phase| (1024.0 * phase.duration.guess / phase.steps as f64).fract() == 0.0;
    statement.is_discrete && plain.phases.iter().all(is_exact)
}

fn place_uniforms(statement: &Statement, plain: &Plain, kinks: usize) -> Uniforms {
    let steps = statement.parameters.len() + statement.states.len();
    let is_pulled = plain.fit.as_ref().is_some_and(|fit| fit.pulls.iter().any(Option::is_some));
    let pull = is_pulled.then_some(steps + 1);
    let first_width = pull.unwrap_or(steps) + 1;
    Uniforms { steps, pull, widths: first_width..first_width + kinks }
}

/// The free ones are the first shared unknowns, in the order of their phases.
fn durations(plain: &Plain) -> Vec<Duration> {
    let mut durations = Vec::new();
    let mut free = 0;
    for phase in &plain.phases {
        if phase.duration.is_free() {
            durations.push(Duration::Free(free));
            free += 1;
        } else {
            durations.push(Duration::Fixed(phase.duration.guess));
        }
    }
    durations
}

impl<'a> Cutter<'a> {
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
        self.at_share(roots, state, clock, self.graph.constant(along))
    }

    fn at_share(&self, roots: &[Expr<'a>], state: &[Expr<'a>], clock: Clock<'a>, along: Expr<'a>) -> Vec<Expr<'a>> {
        let (graph, plain) = (self.graph, self.plain);
        let controls = graph.inputs(CONTROLS, 0..plain.controls.len());
        let variables = graph.inputs(SHARED, plain.durations.len()..plain.durations.len() + plain.variables.len());
        let times = [clock.time(along), self.final_time, clock.node];
        let mut changes = Vec::new();
        for (kind, values) in [(STATE, state), (CONTROL, &controls), (TIME, &times), (VARIABLE, &variables)] {
            changes.extend(values.iter().enumerate().map(|(index, &value)| (graph.input(kind, index), value)));
        }
        for (held, control) in self.held() {
            let has_rate = match plain.has_initial[control].map(|id| graph.at(id)) {
                Some(has_initial) if has_initial.as_constant().is_some() => has_initial,
                Some(has_initial) => has_initial.max(clock.is_later),
                None => clock.is_later,
            };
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
            inherited: Vec::new(),
            passed_on: Vec::new(),
            least_steps: 1,
            changes: Vec::new(),
            cost: self.graph.constant(0.0).id,
            weight: clock.weight.id,
            running: self.graph.constant(0.0).id,
            slopes: None,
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
        let mut values = self.at(&self.expressions(guesses.iter().flatten().copied()), &[], clock, along).into_iter();
        guesses.iter().map(|guess| guess.and_then(|_| Some(values.next()?.id))).collect()
    }

    fn start(&self) -> Run {
        let clock = Clock::instant(self.graph.constant(0.0), 0);
        let starts = self.at(&self.expressions(self.plain.starts.iter().copied()), &[], clock, 0.0);
        Run { changes: ids(&starts), ..self.run(Span::Start, &[], clock) }
    }

    fn steps(&mut self, phase: &Phase, clock: Clock<'a>, least_steps: usize) -> Run {
        let graph = self.graph;
        let here = self.here();
        let zero = graph.constant(0.0);
        let mut rates = self.expressions(phase.rates.iter().copied());
        for (rate, pull) in rates.iter_mut().zip(self.plain.fit.iter().flat_map(|fit| &fit.pulls)) {
            *rate = *rate + pull.map_or(zero, |pull| self.pull * graph.at(pull));
        }
        let (mut changes, mut running) = (vec![zero; here.len()], zero);
        if !self.is_numeric {
            let inside = |along: f64| along.clamp(self.inside, 1.0 - self.inside);
            let means =
                self.scheme.means(&here, clock.factor, |state, along| self.at(&rates, state, clock, inside(along)));
            changes = means[..here.len()].iter().map(|&mean| clock.factor * mean).collect();
            running = clock.even_factor * means[here.len()];
        }
        for (held, control) in self.held() {
            changes[held] = graph.input(CONTROLS, control) - here[held];
        }
        let misfit = self.expressions(self.plain.fit.as_ref().map(|fit| fit.misfit));
        let cost = clock.is_sampled * graph.sum(self.at(&misfit, &here, clock, 0.0));
        let slopes = self.is_numeric.then(|| self.slopes(rates.clone(), clock));
        let on_path = phase.rows.iter().filter(|row| row.constraint.place != Place::End);
        let roots = [rates, misfit, self.expressions(on_path.map(|row| row.constraint.value))].concat();
        let mut run = Run {
            least_steps,
            changes: ids(&changes),
            cost: cost.id,
            running: running.id,
            slopes,
            bounds: phase.bounds.clone(),
            state_guesses: self.guesses(&phase.state_guesses, clock, 1.0),
            control_guesses: self.guesses(&phase.control_guesses, clock, 0.5),
            ..self.run(Span::Steps, &roots, clock)
        };
        self.add_rows(&mut run, phase, Place::Node, clock);
        self.add_rows(&mut run, phase, Place::Step, clock);
        run
    }

    fn slopes(&self, mut rates: Vec<Expr<'a>>, clock: Clock<'a>) -> Slopes {
        let (graph, states) = (self.graph, &self.plain.states);
        // A length that is itself unknown would multiply the matrix, which the integrator has no derivatives for.
        let linear = if clock.length.reads(&[SHARED]) { Vec::new() } else { self.take_matrix(&mut rates) };
        let mut along = graph.input(ALONG, 0);
        if self.inside > 0.0 {
            along = along.max(graph.constant(self.inside)).min(graph.constant(1.0 - self.inside));
        }
        let rates = self.at_share(&rates, &self.here(), clock, along);
        let change =
            |(i, &rate): (usize, &Expr<'a>)| if states[i].role == Role::Algebraic { rate } else { clock.factor * rate };
        Slopes {
            length: clock.factor.id,
            changes: rates[..states.len()].iter().enumerate().map(|rate| change(rate).id).collect(),
            running: (clock.even_factor * rates[states.len()]).id,
            linear,
        }
    }

    /// Takes the linear terms out of the states' rates, if they make a dense matrix.
    fn take_matrix(&self, rates: &mut [Expr<'a>]) -> Vec<Vec<(usize, Id)>> {
        let (graph, states) = (self.graph, &self.plain.states);
        let unknowns =
            [graph.inputs(STATE, 0..states.len()), graph.inputs(CONTROL, 0..self.plain.controls.len())].concat();
        let mut parts = graph.linear_parts(&rates[..states.len()], &unknowns);
        for (i, state) in states.iter().enumerate() {
            if state.role == Role::Algebraic {
                parts[i] = LinearPart { terms: Vec::new(), rest: rates[i] };
            }
        }
        if !LinearMap::is_worthwhile(&parts, unknowns.len()) {
            return Vec::new();
        }
        let mut rows = Vec::new();
        for (rate, part) in rates.iter_mut().zip(parts) {
            *rate = part.rest;
            rows.push(part.terms.into_iter().map(|(position, factor)| (position, factor.id)).collect());
        }
        rows
    }

    fn end(&mut self, phase: &Phase, next: Option<&Phase>, clock: Clock<'a>) -> Run {
        let here = self.here();
        let costs = self.expressions([phase.terminal].into_iter().chain(self.plain.fit.as_ref().map(|fit| fit.misfit)));
        let jump = self.expressions(phase.jump.iter().copied());
        let at_end = phase.rows.iter().filter(|row| row.constraint.place == Place::End);
        let roots = [self.expressions(at_end.map(|row| row.constraint.value)), costs.clone(), jump.clone()].concat();
        let after = self.at(&jump, &here, clock, 0.0);
        let mut run = Run {
            changes: after.into_iter().zip(&here).map(|(after, &x)| (after - x).id).collect(),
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
