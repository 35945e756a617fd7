//! A model in discrete time: its grid, and what it cannot be combined with.

use super::statement::{Key, Purpose, Statement};
use super::validation::key_of;
use super::{Grid, Horizon};
use crate::control::scheme::Scheme;
use crate::error::{Error, Result, brief};
use crate::expr::Graph;

/// How far from a whole number a count of steps may be.
const WHOLE: f64 = 1e-9;

fn refusal(conflict: &str, keys: &[&str]) -> Error {
    Error::invalid(format!("discrete time, with `next`, cannot be combined with {conflict}")).at(keys).on_key()
}

/// If the states have `next`, turns that into their change over a step, and returns the grid that takes such steps.
pub(super) fn settle_time(statement: &mut Statement, graph: &Graph, grid: Grid) -> Result<Grid> {
    if !statement.all_parts().any(|part| part.settings.keys().any(|(_, key)| *key == Key::Next)) {
        return Ok(grid);
    }
    check_pairings(statement, graph, grid)?;
    statement.is_discrete = true;
    for part in statement.all_parts() {
        let mut maps = Vec::from_iter(part.settings.extract_if(|(_, key), _| *key == Key::Next));
        maps.sort_by_key(|((state, _), _)| *state);
        for ((state, _), next) in maps {
            part.settings.insert((state, Key::Rate), (graph.at(next) - graph.at(state)).id);
        }
    }
    let mut steps = grid.steps;
    for phase in statement.phases.iter_mut().filter(|phase| grid.is_default() && phase.steps.is_none()) {
        steps = whole_steps(phase.duration)?;
        phase.steps = phase.name.as_ref().map(|_| steps);
    }
    let samples =
        statement.measurements.iter().flat_map(|one| &one.observations).map(|one| (one.time, "sample", "fit"));
    for (time, noun, key) in samples.chain(statement.events.iter().map(|event| (event.time, "event", "events"))) {
        let mut rest = time;
        for phase in &statement.phases {
            let (duration, length) = (phase.duration.guess, phase.duration.guess / phase.steps.unwrap_or(steps) as f64);
            if (0.0..duration).contains(&rest) && (rest / length - (rest / length).round()).abs() > WHOLE {
                let [time, length] = [time + statement.start_time.unwrap_or(0.0), length].map(brief);
                let fault = format!("the {noun} at {time} lies between two steps, which are {length} apart");
                return Err(Error::invalid(fault).at(&[key, "at"]));
            }
            rest -= duration;
        }
    }
    Ok(Grid::new(steps, Scheme::Euler))
}

fn whole_steps(duration: Horizon) -> Result<usize> {
    let time = duration.guess;
    if (time - time.round()).abs() <= WHOLE && time >= 0.5 {
        return Ok(time.round() as usize);
    }
    let error = Error::invalid(format!("in discrete time, {} is no whole number of steps", brief(time)));
    Err(error.help("give `steps` in [grid]").at(&["horizon"]))
}

fn check_pairings(statement: &Statement, graph: &Graph, grid: Grid) -> Result<()> {
    for (state, beginning) in statement.states.iter().zip(&statement.beginnings) {
        if beginning.is_algebraic {
            return Err(refusal("algebraic unknowns", &["algebraic"]));
        }
        if (0..statement.phases.len()).any(|phase| statement.setting(graph, phase, state, Key::Rate).is_some()) {
            let error =
                Error::invalid(format!("`{}` has a `rate`, but either every state has `next`, or none", state.name));
            return Err(error.at(&["states", key_of(&state.name), "rate"]).on_key());
        }
    }
    if let Some(control) = statement.controls.iter().find(|control| control.purpose == Purpose::LinearHold) {
        Err(refusal("a linear `hold`", &["controls", key_of(&control.name), "hold"]))
    } else if statement.phases.iter().any(|phase| phase.duration.is_free()) {
        Err(refusal("a free horizon or duration", &["horizon"]))
    } else if grid.adaptive || grid.accuracy.is_some() {
        Err(refusal("`adaptive` or `accuracy`, since its steps are exact", &["grid"]))
    } else {
        Ok(())
    }
}
