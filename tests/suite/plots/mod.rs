//! What the figures, tables and summaries of control problems show. Most tests solve a small problem and then put
//! series of their own into the result, so that the right picture is known.

mod heat_maps;
mod many;
mod pictures;
mod series;

use extragrad::control::{Series, Solution};
use extragrad::spec::{Answer, Outcome};

use crate::{Desk, control_spec};

const SMALL: &str = "horizon = 1
    states.x = { initial = 1, rate = 'u' }
    controls.u = {}
    minimize.running = 'x^2 + u^2'
    grid.steps = 4";

fn solved(text: &str) -> Outcome {
    control_spec(text).build().unwrap().solve().unwrap()
}

/// The files of a problem's result, after a change to it.
fn saved(text: &str, change: impl FnOnce(&mut Solution)) -> Desk {
    let (mut outcome, desk) = (solved(text), Desk::new());
    let Answer::Control(solution) = &mut outcome.answer else { panic!("not a control problem") };
    change(solution);
    outcome.save(desk.path("")).unwrap();
    desk.write("summary.txt", outcome.to_string());
    desk
}

/// Through TOML, which unlike JSON has numbers that are not finite.
fn series(rows: impl IntoIterator<Item = (String, Vec<f64>)>) -> Series {
    let table: toml::Table = rows.into_iter().map(|(name, values)| (name, values.into())).collect();
    toml::Value::Table(table).try_into().unwrap()
}

/// `name[1]` to `name[size]`, each with `value(index, time)` at these times.
fn vector(name: &str, size: usize, times: &[f64], value: impl Fn(usize, f64) -> f64) -> Series {
    series((1..=size).map(|i| (format!("{name}[{i}]"), times.iter().map(|&time| value(i, time)).collect())))
}

fn even_nodes(steps: usize) -> Vec<f64> {
    (0..=steps).map(|k| k as f64 / steps as f64).collect()
}
