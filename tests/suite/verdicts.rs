//! Control problems that invite a wrong verdict.

use super::*;

fn case(name: &str, changes: &[(&str, &str)]) -> Spec {
    case_in("verdicts", name, changes)
}

fn case_in(folder: &str, name: &str, changes: &[(&str, &str)]) -> Spec {
    let mut spec = Spec::load(project(&format!("tests/cases/{folder}/{name}.toml"))).unwrap();
    for (key, value) in changes {
        spec.set(key, value).unwrap();
    }
    spec
}

/// Each optimum is a closed form or IPOPT's. `needs` names the part of the search that the case fails without.
fn assert_known_verdicts(folder: &str) {
    let mut faults = Vec::new();
    let case = |name: &str, changes: &[(&str, &str)]| case_in(folder, name, changes);
    for (name, known) in read_json(project(&format!("tests/cases/{folder}/expected.json"))).as_object().unwrap() {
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
fn every_case_gets_its_known_verdict() {
    assert_known_verdicts("verdicts");
}

#[test]
fn so_does_every_case_whose_guess_or_simulation_misleads() {
    assert_known_verdicts("trust");
}

/// The problems are convex, so each has one optimum. That of the first is 10/2 + 1/2 on an endless horizon.
#[test]
fn a_verdict_owes_nothing_to_the_guess_or_the_warm_start() {
    let (mut rng, desk) = (seeded(5), Desk::new());
    let (mut solves, mut converged) = (0, 0);
    for trial in 0..12 {
        let [decay, coupling, goal] =
            if trial == 0 { [1.0, 0.0, 1.0] } else { [(); 3].map(|()| rng.random_range(-1.0..2.0)) };
        let bounds = if trial % 2 == 0 { "" } else { "min = -0.5, max = 0.5" };
        let mut spec = control_spec(&format!(
            "horizon = 10\nstates.x = {{ initial = 0, rate = 'u - abs({decay})*x + {coupling}*y' }}\n\
             states.y = {{ initial = 1, rate = '-y - {coupling}*x' }}\ncontrols.u = {{ {bounds} }}\n\
             minimize.running = '(x - {goal})^2 + u^2'\ngrid.steps = 100"
        ));
        let plain = solve(&spec);
        if trial == 0 {
            assert_near(number(&plain["objective"]), 5.5, 1e-3);
        }
        for _ in 0..4 {
            let size = 10_f64.powf(rng.random_range(-30.0..60.0)) * if rng.random() { 1.0 } else { -1.0 };
            let mut junk = plain.clone();
            for series in ["states", "controls", "costates"].into_iter().filter(|_| rng.random()).collect::<Vec<_>>() {
                let values =
                    junk[series].as_object_mut().unwrap().values_mut().flat_map(|list| list.as_array_mut().unwrap());
                values.for_each(|value| *value = (size * rng.random::<f64>()).into());
            }
            desk.write("junk.json", junk.to_string());
            spec.set(
                ["states.x.guess", "states.y.guess", "controls.u.guess"][rng.random_range(0..3)],
                &format!("{size:e}"),
            )
            .unwrap();
            let mut job = spec.build().unwrap();
            if rng.random() {
                job.warm_start(desk.path("junk.json")).unwrap();
            }
            let found = serde_json::to_value(job.solve().unwrap()).unwrap();
            solves += 1;
            if found["status"] == "converged" {
                converged += 1;
                assert_near(number(&found["objective"]) / number(&plain["objective"]), 1.0, 1e-6);
            }
        }
    }
    assert!(4 * converged >= 3 * solves, "{converged} of {solves}");
}

#[test]
fn a_control_whose_bounds_keep_it_from_zero_starts_between_them() {
    let result = attempt(&control_spec(
        "horizon = 1\nstates.x = { initial = 0, rate = 'u' }\nminimize.running = '(u - 1)^2'\n\
         controls = { u = {}, narrow = { min = 2, max = 6 }, wide = { min = 0 } }\nsolver.method = 'tseng'",
    ));
    assert_eq!(result["controls"]["narrow"][0], 4.0);
    assert!(number(&result["controls"]["wide"][0]) > 0.0);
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
fn a_slight_drift_from_a_balanced_guess_sets_no_scale() {
    let mut spec = Spec::load(project("tests/cases/rules/hovering.toml")).unwrap();
    let objectives = ["0", "1e-13", "1e-10", "1e-8", "1e-6"].map(|imbalance| {
        spec.set("parameters.imbalance", imbalance).unwrap();
        number(&solve(&spec)["objective"])
    });
    objectives.iter().for_each(|&objective| assert_near(objective, objectives[0], 1e-6));
}
