//! Why a solve failed, in the model's own terms.

use super::continuous::algebraic_states;
use super::functions::Functions;
use super::node_values::{NodeValues, Stop, state_at};
use crate::control::lower::{Plain, Role, Staged, Unknown};
use crate::control::model::{CONTROL, FINAL, NODE, NOW, Place, RATE, STATE, Statement, TIME, VARIABLE};
use crate::control::scheme::Scheme;
use crate::control::strategy::{Breach, Found};
use crate::control::trajectory::Series;
use crate::engine::Halt;
use crate::error::{brief, significant};
use crate::expr::{Expr, Graph, Kernel};

/// It looks at about this many nodes, and always at the last sound one.
const INSPECTED_NODES: usize = 2000;
/// A miss is put down to the grid if it is above rounding, below a limit, and within a multiple of the grid's error.
const MIN_MISS: f64 = 1e-10;
const MAX_MISS: f64 = 1e-3;
const MISS_PER_ERROR: f64 = 10.0;
/// Inside a step it looks at the states that the last change leads to, when it is repeated this many times.
const EXTRAPOLATIONS: [f64; 3] = [0.5, 1.0, 2.0];

pub struct Diagnosis<'a> {
    pub graph: &'a Graph,
    pub statement: &'a Statement,
    pub staged: &'a Staged,
    pub plain: &'a Plain,
    /// The parameters, then the given initial states.
    pub uniforms: &'a [f64],
    pub found: &'a Found,
}

/// One of the model's expressions, with the words that a message has for it.
struct Suspect<'g> {
    name: String,
    value: Expr<'g>,
    place: Place,
}

/// The suspects of a phase. Explaining one takes time that grows with the whole model, so they are first evaluated
/// together.
struct Lineup<'g> {
    phase: usize,
    /// The rates and the running cost come first.
    suspects: Vec<Suspect<'g>>,
    values: Functions,
}

impl Diagnosis<'_> {
    /// A message that says more than the engine's, if there is one.
    pub fn message(&self) -> Option<String> {
        let not_finite = || self.first_failure(self.found.simulated.as_ref()?);
        match self.found.halt? {
            Halt::Infeasible => self.worst_breach(),
            Halt::Undefined => not_finite(),
            Halt::Stalled => not_finite().map(|cause| format!("progress stopped, and under its controls {cause}")),
            _ => None,
        }
    }

    /// If a failure misses the constraints by no more than the grid's own `error`, the message that says so.
    /// The continuous problem may then well be feasible.
    pub fn miss_within(&self, error: f64) -> Option<String> {
        let has_failed = matches!(self.found.halt, Some(Halt::Infeasible | Halt::Stalled));
        let excused = MIN_MISS..(MISS_PER_ERROR * error).min(MAX_MISS);
        let worst = self.worst().filter(|worst| has_failed && excused.contains(&worst.share))?;
        let name = &self.staged.rows[worst.row].constraint.name;
        let amount = significant(worst.amount, 2);
        Some(format!(
            "the nearest point misses `{name}` by only {amount}, which is within the grid's own error; \
             if the other constraints imply that one, leave it out, and otherwise use more steps"
        ))
    }

    fn worst(&self) -> Option<&Breach> {
        self.found.breaches.iter().max_by(|a, b| a.share.total_cmp(&b.share))
    }

    fn worst_breach(&self) -> Option<String> {
        let worst = self.worst()?;
        let name = &self.staged.rows[worst.row].constraint.name;
        let amount = significant(worst.amount, 4);
        let time = self.statement.instant(self.found.trajectory.time[worst.node]);
        Some(format!(
            "no point found meets the constraints: the nearest misses `{name}` by {amount} at {time}; \
             relax that constraint, widen the controls' bounds, change the horizon, or try another guess"
        ))
    }

    fn node_values(&self) -> NodeValues<'_> {
        NodeValues {
            plain: self.plain,
            staged: self.staged,
            layout: &self.found.layout,
            trajectory: &self.found.trajectory,
        }
    }

    /// Describes the first expression that is not finite along the `simulated` states.
    fn first_failure(&self, simulated: &Series) -> Option<String> {
        let node_values = self.node_values();
        let is_sound = |stop: &Stop| simulated.0.values().all(|values| values[stop.node].is_finite());
        let sound = node_values.stops().take_while(is_sound).count();
        let Some(last) = sound.checked_sub(1).and_then(|last| node_values.stops().nth(last)) else {
            let (name, _) = simulated.iter().find(|(_, values)| !values[0].is_finite())?;
            return Some(format!(
                "the initial value of `{name}` is not finite; change the guesses or the bounds of its variables"
            ));
        };
        let mut lineup = self.lineup(0);
        for stop in node_values.stops().take(sound).step_by(sound / INSPECTED_NODES + 1).chain([last]) {
            if lineup.phase != stop.phase {
                lineup = self.lineup(stop.phase);
            }
            let is_due = |suspect: &Suspect<'_>| match suspect.place {
                Place::Node => !stop.is_first,
                Place::Step => !stop.is_last,
                Place::End => stop.is_last,
            };
            if let Some(message) = self.inspect(&mut lineup, is_due, &state_at(simulated, stop.node), stop, 0.0) {
                return Some(message);
            }
        }
        if last.is_last { None } else { self.failure_in_step(lineup, simulated, last) }
    }

    /// When all is finite up to the node `last`, the fault lies inside its step, where the scheme takes further slopes.
    fn failure_in_step(&self, mut lineup: Lineup<'_>, simulated: &Series, last: Stop) -> Option<String> {
        let start = state_at(simulated, last.node);
        let before = state_at(simulated, if last.is_first { last.node } else { last.node - 1 });
        lineup.suspects.truncate(self.plain.phases[last.phase].rates.len());
        for along in EXTRAPOLATIONS {
            let state: Vec<f64> = start.iter().zip(&before).map(|(x, before)| x + along * (x - before)).collect();
            if let Some(message) = self.inspect(&mut lineup, |_| true, &state, last, f64::min(along, 1.0)) {
                return Some(message);
            }
        }
        let time = self.statement.instant(self.found.trajectory.time[last.node]);
        if self.staged.scheme == Scheme::Radau {
            let advice = if algebraic_states(self.plain).next().is_some() {
                "check that the algebraic equations have one, and give it as `guess`"
            } else {
                "use more steps, or another guess"
            };
            return Some(format!("no solution was found for the equations of the implicit step from {time}; {advice}"));
        }
        let (name, values) = simulated.iter().find(|(_, values)| !values[last.node + 1].is_finite())?;
        let value = brief(values[last.node]);
        Some(format!(
            "`{name}` is not finite after the step from {time}, where it is {value}; use more steps, or another guess"
        ))
    }

    fn lineup(&self, phase: usize) -> Lineup<'_> {
        let suspects: Vec<Suspect> = self.rates(phase).chain(self.conditions(phase)).collect();
        let mut values = Functions::new(&Vec::from_iter(suspects.iter().map(|one| one.value)), Kernel::interpreted);
        values.prepare(self.uniforms);
        Lineup { phase, suspects, values }
    }

    fn rates(&self, phase: usize) -> impl Iterator<Item = Suspect<'_>> {
        let noun = |state: &Unknown| if state.role == Role::Algebraic { "equation" } else { "rate" };
        let names = self.plain.states.iter().map(move |state| format!("the {} of `{}`", noun(state), state.name));
        let named = names.chain(["the running cost".into()]).zip(&self.plain.phases[phase].rates);
        named.map(|(name, &value)| Suspect { name, value: self.graph.at(value), place: Place::Step })
    }

    fn conditions(&self, phase: usize) -> impl Iterator<Item = Suspect<'_>> {
        let phase = &self.plain.phases[phase];
        let suspect = |name: String, value, place| Suspect { name, value: self.graph.at(value), place };
        let constraints = phase.rows.iter().map(|row| &row.constraint);
        let rows = constraints.map(move |row| suspect(format!("`{}`", row.name), row.value, row.place));
        let jumps = self.plain.states.iter().zip(&phase.jump);
        let jumps =
            jumps.map(move |(state, &value)| suspect(format!("the jump of `{}`", state.name), value, Place::End));
        rows.chain([suspect("the terminal cost".into(), phase.terminal, Place::End)]).chain(jumps)
    }

    /// Describes the first suspect that is due and not finite, at a share `along` the step from a stop.
    fn inspect(
        &self,
        lineup: &mut Lineup<'_>,
        is_due: impl Fn(&Suspect<'_>) -> bool,
        state: &[f64],
        stop: Stop,
        along: f64,
    ) -> Option<String> {
        let Self { graph, plain, found, .. } = *self;
        let times = &found.trajectory.time[stop.node..];
        let time = times[0] + along * (times.get(1).unwrap_or(&times[0]) - times[0]);
        let mut inputs = self.node_values().inputs();
        self.node_values().steer(&mut inputs, stop);
        let mut evaluated = lineup.suspects.iter().zip(lineup.values.at(state, time, &inputs));
        let (suspect, _) = evaluated.find(|(suspect, value)| is_due(suspect) && !value.is_finite())?;

        let mut known = Vec::new();
        for (kind, unknowns, values) in [
            (STATE, &plain.states, state),
            (CONTROL, &plain.controls, &inputs.controls),
            (VARIABLE, &plain.variables, &inputs.variables),
        ] {
            let named = unknowns.iter().zip(values).enumerate();
            known.extend(named.map(|(k, (unknown, &value))| (unknown.name.as_str(), graph.input(kind, k), value)));
        }
        known.push(("t", graph.input(TIME, NOW), time));
        known.push(("the number of the node", graph.input(TIME, NODE), inputs.node as f64));
        known.push(("T", graph.input(TIME, FINAL), inputs.final_time));
        for (k, &rate) in inputs.rates.iter().enumerate() {
            known.push(("a control's rate", graph.input(RATE, k), rate));
        }
        let parameters = self.statement.parameters.iter().map(|parameter| parameter.name.as_str());
        let given = parameters.chain(std::iter::repeat("an initial value")).zip(self.uniforms).enumerate();
        known.extend(given.map(|(k, (name, &value))| (name, graph.uniform(k), value)));
        let cause = graph.at(suspect.value.id).explain_failure(&known)?;
        let remedy = "change the initial state or the guess, or add bounds that keep the model inside its domain";
        Some(format!("{} is not finite at {}: {cause}; {remedy}", suspect.name, self.statement.instant(time)))
    }
}
