//! What a statement may not do with its algebraic unknowns.

use super::statement::{Key, START, STATE, Statement};
use super::validation::key_of;
use crate::control::scheme::Scheme;
use crate::error::{Error, Result};
use crate::expr::Graph;

/// The value at time zero follows from the first controls, so nothing can set it or refer to it.
pub(super) fn check_algebraic(statement: &Statement, graph: &Graph, scheme: Scheme) -> Result<()> {
    let states = statement.states.iter().zip(&statement.beginnings);
    let mut algebraic = states.filter(|(_, beginning)| beginning.is_algebraic).peekable();
    if algebraic.peek().is_none() {
        return Ok(());
    }
    if scheme != Scheme::Radau {
        let error = Error::invalid("algebraic unknowns need an implicit scheme");
        return Err(error.help(r#"set scheme = "radau" under [grid]"#).at(&["algebraic"]).on_key());
    }
    for (unknown, beginning) in algebraic {
        let has_start =
            (0..statement.phases.len()).any(|k| statement.setting(graph, k, unknown, Key::Initial).is_some());
        if has_start || beginning.freedom.is_some() || beginning.is_periodic {
            let fault = format!("`{}` is algebraic, so it can be neither given a start nor periodic", unknown.name);
            return Err(Error::invalid(fault).at(&["algebraic", key_of(&unknown.name)]));
        }
    }
    let parts = statement.phases.iter().map(|phase| &phase.own).chain([&statement.common]);
    let mut values = Vec::from_iter(statement.measurements.iter().map(|one| one.value));
    for part in parts {
        values.extend(part.settings.values().chain(&part.terminal).chain(&part.running));
        values.extend(part.constraints.iter().map(|constraint| constraint.value));
        values.extend(part.soft.iter().flat_map(|soft| &soft.excesses).map(|excess| excess.value));
        values.extend(part.integrals.iter().flat_map(|integral| [integral.integrand, integral.bound]));
        values.extend(part.definitions.iter().map(|definition| definition.value));
    }
    if values.into_iter().any(|value| statement.uses_algebraic(graph.at(value), START)) {
        let error = Error::invalid("`initial` applies to a state, and not to an algebraic unknown");
        return Err(error.at(&["algebraic"]).on_key());
    }
    for one in &statement.measurements {
        if one.samples().any(|sample| sample.time == 0.0) && statement.uses_algebraic(graph.at(one.value), STATE) {
            let error =
                Error::invalid(format!("`{}` uses an algebraic unknown, which cannot be fitted at time 0", one.name));
            return Err(error.help("leave that sample out, or make it a gap").at(&["fit", "values", &one.name]));
        }
    }
    Ok(())
}
