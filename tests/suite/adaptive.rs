//! Grids whose nodes move, against closed forms.

use super::*;

/// Its optimum is tanh(T)/2, and all that matters happens in the first few units of time.
fn regulator(grid: &str) -> Value {
    solve(&control_spec(&format!(
        "horizon = 200\nstates.x = {{ initial = 1, rate = 'u' }}\ncontrols.u = {{}}
         minimize.running = '(x^2 + u^2)/2'\ngrid = {{ {grid} }}"
    )))
}

fn steps(result: &Value) -> usize {
    numbers(&result["time"]).len() - 1
}

#[test]
fn nodes_move_into_a_boundary_layer_and_keep_their_number() {
    for scheme in ["rk4", "radau"] {
        let [even, moved] =
            [false, true].map(|on| regulator(&format!("steps = 60, scheme = '{scheme}', adaptive = {on}")));
        assert!(number(&even["objective"]) > 0.6);
        assert_near(number(&moved["objective"]), 0.5, 3e-4);
        assert!(steps(&moved) == 60 && numbers(&moved["time"]).is_sorted_by(|a, b| a < b));
    }
}

/// The replay alone is content with any grid here, since the scheme is exact for constant controls.
#[test]
fn accuracy_counts_the_holding_of_controls_and_takes_few_steps_from_any_start() {
    for first in [10, 5000] {
        let result = regulator(&format!("steps = {first}, adaptive = true, accuracy = 1e-5"));
        let error = number(&result["objective"]) / 0.5 - 1.0;
        assert!((2e-6..1.1e-5).contains(&error) && steps(&result) < 400, "{error} on {}", steps(&result));
        assert_near(number(&result["holding_error"]), error, 0.2 * error);
    }
}

#[test]
fn a_jump_in_time_becomes_a_node() {
    let result = solve(&control_spec(
        "horizon = 1\nstates.x = { initial = 0, rate = 'u' }\ncontrols.u = {}
         minimize.running = '(u - if(t < 1/pi, 1, 3))^2 + 1'\ngrid = { steps = 10, adaptive = true }",
    ));
    assert_near(number(&result["objective"]), 1.0, 1e-9);
    assert_near(number(&result["states"]["x"][10]), 3.0 - 2.0 / std::f64::consts::PI, 1e-8);
}

/// From rest to rest over 1, accelerating at 1 and braking at 2: T = √3, with the switch at two thirds of it.
#[test]
fn nodes_gather_at_a_switch_under_a_free_final_time() {
    let least_time = |adaptive: bool| {
        solve(&control_spec(&format!(
            "horizon = {{}}\nstates.x = {{ initial = 0, rate = 'v', final = 1 }}\nstates.v = {{ initial = 0, rate = 'u', final = 0 }}
             controls.u = {{ min = -2, max = 1 }}\nminimize.terminal = 'T'\ngrid = {{ steps = 20, adaptive = {adaptive} }}"
        )))
    };
    let [even, moved] = [false, true].map(least_time);
    let error = |result: &Value| number(&result["objective"]) - 3_f64.sqrt();
    assert!(error(&moved) < 0.05 * error(&even), "{} against {}", error(&moved), error(&even));
    assert_near(number(&moved["refined"]["switches"]["u"][0]), 2.0 / 3_f64.sqrt(), 1e-8);
}

#[test]
fn adaptive_grids_work_with_every_feature() {
    for name in [
        "goddard-rocket",
        "home-battery",
        "two-stage-launch",
        "kinetic-fit",
        "racing-line",
        "dynamic-soaring",
        "two-optima",
    ] {
        let [even, moved] = ["false", "true"].map(|on| solve(&shipped(name, &[("grid.adaptive", on)])));
        let expected = number(&even["objective"]);
        assert_near(number(&moved["objective"]), expected, 5e-3 * expected.abs());
        assert_eq!(steps(&moved), steps(&even), "{name}");
    }
}

/// The first step leaps over a transient, and a step that is only a little shorter has a larger error.
#[test]
fn nodes_find_their_way_into_a_stiff_transient() {
    let error = |adaptive: &str| {
        let mut spec = Spec::load(project("tests/cases/large/stiff-kinetics.toml")).unwrap();
        spec.set("grid.adaptive", adaptive).unwrap();
        number(&solve(&spec)["replay"]["relative_error"])
    };
    assert!(error("false") > 1e-3 && error("true") < 1e-4, "{}", error("true"));
}

#[test]
fn an_accuracy_is_reached_though_the_first_mesh_is_unstable() {
    let spec = control_spec(
        "horizon = 1000\nparameters.A = [[-0.85, 0.2, 0.15], [-0.2, -0.9, 0.55], [-0.4, -0.6, -0.9]]
        states.x = { size = 3, initial = [-0.05, 0.55, -0.15], rate = 'A @ x + [0.65, 0.05, 0.05] * u' }\ncontrols.u = {}
        minimize.running = 'x @ x + u^2'\ngrid = { adaptive = true, scheme = 'rk4', accuracy = 1e-4 }",
    );
    // By then the states have long come to rest.
    let short = solve(&changed(&spec, &[("horizon", "20"), ("grid", "{ steps = 2000 }")]));
    assert_near(number(&solve(&spec)["objective"]) / number(&short["objective"]), 1.0, 2e-4);
}
