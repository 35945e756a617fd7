//! Algebraic unknowns, against the same models with those unknowns written out.

use extragrad::Settings;
use extragrad::control::{Grid, Horizon, Model, Scheme};

use super::*;

fn radau(text: &str) -> Spec {
    control_spec(&format!("grid = {{ steps = 20, scheme = 'radau' }}\n{text}"))
}

#[test]
fn an_unknown_is_solved_for_in_every_phase_and_keeps_the_root_of_its_guess() {
    let model = |flux: &str| {
        solve(&radau(&format!(
            "{flux}\ndefinitions.gap = 'z + u*x'
             states.x = {{ initial = 1, rate = 'z' }}\ncontrols.u = {{ min = 0.2, guess = 1 }}
             minimize.running = '(u - 1 - t)^2 + x^2'
             phases = [{{ name = 'first', duration = 0.5 }}, {{ name = 'second', duration = 0.5, states.x.initial = '2*x' }}]"
        )))
    };
    let implicit = model("algebraic.z = { equation = 'z^2 == (u*x)^2', guess = -1 }");
    let explicit = model("definitions.z = '-u*x'");
    for key in ["/objective", "/replay/objective", "/states/x/41"] {
        assert_near(number(implicit.pointer(key).unwrap()), number(explicit.pointer(key).unwrap()), 1e-7);
    }
    for phase in implicit["phases"].as_array().unwrap() {
        let [x, u, z] = ["/states/x", "/controls/u", "/algebraic/z"].map(|key| numbers(phase.pointer(key).unwrap()));
        for node in 0..=20_usize {
            assert_near(z[node], -u[node.saturating_sub(1)] * x[node], 1e-8);
        }
    }
    assert!(numbers(&implicit["definitions"]["gap"]).iter().all(|gap| gap.abs() < 1e-8));
    assert!(implicit["states"].get("z").is_none() && implicit["costates"].get("z").is_none());
}

/// The fastest move over a distance of one takes the time 2, and brakes from halfway.
#[test]
fn switching_times_are_refined_through_an_unknown_of_the_rust_api() {
    let model = Model::new();
    let ([x, v], z, u) = (["x", "v"].map(|name| model.state(name, 0.0)), model.algebraic("z", 0.0), model.control("u"));
    model.rate(x, v).rate(v, z).equation(z, (z + x).exp() - (u + x).exp()).target(x, 1.0).target(v, 0.0);
    model.bounds(u, -1.0, 1.0).terminal_cost(model.final_time());
    let mut problem = model.compile(Horizon::free(0.1, 10.0, 1.0), Grid::new(41, Scheme::Radau)).unwrap();
    let solution = problem.solve(&Settings::default()).unwrap();
    let refined = solution.refined.unwrap();
    assert_near(refined.final_time, 2.0, 1e-8);
    assert_near(refined.switches["u"][0], 1.0, 1e-8);
    assert_near(solution.algebraic["z"][3], 1.0, 1e-8);
}

/// With z = 2u, either limit holds u to 1/4, so x(1) = 1/2.
#[test]
fn bounds_and_constraints_hold_on_an_unknown() {
    for (bound, path) in [(", max = 0.5", ""), ("", "'z <= 0.5'"), ("", "'z + 2*u <= 1'")] {
        let result = solve(&radau(&format!(
            "horizon = 1\nalgebraic.z = {{ equation = 'z + z^3 == 2*u + 8*u^3'{bound} }}\nconstraints.path = [{path}]
             states.x = {{ initial = 0, rate = 'z' }}\ncontrols.u = {{ min = 0, max = 1 }}\nmaximize.terminal = 'x'"
        )));
        assert_near(number(&result["objective"]), 0.5, 1e-7);
    }
}

#[test]
fn what_cannot_be_solved_is_refused_by_name() {
    let pendulum = "horizon = 1
        states = { x = { initial = 1, rate = 'p' }, y = { initial = 0, rate = 'q' }, \
                   p = { initial = 0, rate = '-pull*x' }, q = { initial = 0, rate = '-pull*y - 9.81' } }
        minimize.terminal = 'y'\n";
    let cases = [
        ("algebraic.pull.equation = 'x^2 + y^2 == 1'", "index above 1"),
        (
            "algebraic.pull.equation = 'pull + rest == x'\nalgebraic.rest.equation = '2*pull + 2*rest == y'",
            "index above 1",
        ),
        ("algebraic.pull.equation = 'pull <= x'", "=="),
        ("algebraic.pull.equation = 'pull == x + initial(pull)'", "`initial` applies to a state"),
    ];
    for (unknowns, words) in cases {
        let error = radau(&format!("{pendulum}{unknowns}")).build().err().unwrap();
        assert!(error.to_string().contains(words) && error.position().is_some(), "{error}");
    }
    let error = control_spec(&format!("{pendulum}algebraic.pull.equation = 'pull == x'")).build().err().unwrap();
    assert!(error.to_string().contains("radau"), "{error}");
}

#[test]
fn an_equation_without_a_solution_never_converges() {
    for equation in ["z == log(x - 2)", "z^2 + x == 0"] {
        let result = attempt(&radau(&format!(
            "horizon = 1\nalgebraic.z.equation = '{equation}'\nstates.x = {{ initial = 1, rate = 'u^2' }}
             controls.u = {{}}\nminimize.running = 'u^2'"
        )));
        let message = result["message"].as_str().unwrap();
        assert!(result["status"] == "diverged" && message.contains("equation"), "{equation}: {message}");
    }
}
