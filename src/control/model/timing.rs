//! The given times of a statement, and what its fits, experiments, events and delays cannot be combined with.

use super::statement::{CONTROL, FINAL, Key, NOW, Place, Purpose, RATE, START, STATE, Statement, TIME, VARIABLE};
use super::validation::key_of;
use super::{Grid, Horizon};
use crate::error::{Error, Result, brief};
use crate::expr::{EXPERIMENT, Graph, Id};
use crate::limits;

/// A sample may lie this share of the horizon outside it, by rounding.
const ROUNDING: f64 = 1e-12;

/// Gives each experiment the common `horizon`, or else ends it at its last sample. Returns the longest. `counts` are
/// the lengths of the lists that have an entry for each.
pub(super) fn own_horizons(
    statement: &mut Statement,
    horizon: Option<Horizon>,
    counts: &[usize],
) -> Result<Option<Horizon>> {
    let Statement { experiments, measurements, start_time, phases, .. } = statement;
    limits::EXPERIMENTS.check(experiments.len()).map_err(|error| error.at(&["fit"]))?;
    if let Some(count) = counts.iter().find(|&&count| count != experiments.len().max(1)) {
        return Err(Error::invalid(format!("a constant has {count} values for {} experiments", experiments.len())));
    }
    if experiments.is_empty() {
        return Ok(horizon);
    } else if !phases.is_empty() {
        return Err(Error::invalid("several experiments cannot be combined with phases").at(&["phases"]).on_key());
    }
    for sample in measurements.iter().flat_map(|one| &one.observations) {
        let own = &mut experiments[sample.experiment].horizon;
        *own = own.max(sample.time - start_time.unwrap_or(0.0));
    }
    let longest = horizon.unwrap_or(Horizon::fixed(experiments.iter().map(|one| one.horizon).fold(0.0, f64::max)));
    let without_own = experiments.iter_mut().filter(|one| horizon.is_some() || one.horizon == 0.0);
    without_own.for_each(|one| one.horizon = longest.guess);
    Ok(Some(longest))
}

/// Checks the times, and counts them from the start.
pub(super) fn start_at_zero(statement: &mut Statement, graph: &Graph, grid: Grid) -> Result<()> {
    let start = statement.start_time.unwrap_or(0.0);
    if !start.is_finite() {
        return Err(Error::invalid("`start_time` must be finite").at(&["start_time"]));
    }
    let check = Check { statement, graph, grid, start };
    check.pairings()?;
    check.samples()?;
    check.events()?;
    check.delays()?;
    if !statement.experiments.is_empty() {
        check.experiments()?;
    }

    let times = [NOW, FINAL].map(|time| (graph.input(TIME, time), graph.input(TIME, time) + start));
    let mut changes = if start == 0.0 { Vec::new() } else { times.to_vec() };
    if statement.experiments.is_empty() {
        statement.variables.iter_mut().for_each(|variable| variable.purpose = Purpose::Stated);
        let has_number = graph.known_inputs(TIME).contains(&EXPERIMENT);
        changes.extend(has_number.then(|| (graph.input(TIME, EXPERIMENT), graph.constant(0.0))));
    }
    if !changes.is_empty() {
        statement.substitute(graph, &changes);
    }
    let samples = statement.measurements.iter_mut().flat_map(|one| &mut one.observations).map(|one| &mut one.time);
    samples.chain(statement.events.iter_mut().map(|event| &mut event.time)).for_each(|time| *time -= start);
    Ok(())
}

struct Check<'a> {
    statement: &'a Statement,
    graph: &'a Graph,
    grid: Grid,
    start: f64,
}

fn refusal(feature: &str, conflict: &str, keys: &[&str]) -> Result<()> {
    Err(Error::invalid(format!("{feature} cannot be combined with {conflict}")).at(keys).on_key())
}

impl Check<'_> {
    fn has_free_time(&self) -> bool {
        self.statement.phases.iter().any(|phase| phase.duration.is_free())
    }

    fn pairings(&self) -> Result<()> {
        let Statement { measurements, events, maximize, .. } = self.statement;
        let free = "a free horizon or duration, since its times are nodes of the grid";
        if !measurements.is_empty() && *maximize {
            refusal("a fit", "[maximize], since it adds a misfit to the objective", &["fit"])
        } else if !measurements.is_empty() && self.has_free_time() {
            refusal("a fit", free, &["fit"])
        } else if !events.is_empty() && self.has_free_time() {
            refusal("an event", free, &["events"])
        } else {
            Ok(())
        }
    }

    fn samples(&self) -> Result<()> {
        let horizon: f64 = self.statement.phases.iter().map(|phase| phase.duration.guess).sum();
        let inside = 0.0..=(1.0 + ROUNDING) * horizon + f64::EPSILON * self.start.abs();
        for one in &self.statement.measurements {
            let (name, all) = (one.name.as_str(), &one.observations);
            let outside = all.iter().position(|sample| !inside.contains(&(sample.time - self.start)));
            let weight =
                one.samples().map(|sample| sample.weight).find(|weight| !(weight.is_finite() && *weight >= 0.0));
            let mut values = (0..self.statement.phases.len()).map(|phase| self.statement.measured(phase, one));
            let (keys, fault): (&[&str], _) = if let Some(k) = outside {
                let [time, start, end] = [all[k].time, self.start, self.start + horizon].map(brief);
                (&["at"], format!("time {} of the fit is {time}, and the horizon runs from {start} to {end}", k + 1))
            } else if all.iter().any(|sample| sample.value.is_infinite()) || one.samples().next().is_none() {
                (&["values", name], format!("`{name}` needs at least one sample, and none that is infinite"))
            } else if let Some(weight) = weight {
                (&["weights", name], format!("a weight must be finite, and zero or more, not {}", brief(weight)))
            } else if values.any(|value| self.graph.at(value).reads(&[CONTROL, RATE])) {
                (
                    &["values", name],
                    format!("`{name}` uses a control, which has no value at a node, so it cannot be fitted"),
                )
            } else {
                limits::STEPS.check(all.len()).map_err(|error| error.at(&["fit", "at"]))?;
                continue;
            };
            return Err(Error::invalid(fault).at(keys).at(&["fit"]));
        }
        Ok(())
    }

    fn events(&self) -> Result<()> {
        let Statement { events, experiments, beginnings, states, .. } = self.statement;
        let count =
            events.iter().map(|event| if event.experiment.is_some() { 1 } else { experiments.len().max(1) }).sum();
        limits::EVENTS.check(count).map_err(|error| error.at(&["events"]))?;
        for event in events {
            let (amount, name, time) = (self.graph.at(event.amount), &states[event.state].name, brief(event.time));
            let fault = if !(event.time >= self.start && event.time.is_finite()) {
                format!("an event at {time} must be finite, and not before the start at {}", brief(self.start))
            } else if beginnings[event.state].is_algebraic || self.statement.uses_algebraic(amount, STATE) {
                "an event can neither move nor use an algebraic unknown".to_owned()
            } else if amount.reads(&[CONTROL, RATE]) || amount.as_constant().is_some_and(|amount| !amount.is_finite()) {
                format!("what is added to `{name}` at {time} must be finite, and cannot use a control")
            } else {
                continue;
            };
            return Err(Error::invalid(fault).at(&["events"]));
        }
        Ok(())
    }

    fn delays(&self) -> Result<()> {
        let Statement { controls, phases, measurements, events, .. } = self.statement;
        for (_, control, _) in self.statement.delays(self.graph) {
            let (control, name) = (&controls[control], &controls[control].name);
            let keys = ["controls", key_of(name)];
            let conflict = if phases.len() > 1 || self.has_free_time() {
                "phases or a free horizon"
            } else if !measurements.is_empty()
                || !events.is_empty()
                || self.grid.adaptive
                || self.grid.accuracy.is_some()
            {
                "a fit, events, `adaptive` or `accuracy`"
            } else if control.purpose == Purpose::LinearHold {
                "a linear `hold`"
            } else if self.statement.setting(self.graph, 0, control, Key::Initial).is_none() {
                let fault = format!("`{name}` is delayed, so it needs an `initial`: its value before the start");
                return Err(Error::invalid(fault).at(&keys).on_key());
            } else {
                continue;
            };
            return refusal("`delay`", &format!("{conflict}, since it needs steps of one given length"), &keys);
        }
        Ok(())
    }

    /// Only the shared variables mean something at the end of them all.
    fn experiments(&self) -> Result<()> {
        let Statement { common, controls, beginnings, variables, measurements, .. } = self.statement;
        let is_own = |value: Id| {
            let is_own = |kind, k: usize| kind == VARIABLE && variables[k].purpose != Purpose::Stated;
            self.graph.at(value).any_input(|kind, k| [STATE, START, TIME].contains(&kind) || is_own(kind, k))
        };
        let at_end = common.constraints.iter().filter(|rule| rule.place == Place::End).map(|rule| rule.value);
        let has_target = common.settings.keys().any(|(_, key)| *key == Key::Final);
        let conflict = if measurements.is_empty() {
            "a model that has no samples"
        } else if !controls.is_empty() || !common.soft.is_empty() {
            "controls or soft rules; give a measured input under `inputs`"
        } else if beginnings.iter().any(|beginning| beginning.is_algebraic || beginning.is_periodic) {
            "algebraic unknowns or periodic states"
        } else if has_target || !common.integrals.is_empty() || at_end.chain(common.terminal).any(is_own) {
            "`final`, an integral, or a terminal cost or constraint on anything but the shared variables"
        } else if common.constraints.iter().any(|rule| rule.equality && rule.place != Place::End) {
            "an equality along the path"
        } else if self.grid.adaptive {
            "`adaptive`"
        } else {
            return Ok(());
        };
        refusal("several experiments", conflict, &["fit"])
    }
}
