//! Why a solve failed, in the model's own terms.

use std::fmt;

use super::discrete::Discrete;
use super::layout::{CONTROLS, PATH, TERMINAL};
use super::solution::Column;
use super::statement::{Constraint, Place};
use crate::error::{brief, significant};
use crate::expr::Expr;
use crate::linalg::all_finite;

/// Where one constraint is violated most.
pub(super) struct Breach {
    name: String,
    time: f64,
    /// In the constraint's units, and relative to its scale.
    pub amount: f64,
    pub share: f64,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, amount, time) = (&self.name, significant(self.amount, 4), brief(self.time));
        write!(f, "no point found meets the constraints: the nearest misses `{name}` by {amount} at t = {time}; ")?;
        write!(f, "relax that constraint, widen the controls' bounds, change the horizon, or try another guess")
    }
}

impl Discrete {
    pub fn breaches(&self, x: &[f64], value: &[f64]) -> Vec<Breach> {
        let (final_time, steps) = (self.final_time(x), self.scales.steps);
        let columns = [PATH, TERMINAL].into_iter().flat_map(|part| self.columns(part, final_time));
        let rows = columns.zip(&self.statement.constraints).zip(&self.scales.constraints);
        let breach = |((column, constraint), scale): ((Column<'_>, &Constraint), &f64)| {
            let shares = column.indices.map(|index| constraint.violation(-value[index])).enumerate();
            let (k, share) = shares.fold((0, 0.0), |worst, next| if next.1 > worst.1 { next } else { worst });
            let (node, share) = match constraint.place {
                Place::Step => (k as f64, share),
                Place::Node => (k as f64 + 1.0, share),
                Place::End => (steps, share / steps),
            };
            Breach { name: constraint.name.clone(), time: node / steps * final_time, amount: share * scale, share }
        };
        rows.map(breach).collect()
    }

    /// Simulates the controls of `x` up to the first expression that is not finite, and describes that.
    pub fn explain_failure(&mut self, x: &[f64]) -> Option<String> {
        let mut x = x.to_vec();
        self.roll_out(&mut x);
        let (Self { graph, statement, layout, scales, .. }, final_time) = (&*self, self.final_time(&x));
        let (n, m, h) = (layout.states, layout.controls, final_time / scales.steps);
        let state_at =
            |k: usize| -> Vec<f64> { x[k * n..][..n].iter().zip(&scales.states).map(|(x, scale)| x * scale).collect() };
        let sound = (0..=layout.steps).take_while(|&k| all_finite(&x[k * n..][..n])).count();

        let names =
            statement.states.iter().chain(&statement.controls).map(|variable| variable.name.as_str()).chain(["t", "T"]);
        let symbols: Vec<(&str, Expr)> = names.zip(statement.symbols(graph)).collect();
        let rates = statement
            .states
            .iter()
            .map(|state| format!("the rate of `{}`", state.name))
            .chain(["the running cost".into()]);
        let rates: Vec<(String, Expr)> = rates.zip(statement.rates(graph)).collect();
        let rows = statement.constraints.iter().map(|constraint| (format!("`{}`", constraint.name), constraint.place));
        let conditions: Vec<_> =
            rows.chain([("the terminal cost".into(), Place::End)]).zip(statement.conditions(graph)).collect();

        let inspect = |what: &str, value: Expr<'_>, state: &[f64], k: usize, time: f64| {
            let controls = x[layout.range(CONTROLS)][k.min(layout.steps - 1) * m..][..m].iter().zip(&scales.controls);
            let values = state.iter().copied().chain(controls.map(|(u, scale)| u * scale)).chain([time, final_time]);
            let mut known: Vec<_> =
                symbols.iter().zip(values).map(|(&(name, symbol), value)| (name, symbol, value)).collect();
            known.extend(
                statement
                    .parameters
                    .iter()
                    .enumerate()
                    .map(|(k, (name, value))| (name.as_str(), graph.uniform(k), *value)),
            );
            let cause = graph.at(value.id).explain_failure(&known)?;
            let remedy = "change the initial state or the guess, or add bounds that keep the model inside its domain";
            Some(format!("{what} is not finite at t = {}: {cause}; {remedy}", brief(time)))
        };
        // Inspecting is slow, so it samples the nodes, and always takes the last sound one.
        for k in (0..sound).step_by(sound / 2000 + 1).chain(sound.checked_sub(1)) {
            let applies = |place: Place| [k > 0, k < layout.steps, k == layout.steps][place as usize];
            let due =
                conditions.iter().filter(|((_, place), _)| applies(*place)).map(|((what, _), value)| (what, *value));
            let mut all = rates.iter().map(|(what, value)| (what, *value)).filter(|_| k < layout.steps).chain(due);
            if let Some(message) = all.find_map(|(what, value)| inspect(what, value, &state_at(k), k, k as f64 * h)) {
                return Some(message);
            }
        }
        // Every node is sound, so the fault lies inside a step, where the scheme takes further slopes.
        let k = sound.checked_sub(1).filter(|&k| k < layout.steps)?;
        let (start, before) = (state_at(k), state_at(k.saturating_sub(1)));
        let inside = [0.5, 1.0, 2.0].into_iter().find_map(|along: f64| {
            let state: Vec<f64> = start.iter().zip(&before).map(|(x, before)| x + along * (x - before)).collect();
            rates.iter().find_map(|(what, value)| inspect(what, *value, &state, k, (k as f64 + along.min(1.0)) * h))
        });
        let lost = (0..n).find(|i| !x[sound * n + i].is_finite())?;
        let (name, time, value) = (&statement.states[lost].name, brief(k as f64 * h), brief(start[lost]));
        inside.or(Some(format!("`{name}` is not finite after the step from t = {time}, where it is {value}; use more steps, or another guess")))
    }
}
