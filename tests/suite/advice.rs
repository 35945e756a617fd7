//! What a message advises has to fit the cause.

use super::default_grid::case;
use super::*;

#[test]
fn a_state_that_starts_outside_its_bounds_is_told_so_and_nothing_else() {
    for grid in ["{ steps = 48 }", "{ steps = 48, accuracy = 1e-4 }"] {
        let result = solve(&case("start-below-bound", &[("grid", grid)]));
        assert_near(number(&result["objective"]), 4.545423, 1e-5);
        assert_warns(&result, "the initial state misses `soc >= 0.15` by 0.01");
        assert_eq!(result["warnings"].as_array().unwrap().len(), 1, "{}", result["warnings"]);
    }
    let on_the_bound = solve(&case("start-below-bound", &[("states.soc.initial", "0.149999999999")]));
    assert_eq!(on_the_bound["warnings"].to_string(), "[]");
}

#[test]
fn integrators_and_undamped_oscillators_are_not_called_unstable() {
    let integrators = "horizon = 100
        states = { x = { initial = 0, rate = 'v' }, v = { initial = 0, rate = 'a' }, a = { initial = 0, rate = 'u + sin(3*t)^2' } }
        minimize.running = 'x^2 + 1e-3*u^2'
        grid.steps = 100";
    let oscillator = "horizon = 300
        states = { x = { initial = 1, rate = 'v' }, v = { initial = 0, rate = 'u - x' } }
        minimize = { running = 'u^2', terminal = '1e6*(x^2 + v^2)' }
        grid.steps = 600";
    for text in [integrators, oscillator] {
        let result = solve(&control_spec(&format!("{text}\ncontrols.u = {{}}")));
        assert_warns(&result, "more steps");
        assert!(!result["warnings"].to_string().contains("unstable"), "{}", result["warnings"]);
    }
    assert_warns(&solve(&shipped("balanced-pole", &[])), "the dynamics are unstable");
}

#[test]
fn the_message_of_an_unfinished_solve_has_the_residual_of_the_result() {
    for name in ["cart-pole", "goddard-rocket", "van-der-pol"] {
        let result = attempt(&shipped(name, &[("solver.max_iterations", "3")]));
        let said = result["message"].as_str().unwrap().split_once("residual ").unwrap().1;
        let said: f64 = said.split(';').next().unwrap().parse().unwrap();
        assert_near(said / number(&result["residual"]), 1.0, 0.05);
    }
}
