//! The papers' examples. Each function runs one trial, and returns the figure that its table prints.

use std::f64::consts::{E, PI};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use nalgebra::{DMatrix, DVector};
use rand::Rng;

use super::trial::Trial;
use crate::control::{Grid, Horizon, Model, Scheme};
use crate::expr::Formula;
use crate::linalg::norm;
use crate::recovery::{self, Formulation, Synthetic};
use crate::vi::{Operator, Problem, Set};
use crate::{Result, Run, Settings, Stop};

struct Node {
    t: f64,
    /// The square root of its weight.
    root: f64,
}

/// L²[0, 1] on 200 Gauss nodes in u, with t = u⁶ so that log t is integrated well. A function is stored as its values
/// times the roots of the weights, which makes the plain norm the true one.
static NODES: LazyLock<Vec<Node>> = LazyLock::new(|| {
    // By Golub and Welsch, from the eigenvectors of the recurrence of Legendre's polynomials.
    let coupling =
        |i: usize, j: usize| if i.abs_diff(j) == 1 { (4.0 - (i.max(j) as f64).powi(-2)).sqrt().recip() } else { 0.0 };
    let rule = DMatrix::from_fn(200, 200, coupling).symmetric_eigen();
    let node = |(x, first): (&f64, &f64)| {
        let u = x.midpoint(1.0);
        Node { t: u.powi(6), root: first.abs() * (6.0 * u.powi(5)).sqrt() }
    };
    rule.eigenvalues.iter().zip(rule.eigenvectors.row(0).iter()).map(node).collect()
});

fn sampled(function: &str) -> Result<Vec<f64>> {
    let formula = Formula::parse(function, "t", &Default::default())?;
    Ok(NODES.iter().map(|&Node { t, root }| root * formula.at(t)).collect())
}

fn scaling(size: usize, mut factor: impl FnMut(&[f64]) -> f64 + Send + 'static) -> Operator {
    Operator::function(size, move |x, out| {
        let factor = factor(x);
        for (out, x) in out.iter_mut().zip(x) {
            *out = factor * x;
        }
    })
}

fn cube(size: usize, min: f64, max: f64) -> Result<Set> {
    Set::bounds(&DVector::repeat(size, min), &DVector::repeat(size, max))
}

fn last_movement(run: &Run) -> f64 {
    run.history.last().and_then(|last| last.movement).unwrap_or(f64::NAN)
}

/// ‖x‖ at the last iterate, which is its distance from the solution in every example that uses it.
fn last_norm(mut problem: Problem, settings: &Settings) -> Result<f64> {
    Ok(problem.solve(settings)?.iterate.norm())
}

pub(super) fn plane(trial: &mut Trial<'_>) -> Result<f64> {
    let operator =
        Operator::function(2, |v, out| out.copy_from_slice(&[v[0] + v[1] + v[0].sin(), -v[0] + v[1] + v[1].sin()]));
    let map = Operator::function(2, |v, out| out.copy_from_slice(&[0.5 * v[0], v[1]]));
    let start = trial.uniform(2, 0.0, trial.size() as f64);
    let problem = Problem::new(operator, cube(2, -1.0, 1.0)?)?.with_fixed_point(map)?;
    last_norm(problem, &trial.settings("", start, 200)?)
}

/// As printed, its two integrals cancel and leave rounding. 1 − cos x = 2 sin²(x/2) does not.
fn integral_operator() -> Operator {
    let profile: Vec<f64> = NODES.iter().map(|&Node { t, root }| root * t * t.exp()).collect();
    Operator::function(NODES.len(), move |x, out| {
        let terms = x
            .iter()
            .zip(&*NODES)
            .zip(&profile)
            .map(|((x, Node { root, .. }), profile)| profile * root * 2.0 * (0.5 * x / root).sin().powi(2));
        let weight = terms.sum::<f64>() * 2.0 / (E * (E * E - 1.0).sqrt());
        for ((out, x), profile) in out.iter_mut().zip(x).zip(&profile) {
            *out = x + weight * profile;
        }
    })
}

pub(super) fn integral_with_map(trial: &mut Trial<'_>) -> Result<f64> {
    let map = Operator::function(NODES.len(), |x, out| {
        let mean: f64 = x.iter().zip(&*NODES).map(|(x, node)| x * node.root).sum();
        for (out, Node { t, root }) in out.iter_mut().zip(&*NODES) {
            *out = mean * t * root;
        }
    });
    let scale = trial.column_scale();
    let start = sampled(if scale.is_empty() { trial.column } else { "t^2" })?;
    let problem = Problem::new(integral_operator(), trial.unit_ball(NODES.len())?)?.with_fixed_point(map)?;
    last_norm(problem, &trial.settings(&scale, start, 50)?)
}

pub(super) fn integral(trial: &mut Trial<'_>) -> Result<f64> {
    let problem = Problem::new(integral_operator(), trial.unit_ball(NODES.len())?)?;
    last_norm(problem, &trial.settings("", sampled(trial.column)?, 20)?)
}

pub(super) fn radial(trial: &mut Trial<'_>) -> Result<f64> {
    let problem = Problem::new(scaling(NODES.len(), |x| 1.5 - norm(x)), trial.unit_ball(NODES.len())?)?;
    last_norm(problem, &trial.settings(tcy_mix(trial), sampled(trial.column)?, 50)?)
}

fn tcy_mix(trial: &Trial<'_>) -> &'static str {
    if trial.method == "tcy-3.3" { "mix 0.5*n/(n+1)" } else { "" }
}

/// Iterations until `stop` is within `tolerance`, from controls drawn between `lowest` and 1.
fn control(trial: &mut Trial<'_>, more: &str, lowest: f64, stop: Stop, tolerance: f64) -> Result<f64> {
    let model = Model::new();
    let (position, speed) = if trial.column == "rocket" { (6.0, 1.0) } else { (0.0, 0.0) };
    let x = model.state("x", position);
    let v = model.state("v", speed);
    let u = model.control("u");
    let (horizon, acceleration, cost) = match trial.column {
        "oscillator" => (3.0 * PI, u - x, v),
        "rocket" => (5.0, u, (x * x + v * v) / 2.0),
        _ => (2.0, u, v * v - x),
    };
    model.rate(x, v).rate(v, acceleration).bounds(u, -1.0, 1.0).terminal_cost(cost);
    let mut problem = model.compile(Horizon::fixed(horizon), Grid::new(100, Scheme::Euler))?;
    problem.set_verification(false);
    let start = trial.uniform(100, lowest, 1.0);
    let settings = Settings { stop, tolerance, ..trial.settings(more, start, 20_000)? };
    Ok(problem.solve(&settings)?.run.iterations as f64)
}

pub(super) fn xtl_control(trial: &mut Trial<'_>) -> Result<f64> {
    let more = format!("anchor 1e-4/(n+1), contraction 0.1, step_growth 1/(n+1)^2, {}", trial.column_scale());
    control(trial, &more, 0.0, Stop::Predictor, 1e-4)
}

pub(super) fn tq_control(trial: &mut Trial<'_>) -> Result<f64> {
    let more = if ["tq-3.3", "tq-3.4"].contains(&trial.method) { "predictor_scale 1" } else { "" };
    control(trial, more, -1.0, Stop::Step, 1e-3)
}

pub(super) fn tcy_control(trial: &mut Trial<'_>) -> Result<f64> {
    let more = if trial.method == "tcy-3.3" { "mix 0.5*(1 - 1e-4/(n+1))" } else { "" };
    control(trial, more, -1.0, Stop::Step, 1e-4)
}

pub(super) fn spikes(trial: &mut Trial<'_>) -> Result<f64> {
    let model = recovery::Model::new(Formulation::Radius(trial.size() as f64));
    let mut problem = Synthetic::new((512, 1024), trial.size(), 1e-3, trial.rng.random())?.into_problem(model)?;
    Ok(problem.solve(&trial.settings("step 0.1", vec![0.0; 1024], 1000)?)?.mse.unwrap_or(f64::NAN))
}

pub(super) fn linear(trial: &mut Trial<'_>) -> Result<f64> {
    let size = trial.size();
    let operator = Operator::affine(trial.monotone_matrix(size), &DVector::zeros(size))?;
    let start = trial.uniform(size, 0.0, 5.0);
    last_norm(Problem::new(operator, cube(size, -2.0, 5.0)?)?, &trial.settings("", start, 200)?)
}

pub(super) fn sequences(trial: &mut Trial<'_>) -> Result<f64> {
    let size = trial.size();
    let start = trial.uniform(size, 0.0, 1.0);
    let reach = DVector::from_fn(size, |i, _| 1.0 / (i + 1) as f64);
    let operator = scaling(size, |x| {
        let length = norm(x);
        length + 1.0 / (length + 0.5)
    });
    let settings = Settings { stop: Stop::Predictor, ..trial.settings("", start, 200)? };
    let mut problem = Problem::new(operator, Set::bounds(&-&reach, &reach)?)?;
    Ok(last_movement(&problem.solve(&settings)?.run))
}

pub(super) fn market(trial: &mut Trial<'_>) -> Result<f64> {
    // The first table varies two parameters by row, at one size, and has a method in each column.
    let (size, varied) = if trial.column.starts_with("tcy") {
        trial.method = trial.column;
        (50, trial.row.replace("k =", "corrector_scale").replace("ξ =", "step_growth"))
    } else {
        (trial.size(), String::new())
    };
    let q = trial.symmetric_matrix(size, 0.0, 4.0);
    let s = trial.symmetric_matrix(size, -4.0, 0.0);
    let offset = trial.uniform(size, 0.0, 1.0);
    let start = trial.uniform(size, 0.0, 1.0);
    let previous = trial.uniform(size, 0.0, 1.0);
    let more = format!("{}, {varied}", tcy_mix(trial));
    let settings = Settings { stop: Stop::Step, previous: Some(previous), ..trial.settings(&more, start, 50)? };
    let mut problem = Problem::equilibrium(&(&q - s), &q, &offset.into(), cube(size, -5.0, 5.0)?)?;
    Ok(last_movement(&problem.solve(&settings)?.run).powi(2))
}

/// Each method has its own map, and cpy's changes with the iteration.
fn uam(trial: &Trial<'_>, problem: Problem, lipschitz: f64, start: Vec<f64>, previous: Vec<f64>) -> Result<f64> {
    let done = Arc::new(AtomicUsize::new(0));
    let seen = Arc::clone(&done);
    let size = start.len();
    let (more, map) = match trial.method {
        "cdp" => (format!("step {}, inertia 1/(n+3)^2", 0.8 / lipschitz), scaling(size, |_| 0.5)),
        "cwc" => ("anchor 1/(n+1), mix 0.09, relaxation n/(2*n+1)".into(), scaling(size, |_| -1.5)),
        "uam-3.1" => (String::new(), scaling(size, |_| -1.5)),
        _ => (
            "step 0.5, backtrack 0.5, safety 0.5, inertia 1/(n+3), mix 0.5, memory 1/3".into(),
            scaling(size, move |_| -2.0 / (seen.load(Ordering::Relaxed) % 5 + 1) as f64),
        ),
    };
    let mut settings =
        Settings { stop: Stop::Step, tolerance: 1e-2, previous: Some(previous), ..trial.settings(&more, start, 1000)? };
    settings.observer = Some(Arc::new(move |progress| done.store(progress.iteration, Ordering::Relaxed)));
    Ok(problem.with_fixed_point(map)?.solve(&settings)?.run.iterations as f64)
}

pub(super) fn uam_linear(trial: &mut Trial<'_>) -> Result<f64> {
    let size = trial.size();
    let matrix = trial.monotone_matrix(size);
    let start = trial.uniform(size, 0.0, 1.0);
    let lipschitz = matrix.singular_values().max();
    let problem = Problem::new(Operator::affine(matrix, &DVector::zeros(size))?, cube(size, -2.0, 5.0)?)?;
    uam(trial, problem, lipschitz, start.clone(), start)
}

/// The paper does not say what the set is. This takes the unit ball.
pub(super) fn uam_positive_part(trial: &mut Trial<'_>) -> Result<f64> {
    let (previous, start) = match trial.column {
        "I" => ("(2*t^3 + 1)/3", "3*t^5 + t^2 + 1"),
        "II" => ("exp(-t)", "cos(2*t)"),
        "III" => ("t^3 + t + 5", "exp(-2*t)"),
        _ => ("2*t^5 + t^2 + 3", "2*t^3 - t^2 + 3"),
    };
    let operator = Operator::function(NODES.len(), |x, out| {
        for (out, x) in out.iter_mut().zip(x) {
            *out = x.max(0.0);
        }
    });
    uam(trial, Problem::new(operator, trial.unit_ball(NODES.len())?)?, 1.0, sampled(start)?, sampled(previous)?)
}
