//! The test that the algebraic equations determine their unknowns, which is what index 1 means.

use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::plain::Plain;
use super::staged::{Role, Unknown};
use crate::control::model::{CONTROL, RATE, STATE, Statement, TIME, VARIABLE, key_of};
use crate::error::{Error, Result};
use crate::expr::{Buffer, Expr, Graph, Kernel, Output};
use crate::linalg::{all_finite, dependent_column};

/// The equations are refused only if they are singular at each of this many points near the start.
const POINTS: usize = 6;
const ENTRIES: usize = RATE + 1;

pub fn check_index(graph: &Graph, statement: &Statement, plain: &Plain, uniforms: &[f64]) -> Result<()> {
    let algebraic: Vec<usize> = (0..plain.states.len()).filter(|&i| plain.states[i].role == Role::Algebraic).collect();
    if algebraic.is_empty() {
        return Ok(());
    }
    let unknowns: Vec<Expr> = algebraic.iter().map(|&i| graph.input(STATE, i)).collect();
    for (k, phase) in plain.phases.iter().enumerate() {
        let residuals: Vec<Expr> = algebraic.iter().map(|&i| graph.at(phase.rates[i])).collect();
        let entries = graph.sparse_derivatives(&residuals, &unknowns)?;
        let mut kernel = Kernel::interpreted(&Output::list(ENTRIES, 0, &entries.values));
        kernel.prepare(uniforms);
        let mut generator = ChaCha8Rng::seed_from_u64(0);
        let matrices = (0..POINTS).filter_map(|_| {
            let values = near_the_start(&mut kernel, entries.values.len(), statement, plain, &mut generator);
            let mut matrix = DMatrix::zeros(algebraic.len(), algebraic.len());
            for (&(i, j), &value) in entries.places.iter().zip(&values) {
                matrix[(i as usize, j as usize)] = value;
            }
            all_finite(&values).then_some(matrix)
        });
        let dependent_in_all: Option<Vec<usize>> = matrices.map(dependent_column).collect();
        if let Some([column, ..]) = dependent_in_all.as_deref() {
            let name = &plain.states[algebraic[*column]].name;
            let fault = format!(
                "the algebraic equations do not determine `{name}`{}, so the model has an index above 1",
                statement.in_phase(k)
            );
            let help =
                "differentiate an equation in time, by hand, until the unknown appears in it, and state that instead";
            return Err(Error::invalid(fault).help(help).at(&["algebraic", key_of(name), "equation"]));
        }
    }
    Ok(())
}

/// The `count` outputs of a kernel at a random point.
fn near_the_start(
    kernel: &mut Kernel,
    count: usize,
    statement: &Statement,
    plain: &Plain,
    generator: &mut ChaCha8Rng,
) -> Vec<f64> {
    let mut near = |value: f64, Unknown { min, max, .. }: &Unknown| {
        let value = value.clamp(*min, *max);
        let room = if value == 0.0 { 1.0 } else { value.abs() }.min(max - min);
        value + 0.3 * room * if value < *max { generator.random::<f64>() } else { -generator.random::<f64>() }
    };
    let start = |i: usize| statement.beginnings.get(i).map_or(0.0, |beginning| beginning.value);
    let states: Vec<f64> = plain.states.iter().enumerate().map(|(i, state)| near(start(i), state)).collect();
    let [controls, variables] = [&plain.controls, &plain.variables]
        .map(|unknowns| Vec::from_iter(unknowns.iter().map(|unknown| near(unknown.guess, unknown))));
    let horizon: f64 = plain.phases.iter().map(|phase| phase.duration.guess).sum();
    let times = [horizon * generator.random::<f64>(), horizon, 0.0];
    let rates = vec![1.0; 2 * controls.len()];
    let mut values = vec![0.0; count];
    let mut buffers = [(); ENTRIES + 1].map(|()| Buffer::read(&[], 0));
    for (kind, numbers) in
        [(STATE, &states[..]), (CONTROL, &controls), (TIME, &times), (VARIABLE, &variables), (RATE, &rates)]
    {
        buffers[kind] = Buffer::read(numbers, 0);
    }
    buffers[ENTRIES] = Buffer::write(&mut values, 0);
    kernel.run_once(&mut buffers);
    values
}
