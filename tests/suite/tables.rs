//! Tables as run-time data of a compiled problem.

use extragrad::control::{Grid, Horizon, Interpolation, Model, Problem, Scheme, Solution, Table};

use super::*;

const OLD: [&[f64]; 2] = [&[0.0, 1.0], &[1.0, 2.0]];
const NEW: [&[f64]; 2] = [&[0.0, 0.25, 0.5, 1.5, 2.0], &[0.5, -1.0, 0.25, 1.0, 3.0]];

/// The table drives each of `size` coupled states, and is read at the final time too.
fn model([at, values]: [&[f64]; 2], interpolation: Interpolation, size: usize) -> Model {
    let model = Model::new();
    let table = Table::new("load", at, values, interpolation).unwrap();
    let (load, last) = (table.at(&[model.time()]), table.at(&[model.final_time()]));
    let gain = table.at(&[model.parameter("p", 0.3)]);
    let states = Vec::from_iter((0..size).map(|k| model.state(&format!("x{k}"), 1.0)));
    let u = model.control("u");
    for (k, &x) in states.iter().enumerate() {
        let coupled = |sum, (j, &other)| sum + gain * other * (0.1 * ((3 * j + k) as f64).cos());
        model.rate(x, states.iter().enumerate().fold(u + load - x, coupled));
    }
    model.running_cost((states[0] - load).powf(2.0) + u * u).terminal_cost(last * states[0]);
    model
}

fn solved(problem: &mut Problem) -> Solution {
    let solution = problem.solve(&Default::default()).unwrap();
    assert_eq!(solution.run.status, Status::Converged, "{}", solution.run.message);
    solution
}

#[track_caller]
fn assert_same(found: &Solution, expected: &Solution) {
    assert_near(found.objective, expected.objective, 1e-9);
    assert_near(found.replay.unwrap().objective, expected.replay.unwrap().objective, 1e-9);
    assert_eq!(found.run.warnings, expected.run.warnings);
}

#[test]
fn a_replaced_table_gives_what_a_fresh_compile_does_and_touches_no_other_problem() {
    let mut adaptive = Grid::new(20, Scheme::Rk4);
    adaptive.adaptive = true;
    let (explicit, implicit) = (Grid::new(40, Scheme::Rk4), Grid::new(40, Scheme::Radau));
    for (interpolation, size, grid) in [
        (Interpolation::Linear, 1, explicit),
        (Interpolation::Previous, 2, adaptive),
        (Interpolation::Cubic, 20, explicit),
        (Interpolation::Monotone, 20, implicit),
    ] {
        let compile = |model: &Model| model.compile(Horizon::fixed(2.0), grid).unwrap();
        let original = model(OLD, interpolation, size);
        let (mut problem, mut other) = (compile(&original), compile(&original));
        let before = solved(&mut problem);
        problem.set_table("load", NEW[0], NEW[1]).unwrap();
        let after = solved(&mut problem);
        assert!((after.objective - before.objective).abs() > 0.1);
        assert_same(&after, &solved(&mut compile(&model(NEW, interpolation, size))));
        assert_same(&solved(&mut other), &before);
        assert_same(&solved(&mut compile(&original)), &before);
    }
}

#[test]
fn a_table_that_cannot_be_replaced_is_refused_by_name() {
    let spec = control_spec(
        "horizon = 1
         tables.free = { at = [0, 1], values = [1, 2] }
         tables.kinked = { at = [0, 1], values = [1, 2] }
         tables.constant = { at = [0, 1], values = [1, 2] }
         tables.plane = { at = [[0, 1], [0, 1]], values = [[1, 2], [3, 4]] }
         states.x = { initial = 0, rate = 'u + free(t) + kinked(x) + constant(0.5) + constant(t) + plane(t, t)' }
         controls.u = {}
         minimize.running = 'u^2'",
    );
    let mut job = spec.build().unwrap();
    let problem = job.control().unwrap();
    let mut refusal = |name, at: &[f64], values: &[f64]| problem.set_table(name, at, values).unwrap_err().to_string();
    for (name, words) in
        [("kinked", "built into"), ("constant", "built into"), ("plane", "two inputs"), ("fre", "no table")]
    {
        let message = refusal(name, NEW[0], NEW[1]);
        assert!(message.contains(words) && message.contains(&format!("`{name}`")), "{message}");
    }
    assert!(refusal("free", &[1.0, 0.0], &[1.0, 2.0]).contains("must rise"));
    assert!(refusal("free", &[0.0, 1.0], &[1.0, f64::NAN]).contains("not finite"));
    assert!(refusal("free", &[0.0, 1.0], &[1.0]).contains("has 1"));
    problem.set_table("free", NEW[0], NEW[1]).unwrap();
}
