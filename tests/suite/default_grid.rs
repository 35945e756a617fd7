//! A grid that the user has not named gives way to a better one. A named one stays.

use extragrad::control::{Grid, Horizon, Model, Scheme};

use super::*;

pub fn case(name: &str, changes: &[(&str, &str)]) -> Spec {
    let mut spec = Spec::load(project(&format!("tests/cases/grids/{name}.toml"))).unwrap();
    for (key, value) in changes {
        spec.set(key, value).unwrap();
    }
    spec
}

fn steps(result: &Value) -> usize {
    numbers(&result["time"]).len() - 1
}

/// x = cos ωt, with nothing to gain from the control.
fn oscillator(pace: f64, rest: &str) -> Spec {
    control_spec(&format!(
        "horizon = 1
         states = {{ x = {{ initial = 1, rate = '{pace}*v' }}, v = {{ initial = 0, rate = 'u - {pace}*x' }} }}
         controls.u = {{}}
         minimize.running = 'u^2'
         {rest}"
    ))
}

#[test]
fn an_orbit_keeps_its_energy() {
    let result = solve(&case("transfer-orbit", &[]));
    let [x, y, vx, vy] = ["x", "y", "vx", "vy"].map(|name| numbers(&result["states"][name]));
    let energy = |k: usize| 0.5 * vx[k].hypot(vy[k]).powi(2) - 6.672e-11 * 5.9742e24 / x[k].hypot(y[k]);
    assert_near(energy(x.len() - 1) / energy(0), 1.0, 1e-2);
    assert!(number(&result["replay"]["relative_error"]) < 1e-2);
}

#[test]
fn a_stiff_model_gets_radau_whatever_else_the_grid_asks() {
    for changes in [&[][..], &[("grid.adaptive", "true")], &[("grid.accuracy", "1e-5")]] {
        let result = solve(&case("raw-counts", changes));
        assert_near(number(&result["objective"]) / 2_755_421.09, 1.0, 1e-3);
    }
    let lag =
        "horizon = 1\nstates.x = { initial = 1, rate = '1e4*(u - x)' }\ncontrols.u = {}\nminimize.running = 'u^2'";
    let result = solve(&control_spec(lag));
    assert_warns(&result, "the model is stiff, so the default grid gave way");
    assert_near(number(&result["states"]["x"][100]), 0.0, 1e-8);
}

#[test]
fn steps_are_added_and_the_result_names_them() {
    let result = solve(&oscillator(100.0, ""));
    assert_warns(&result, "default grid gave way");
    assert_near(number(&result["states"]["x"][steps(&result)]), 100_f64.cos(), 2e-2);
    assert_eq!(result["spec"]["grid"]["steps"], steps(&result));
    let again = solve(&Spec::parse(&result["spec"].to_string()).unwrap());
    assert_eq!(again["states"], result["states"]);
}

#[test]
fn a_named_grid_stays() {
    for named in ["grid.steps = 100", "grid.scheme = 'rk4'", &format!("solver.start = {:?}", [0; 100])] {
        let result = solve(&oscillator(100.0, named));
        assert_eq!(steps(&result), 100);
        assert_warns(&result, "use more steps");
    }
}

#[test]
fn a_path_that_obeys_no_equation_is_not_converged() {
    // Every grid that is tried reads the cosine at its peaks alone, so x ends at 1 and not at 0.
    let aliased = "horizon = 1
        states.x = { initial = 0, rate = 'u + cos(25600*pi*t)' }
        controls.u = {}
        minimize.running = 'u^2'";
    assert_eq!(attempt(&control_spec(aliased))["status"], "stalled");
    let used = number(&solve(&oscillator(100.0, "grid.steps = 100"))["iterations"]);
    let result = attempt(&oscillator(100.0, &format!("solver.max_iterations = {used}")));
    assert_eq!(result["status"], "iteration_limit");
    assert!(number(&result["iterations"]) <= used);
}

#[test]
fn later_solves_begin_on_the_better_grid_and_see_new_data() {
    let model = Model::new();
    let (x, v, u) = (model.state("x", 1.0), model.state("v", 0.0), model.control("u"));
    let pace = model.parameter("pace", 100.0);
    model.rate(x, pace * v).rate(v, u - pace * x).running_cost(u * u);
    let mut problem = model.compile(Horizon::fixed(1.0), Grid::default()).unwrap();
    let first = problem.solve(&Default::default()).unwrap();
    problem.set_parameter("pace", 90.0).unwrap();
    problem.set_initial_state(&DVector::from_vec(vec![2.0, 0.0])).unwrap();
    let second = problem.solve(&Default::default()).unwrap();
    assert!(first.time.len() > 101 && second.time.len() == first.time.len());
    assert!(second.run.iterations < first.run.iterations && second.run.warnings[0] == first.run.warnings[0]);
    assert_near(*second.states["x"].last().unwrap(), 2.0 * 90_f64.cos(), 4e-2);
    assert_eq!(problem.unknowns(), 100);

    let mut named = model.compile(Horizon::fixed(1.0), Grid::new(100, Scheme::Rk4)).unwrap();
    assert_eq!(named.solve(&Default::default()).unwrap().time.len(), 101);
}
