//! Why a solve failed, in the model's own terms.

use crate::control::lower::Staged;
use crate::control::model::{Place, Statement};
use crate::control::search::{Breach, Found};
use crate::control::trajectory::Series;
use crate::engine::Halt;
use crate::error::{brief, significant};
use crate::expr::{Expr, Graph};

/// Inspecting is slow, so it samples about this many nodes, and always takes the last sound one.
const INSPECTED_NODES: usize = 2000;

pub struct Diagnosis<'a> {
    pub graph: &'a Graph,
    pub statement: &'a Statement,
    pub staged: &'a Staged,
    pub parameters: &'a [f64],
    pub found: &'a Found,
}

/// One of the model's expressions, with the words that a message has for it.
struct Suspect<'g> {
    name: String,
    value: Expr<'g>,
    place: Place,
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
        let worst =
            self.worst().filter(|worst| has_failed && (1e-10..(10.0 * error).min(1e-3)).contains(&worst.share))?;
        let (name, amount) = (&self.staged.rows[worst.row].constraint.name, significant(worst.amount, 2));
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
        let (amount, time) = (significant(worst.amount, 4), brief(worst.time));
        Some(format!(
            "no point found meets the constraints: the nearest misses `{name}` by {amount} at t = {time}; \
             relax that constraint, widen the controls' bounds, change the horizon, or try another guess"
        ))
    }

    /// Describes the first expression that is not finite along the `simulated` states.
    fn first_failure(&self, simulated: &Series) -> Option<String> {
        let steps = self.found.mesh.steps;
        let state_at = |node: usize| -> Vec<f64> { simulated.0.values().map(|values| values[node]).collect() };
        let sound = (0..=steps).take_while(|&node| simulated.0.values().all(|values| values[node].is_finite())).count();
        let (rates, conditions) = (self.rates(), self.conditions());
        for node in (0..sound).step_by(sound / INSPECTED_NODES + 1).chain(sound.checked_sub(1)) {
            let is_due = |suspect: &&Suspect<'_>| match suspect.place {
                Place::Node => node > 0,
                Place::Step => node < steps,
                Place::End => node == steps,
            };
            let mut due = rates.iter().chain(&conditions).filter(is_due);
            if let Some(message) = due.find_map(|suspect| self.inspect(suspect, &state_at(node), node, 0.0)) {
                return Some(message);
            }
        }

        // Every node is sound, so the fault lies inside a step, where the scheme takes further slopes.
        let node = sound.checked_sub(1).filter(|&node| node < steps)?;
        let (start, before) = (state_at(node), state_at(node.saturating_sub(1)));
        for along in [0.5, 1.0, 2.0] {
            let state: Vec<f64> = start.iter().zip(&before).map(|(x, before)| x + along * (x - before)).collect();
            if let Some(message) = rates.iter().find_map(|rate| self.inspect(rate, &state, node, f64::min(along, 1.0)))
            {
                return Some(message);
            }
        }
        let (name, values) = simulated.iter().find(|(_, values)| !values[sound].is_finite())?;
        let (time, value) = (brief(self.time(node as f64)), brief(values[node]));
        Some(format!(
            "`{name}` is not finite after the step from t = {time}, where it is {value}; use more steps, or another guess"
        ))
    }

    fn rates(&self) -> Vec<Suspect<'_>> {
        let names = self.statement.states.iter().map(|state| format!("the rate of `{}`", state.name));
        let named = names.chain(["the running cost".into()]).zip(self.statement.rates(self.graph));
        named.map(|(name, value)| Suspect { name, value, place: Place::Step }).collect()
    }

    fn conditions(&self) -> Vec<Suspect<'_>> {
        let rows = self.staged.rows.iter().map(|row| Suspect {
            name: format!("`{}`", row.constraint.name),
            value: self.graph.at(row.constraint.value),
            place: row.constraint.place,
        });
        let value = self.statement.terminal_cost(self.graph);
        rows.chain([Suspect { name: "the terminal cost".into(), value, place: Place::End }]).collect()
    }

    fn time(&self, node: f64) -> f64 {
        node / self.found.mesh.steps as f64 * self.found.trajectory.final_time
    }

    /// Evaluates a suspect at a share `along` the step from `node`.
    fn inspect(&self, suspect: &Suspect<'_>, state: &[f64], node: usize, along: f64) -> Option<String> {
        let Self { graph, statement, found, .. } = *self;
        let time = self.time(node as f64 + along);
        let controls = found.trajectory.controls.0.values().map(|u| u[node.min(u.len() - 1)]);
        let variables = statement.states.iter().chain(&statement.controls).map(|variable| variable.name.as_str());
        let parameters = statement.parameters.iter().map(|parameter| parameter.name.as_str());

        let names = variables.chain(["t", "T"]).chain(parameters);
        let symbols = statement
            .symbols(graph)
            .into_iter()
            .chain(self.staged.uniforms.parameters.clone().map(|k| graph.uniform(k)));
        let times = [time, found.trajectory.final_time];
        let values = state.iter().copied().chain(controls).chain(times).chain(self.parameters.iter().copied());
        let known: Vec<_> =
            names.zip(symbols).zip(values).map(|((name, symbol), value)| (name, symbol, value)).collect();
        let cause = graph.at(suspect.value.id).explain_failure(&known)?;
        let remedy = "change the initial state or the guess, or add bounds that keep the model inside its domain";
        Some(format!("{} is not finite at t = {}: {cause}; {remedy}", suspect.name, brief(time)))
    }
}
