//! Parameters that change between the solves of one job.

use extragrad::spec::{Inputs, Job, Spec};
use serde_json::Value;

use super::{assert_near, control_spec, number, project, solve};

fn adjustable(spec: &Spec) -> Job {
    spec.build_adjustable(Inputs::default()).unwrap()
}

fn result(job: &mut Job) -> Value {
    serde_json::to_value(job.solve().unwrap()).unwrap()
}

/// The least effort that carries x from 0 to the goal in unit time is (mass·goal)².
fn glide(parameters: &str, rate: &str, more: &str) -> Spec {
    control_spec(&format!(
        "horizon = 1
        parameters = {{ {parameters} }}
        states.x = {{ initial = 0, rate = '{rate}' }}
        minimize.running = 'u^2'
        constraints.terminal = ['x == goal[2]']
        [controls.u]
        {more}"
    ))
}

#[test]
fn numbers_lists_and_what_follows_from_them_change_without_a_build() {
    let mut job = adjustable(&glide("side = 1, mass = 'side^3', goal = [0, 1]", "u / mass", ""));
    assert_near(number(&result(&mut job)["objective"]), 1.0, 1e-7);
    job.set_parameters(&[("side", &[2.0]), ("goal", &[0.0, 0.5])]).unwrap();
    let changed = result(&mut job);
    assert_near(number(&changed["objective"]), 16.0, 1e-6);
    assert_near(number(&solve(&Spec::parse(&changed["spec"].to_string()).unwrap())["objective"]), 16.0, 1e-6);

    // Once it is given, the mass no longer follows the side.
    job.set_parameters(&[("mass", &[6.0])]).unwrap();
    job.set_parameters(&[("side", &[1.0])]).unwrap();
    assert_near(number(&result(&mut job)["objective"]), 9.0, 1e-6);
}

#[test]
fn a_value_that_shapes_the_problem_is_refused_and_changes_nothing() {
    for (rate, more) in [
        ("u", "max = '5 * p'"),
        ("u", "max = 'limit'\n[definitions]\nlimit = 'q + t'"),
        ("u", "[grid]\nsteps = '10 * q'"),
        ("u", "[solver]\ntolerance = '1e-8 * p'"),
        ("u * goal[q]", ""),
        ("u^p", ""),
        ("sum(u for j in 1:p)", ""),
        ("if(p > 0, u, 0)", ""),
        ("u + if(x > 5, x - 5 * p, 0)", ""),
        ("u * gain(t)", "[tables.gain]\nat = [0, 1]\nvalues = [1, 'p']"),
    ] {
        let mut job = adjustable(&glide("p = 1, q = '2 * p', goal = [0, 1]", rate, more));
        let refusal = job.set_parameters(&[("goal", &[0.0, 3.0]), ("p", &[2.0])]).unwrap_err().to_string();
        assert!(refusal.contains("cannot change"), "{rate}, {more}: {refusal}");
        job.set_parameters(&[("p", &[1.0])]).unwrap();
        assert_near(number(&result(&mut job)["objective"]), 1.0, 1e-6);
    }
}

#[test]
fn a_plain_job_bad_values_and_the_way_round_the_job_are_refused() {
    let spec = glide("mass = 1, goal = [0, 1]", "u / mass", "");
    assert!(spec.build().unwrap().set_parameters(&[("mass", &[2.0])]).is_err());
    let mut job = adjustable(&spec);
    for (name, entries) in [("mas", &[2.0][..]), ("mass", &[]), ("mass", &[f64::NAN]), ("goal", &[1.0])] {
        assert!(job.set_parameters(&[(name, entries)]).unwrap_err().to_string().contains(name));
    }
    assert!(job.control().unwrap().set_parameter("mass", 2.0).is_err());
}

#[test]
fn a_table_under_a_frozen_value_still_warns_of_its_range() {
    let more = "max = 'limit(t + lead)'\n[tables.limit]\nat = [0, 1]\nvalues = [5, 6]";
    let spec = glide("lead = 0.5, goal = [0, 1]", "u", more);
    let warnings = result(&mut adjustable(&spec))["warnings"].take();
    assert!(warnings.to_string().contains("`limit`"), "{warnings}");
}

#[test]
fn a_change_gives_what_a_new_build_would() {
    // The others stand in a guess, an initial value, or a phase with parameters of its own.
    for (name, adjustables) in [
        ("goddard-rocket", &["exhaust_speed"][..]),
        ("cart-pole", &["cart", "bob", "length", "g"]),
        ("quadrotor", &["arm", "inertia"]),
        ("epidemic", &["transmission", "recovery"]),
        ("two-stage-launch", &[]),
    ] {
        let mut spec = Spec::load(project(&format!("problems/{name}.toml"))).unwrap();
        let mut job = adjustable(&spec);
        for (key, value) in result(&mut job)["spec"]["parameters"].as_object().unwrap() {
            let Some(value) = value.as_f64().map(|value| 1.01 * value) else { continue };
            let has_changed = job.set_parameters(&[(key, &[value])]).is_ok();
            assert_eq!(has_changed, adjustables.contains(&key.as_str()), "{name}: {key}");
            if has_changed {
                spec.set(&format!("parameters.{key}"), &format!("{value:e}")).unwrap();
            }
        }
        let (found, built) = (result(&mut job), solve(&spec));
        assert_eq!(found["status"], "converged", "{name}");
        assert_near(number(&found["objective"]) / number(&built["objective"]), 1.0, 1e-6);
    }
}
