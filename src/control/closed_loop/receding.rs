//! A statement whose horizon moves on. Its clock and its last controls become parameters, and its first state is given.

use std::time::Instant;

use crate::control::lower::MAX_UNROLLED;
use crate::control::model::{FINAL, Grid, Key, NOW, Purpose, Statement, TIME};
use crate::control::problem::Problem;
use crate::control::solution::Solution;
use crate::engine::Settings;
use crate::error::{Error, Result};
use crate::expr::Graph;

/// Where the added parameters lie among all of them.
#[derive(Clone, Copy)]
pub(super) struct Places {
    /// The time of the present sample. It is the first that is added.
    pub clock: usize,
    /// One once a control has been applied, and zero before.
    pub has_applied: usize,
    /// The value of the first control before this sample. Those of the others follow.
    pub previous: usize,
}

pub(super) fn check_pairings(statement: &Statement, grid: Grid) -> Result<()> {
    let (conflict, keys): (_, &[&str]) = if !statement.measurements.is_empty() {
        ("a fit", &["fit"])
    } else if !statement.events.is_empty() {
        ("events", &["events"])
    } else if grid.adaptive || grid.accuracy.is_some() {
        ("`adaptive` or `accuracy`, since a step is the time between two samples", &["grid"])
    } else if statement.controls.is_empty() {
        ("a model that has no controls", &["states"])
    } else {
        return Ok(());
    };
    Err(Error::invalid(format!("a controller or a loop cannot be combined with {conflict}")).at(keys).on_key())
}

/// The answer to the problem as it was stated, if that has to settle the scheme or a first value.
pub(super) fn first_answer(graph: &Graph, statement: &Statement, grid: Grid) -> Result<Option<Solution>> {
    let initial = |quantity| statement.setting(graph, 0, quantity, Key::Initial).map(|value| statement.present(value));
    let mut states = statement.states.iter().zip(&statement.beginnings);
    let is_open = states.any(|(state, beginning)| beginning.freedom.is_some() || initial(state) == Some(None))
        || statement.controls.iter().any(|u| u.purpose == Purpose::LinearHold && initial(u).flatten().is_none());
    if !is_open && !grid.is_default() {
        return Ok(None);
    }
    let mut problem = Problem::new(graph.with_own_tables(), statement.clone(), grid, MAX_UNROLLED, Instant::now())?;
    problem.solve(&Settings::default()).map(Some)
}

/// A first value that the statement leaves open is that of the `first` answer.
pub(super) fn recede(graph: &Graph, statement: &mut Statement, first: Option<&Solution>) -> Places {
    let known = |name: &str| {
        let values = first.and_then(|first| first.states.get(name).or(first.controls.get(name)));
        values.map(|values| values[0]).filter(|value| value.is_finite())
    };
    let present = |statement: &Statement, quantity, key| statement.present(statement.setting(graph, 0, quantity, key)?);
    let stated = statement.clone();
    for (state, beginning) in stated.states.iter().zip(&mut statement.beginnings) {
        if beginning.freedom.take().is_some() || stated.setting(graph, 0, state, Key::Initial).is_some() {
            beginning.value = present(&stated, state, Key::Initial).or_else(|| known(&state.name)).unwrap_or(0.0);
        }
    }
    for part in statement.all_parts().take(2) {
        part.settings.retain(|(_, key), _| *key != Key::Initial);
    }

    let clock = statement.parameters.len();
    let shift = statement.add_parameter(graph, "the time of the sample", 0.0);
    let times = [NOW, FINAL].map(|time| (graph.input(TIME, time), graph.input(TIME, time) + shift));
    statement.substitute(graph, &times);
    let has_applied = statement.add_parameter(graph, "the mark of a later sample", 0.0);
    for control in &stated.controls {
        let has_initial = stated.setting(graph, 0, control, Key::Initial).is_some();
        let (min, max) = stated.constant_bounds(graph, 0, control);
        let guess = || present(&stated, control, Key::Guess).unwrap_or(0.0).clamp(min, max);
        let value = present(&stated, control, Key::Initial).or_else(|| known(&control.name)).unwrap_or_else(guess);
        let previous = statement.add_parameter(graph, &format!("the last {}", control.name), value);
        statement.common.settings.insert((control.symbol, Key::Initial), previous.id);
        if !has_initial && control.purpose == Purpose::Stated {
            statement.common.settings.insert((control.symbol, Key::HasInitial), has_applied.id);
        }
    }
    Places { clock, has_applied: clock + 1, previous: clock + 2 }
}
