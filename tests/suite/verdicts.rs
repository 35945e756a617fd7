//! Control problems that invite a wrong verdict.

use super::*;

fn case(name: &str, changes: &[(&str, &str)]) -> Spec {
    let mut spec = Spec::load(project(&format!("tests/cases/verdicts/{name}.toml"))).unwrap();
    for (key, value) in changes {
        spec.set(key, value).unwrap();
    }
    spec
}

/// Each optimum is a closed form or IPOPT's. `needs` names the part of the search that the case fails without.
#[test]
fn every_case_gets_its_known_verdict() {
    let mut faults = Vec::new();
    for (name, known) in read_json(project("tests/cases/verdicts/expected.json")).as_object().unwrap() {
        let specs = match known["steps"].as_array() {
            Some(counts) => counts.iter().map(|steps| case(name, &[("grid.steps", &steps.to_string())])).collect(),
            None => vec![case(name, &[])],
        };
        for result in specs.iter().map(attempt) {
            let is_near = |optimum: f64| {
                let allowed = known["tolerance"].as_f64().unwrap_or(1e-4) * optimum.abs();
                (number(&result["objective"]) - optimum).abs() <= if optimum == 0.0 { 1e-12 } else { allowed }
            };
            let is_right = result["status"] == known["status"].as_str().unwrap_or("converged")
                && known["objective"].as_f64().is_none_or(is_near)
                && known["most_iterations"].as_f64().is_none_or(|most| number(&result["iterations"]) <= most);
            if !is_right {
                let [status, objective, iterations] = ["status", "objective", "iterations"].map(|key| &result[key]);
                faults.push(format!("{name}: {status} at {objective} in {iterations} iterations, against {known}"));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

#[test]
fn the_published_methods_get_the_second_order_test_too() {
    let result = solve(&case("start-at-the-worst-point", &[("solver.method", "tseng")]));
    assert_near(number(&result["objective"]), 1.0, 1e-7);
}

#[test]
fn a_refinement_never_contradicts_the_grid() {
    assert_near(number(&solve(&case("brief-pulse-in-time", &[]))["refined"]["objective"]), 0.76, 1e-8);
    assert!(solve(&case("small-control-in-a-wide-range", &[])).get("refined").is_none());

    // A smooth bump in the road gives the integrator no sign that it is coming.
    let bump = "horizon = 50\nstates.x = { initial = 0, rate = 'u' }\ncontrols.u = { min = 0.5, max = 1 }\ngrid.steps = 2000\n\
                minimize.running = 'exp(-(10*(x - 31))^2) - u/100'";
    let result = solve(&control_spec(bump));
    assert_near(number(&result["refined"]["objective"]), 0.1 * std::f64::consts::PI.sqrt() - 0.5, 1e-8);
}

#[test]
fn a_terminal_equation_that_the_others_imply_is_left_out_by_name() {
    for steps in ["30", "50", "70"] {
        let result = solve(&case("reorientation", &[("grid.steps", steps)]));
        assert_near(number(&result["objective"]), 28.64, 0.015);
        assert!(result["warnings"][0].as_str().unwrap().contains("imply `q1 == 0.965926`"), "{}", result["warnings"]);
        assert!(number(&result["violation"]) < 1e-6);
    }
    // Nothing implies a target that is out of reach by a trifle.
    let result = attempt(&case("infeasible-by-a-little", &[("states.x.final", "1.000002")]));
    assert_ne!(result["status"], "converged");
}

#[test]
fn a_miss_within_the_error_of_the_grid_is_not_called_infeasible() {
    // Half a turn of a unit vector, which eight steps of RK4 shorten by more than a trifle.
    let text = "horizon = 1\nstates.c = { initial = 1, rate = '-u*s', final = -1 }\nstates.s = { initial = 0, rate = 'u*c', final = 0 }\n\
                controls.u = { min = 0, max = 4 }\nminimize.running = 'u^2'\ngrid.steps = 8";
    let result = attempt(&control_spec(text));
    assert_eq!(result["status"], "stalled");
    assert!(result["message"].as_str().unwrap().contains("grid's own error"), "{}", result["message"]);
}

#[test]
fn a_final_time_on_its_floor_is_pointed_out() {
    let result = solve(&control_spec(
        "horizon = {}\nstates.x = { initial = 0, rate = 'u' }\ncontrols.u = {}\nminimize = { terminal = 'T', running = 'u^2' }",
    ));
    assert!(result["warnings"].to_string().contains("a millionth of its guess"), "{}", result["warnings"]);
}

#[test]
fn messages_quote_the_limits_as_they_were_given() {
    // The coarse grid uses some of the iterations, and the first openings some of the time.
    let result = attempt(&case("infeasible-at-any-time", &[("grid.steps", "2000"), ("solver.max_iterations", "230")]));
    assert_eq!(result["iterations"], 230);
    assert!(result["message"].as_str().unwrap().contains("limit of 230 "), "{}", result["message"]);
    let result = attempt(&case("infeasible-at-any-time", &[("grid.steps", "200000"), ("solver.max_seconds", "0.05")]));
    assert!(result["message"].as_str().unwrap().contains("limit of 0.05 s"), "{}", result["message"]);
}

#[test]
fn drift_by_rounding_from_a_balanced_guess_sets_no_scale() {
    let result = solve(&shipped("quadrotor", &[("states.spin.rate", "arm*(right - left)/inertia + 1e-13")]));
    assert_near(number(&result["objective"]), 0.2589, 3e-4);
}
