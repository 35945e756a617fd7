use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::discrete::Discrete;
use super::layout::{CONTROLS, HORIZON, PATH};
use super::reduced::Reduced;
use super::*;
use crate::engine::{Problem as _, Saddle};

/// Nonlinear and time-varying, with every kind of constraint if it is `constrained`, and scales that are not one.
fn model(scheme: Scheme, constrained: bool) -> Discrete {
    let model = Model::new();
    let (x, y, u, v) = (model.state("x", 0.3), model.state("y", -0.2), model.control("u"), model.control("v"));
    let (t, end) = (model.time(), model.final_time());
    model
        .rate(x, y * u + (t * x).sin())
        .rate(y, v - x * y / end)
        .running_cost(u * u * x + v * t)
        .terminal_cost(x * y * end);
    if constrained {
        model
            .path_inequality("node", x * y * t)
            .path_inequality("step", u * x - v * end)
            .terminal_equality("end", x * x * end - y);
        model.bounds(y, -3.0, 3.0).target(y, 1.0);
    }
    let horizon = if constrained { Horizon::free(0.1, 5.0, 1.0) } else { Horizon::fixed(1.5) };
    let mut discrete = model.compile(horizon, Grid::new(6, scheme)).unwrap().discrete;
    (discrete.scales.states, discrete.scales.controls) = (vec![2.0, 0.5], vec![4.0, 0.25]);
    (discrete.scales.horizon, discrete.scales.objective) = (1.5, 8.0);
    discrete.prepare();
    discrete
}

fn random(seed: u64, size: usize) -> Vec<f64> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    (0..size).map(|_| rng.random_range(0.2..0.6)).collect()
}

fn moved(x: &[f64], direction: &[f64], length: f64) -> Vec<f64> {
    x.iter().zip(direction).map(|(x, direction)| x + length * direction).collect()
}

#[test]
fn the_reduced_operator_is_the_gradient_over_the_step() {
    for scheme in [Scheme::Euler, Scheme::Rk4] {
        let mut discrete = model(scheme, false);
        let (size, controls) = (discrete.layout.size(), random(1, discrete.layout.range(CONTROLS).len()));
        let mut problem = Saddle::new(Reduced::new(&mut discrete, vec![0.0; size]), &mut []);
        let (mut value, mut scratch) = (controls.clone(), controls.clone());
        problem.operator(&controls, &mut value);
        for (k, value) in value.iter().enumerate() {
            let unit: Vec<f64> = (0..controls.len()).map(|j| f64::from(j == k)).collect();
            let [above, below] = [1e-6, -1e-6].map(|length| {
                problem.operator(&moved(&controls, &unit, length), &mut scratch);
                problem.certify(&[], &[]).objective.unwrap()
            });
            assert!(((above - below) / 2e-6 / (1.5 / 6.0) - value).abs() < 1e-8, "{scheme:?}, control {k}");
        }
    }
}

#[test]
fn the_riccati_sweep_solves_the_newton_system() {
    for scheme in [Scheme::Euler, Scheme::Rk4] {
        let mut discrete = model(scheme, true);
        let (layout, shift) = (discrete.layout, 50.0);
        let [x, mut diagonal, rhs] = [1, 2, 3].map(|seed| random(seed, layout.size()));
        diagonal[..layout.range(CONTROLS).start].fill(0.0);
        diagonal[layout.range(HORIZON).end..layout.range(PATH).start].fill(0.0);
        discrete.riccati.linearise(&layout, &x);
        assert!(discrete.riccati.factor(&layout, &diagonal, shift));
        let mut step = rhs.clone();
        discrete.riccati.solve(&layout, &mut step);

        let [above, below] = [1e-6, -1e-6].map(|length| {
            let mut value = x.clone();
            discrete.evaluate(&moved(&x, &step, length), &mut value);
            value
        });
        for k in layout.states..layout.size() {
            let stages = if layout.range(HORIZON).contains(&k) {
                layout.steps
            } else {
                usize::from(k < layout.range(HORIZON).end)
            };
            let product = (above[k] - below[k]) / 2e-6 + (diagonal[k] + stages as f64 * shift) * step[k];
            assert!((product - rhs[k]).abs() < 1e-6, "{scheme:?}, row {k}: {product} is not {}", rhs[k]);
        }
    }
}
