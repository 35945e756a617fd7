//! Implicit steps, and models of many states.

use extragrad::ErrorKind;

use super::*;

#[test]
fn stiff_and_large_references_are_reached() {
    for (name, known) in read_json(project("tests/cases/large/expected.json")).as_object().unwrap() {
        let result = solve(&Spec::load(project(&format!("tests/cases/large/{name}.toml"))).unwrap());
        let (expected, tolerance) = (number(&known["objective"]), known["tolerance"].as_f64().unwrap_or(1e-6));
        // The references are of Radau's steps, whatever the spec's scheme is.
        let of_scheme = if result["spec"]["grid"]["scheme"] == "rk4" { 1e-5 } else { 0.0 };
        assert_near(number(&result["objective"]), expected, (tolerance + of_scheme) * expected);
        assert_near(number(&result["replay"]["objective"]), expected, tolerance * expected);
    }
}

/// The optima are fatrop's and HPIPM's.
#[test]
fn models_of_many_states_reach_the_optima_of_other_solvers() {
    let known =
        [("quadrotor-12", 5.74150457), ("chain-15", 12.0501366), ("burgers-50", 1.38760759), ("lq-20", 30.9981712)];
    for (name, expected) in known {
        let result = solve(&Spec::load(project(&format!("tests/cases/states/{name}.json"))).unwrap());
        assert_near(number(&result["objective"]), expected, 1e-6 * expected);
    }
}

#[test]
fn the_barrier_falls_quickly_while_the_steps_are_whole() {
    let result = solve(&Spec::load(project("tests/cases/states/quadrotor-12.json")).unwrap());
    assert!(number(&result["iterations"]) <= 12.0, "{}", result["iterations"]);
}

/// Their durations form a flat and curved valley, in which a barrier that falls under a damped Hessian stalls.
#[test]
fn a_hundred_free_phases_converge() {
    let phase = |k| format!("[[phases]]\nname = 'p{k}'\nduration = {{ min = 0.05, max = 0.2 }}\nsteps = 10\n");
    let model = "states = { x = { initial = 1, rate = 'v' }, v = { initial = 0, rate = 'u - sin(x)' } }
                 controls.u = { min = -1, max = 1 }\nminimize.running = 'x^2 + 0.1*u^2'\n";
    solve(&control_spec(&(model.to_owned() + &String::from_iter((0..100).map(phase)))));
}

/// x′ = x² cos t from 1/2 has x = 1/(2 − sin t).
#[test]
fn radau_has_order_five() {
    let error = |steps: usize| {
        let result = solve(&control_spec(&format!(
            "horizon = 2\nstates.x = {{ initial = 0.5, rate = 'x^2*cos(t)' }}\nminimize.terminal = 'x'
             grid = {{ steps = {steps}, scheme = 'radau' }}\nsolver.tolerance = 1e-12"
        )));
        number(&result["objective"]) - 1.0 / (2.0 - 2_f64.sin())
    };
    assert_near((error(32) / error(64)).log2(), 5.0, 0.2);
}

#[test]
fn radau_agrees_with_rk4_on_every_feature() {
    for name in [
        "goddard-rocket",
        "home-battery",
        "two-stage-launch",
        "kinetic-fit",
        "minimum-fuel",
        "racing-line",
        "balanced-pole",
    ] {
        let [explicit, implicit] = ["rk4", "radau"].map(|scheme| solve(&shipped(name, &[("grid.scheme", scheme)])));
        let expected = number(&explicit["objective"]);
        assert_near(number(&implicit["objective"]), expected, 1e-4 * expected.abs());
    }
}

#[test]
fn a_published_method_takes_implicit_steps() {
    let changes = [("grid.scheme", "radau"), ("grid.steps", "20")];
    let expected = number(&solve(&shipped("van-der-pol", &changes))["objective"]);
    let by_tseng = [("solver.method", "tseng"), ("solver.tolerance", "1e-5")];
    assert_near(number(&solve(&shipped("van-der-pol", &[changes, by_tseng].concat()))["objective"]), expected, 1e-5);
}

/// Independent copies of one problem have its optimum each, and its gains, whichever sweep their number selects.
#[test]
fn copies_of_a_problem_have_the_same_answer_in_any_number() {
    let copies = |count: usize| {
        solve(&control_spec(&format!(
            "horizon = {{ min = 1, max = 9, guess = 3 }}
             states.x = {{ size = {count}, initial = 1, rate = 'v[i]' }}
             states.v = {{ size = {count}, initial = 0, min = -0.6, rate = 'u[i] - sin(x[i])' }}
             controls.u = {{ size = {count}, min = -1, max = 1 }}
             minimize = {{ running = 'sum(x[j]^2 + u[j]^2 for j in 1:{count})/{count}', terminal = '(T - 4)^2' }}
             grid.steps = 30\nsolver.feedback = true"
        )))
    };
    let one = copies(1);
    for count in [2, 3, 4, 6, 11] {
        let many = copies(count);
        assert_near(number(&many["objective"]), number(&one["objective"]), 1e-7);
        let gain = |result: &Value, k: usize| number(&result["feedback"][format!("u[{k}]")][format!("x[{k}]")][20]);
        assert_near(gain(&many, count), gain(&one, 1), 1e-4);
    }
}

#[test]
fn a_thousand_states_are_accepted_and_more_are_refused() {
    let rod = |cells: usize| {
        control_spec(&format!(
            "horizon = 1\nstates.x = {{ size = {cells}, initial = 0, rate = 'if(i == 1, u, x[i-1]) - x[i]^3' }}
             controls.u = {{}}\nminimize.running = 'u^2'\ngrid.steps = 10"
        ))
    };
    assert!(rod(1000).build().is_ok());
    let error = rod(1001).build().err().unwrap();
    assert!(error.kind() == ErrorKind::Limit && error.to_string().contains("the limit is 1000"), "{error}");
}
