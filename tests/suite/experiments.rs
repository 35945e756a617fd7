//! Fits of several experiments, other losses, and events, against closed forms.

use serde_json::json;

use super::*;

fn spec_of(mut keys: Value) -> Spec {
    keys["kind"] = json!("control");
    Spec::parse(&keys.to_string()).unwrap()
}

/// y = yₑ + slope·t + pushₑ·rateₑ·t² is linear in its unknowns, so the normal equations give every figure.
#[test]
fn shared_and_own_values_have_the_errors_of_linear_regression() {
    let rng = &mut seeded(28);
    let rows =
        Vec::from_iter((0..18).map(|k| (k % 3, (k / 3) as f64 * (1.0 + (k % 3) as f64), rng.random_range(0.5..2.0))));
    let entry = |i: usize, j: usize| match (rows[i], j) {
        ((_, t, _), 0) => t,
        ((own, t, _), _) => f64::from(own == (j - 1) / 2) * [1.0, (own + 2) as f64 * t * t][(j - 1) % 2],
    };
    let (design, weights) =
        (DMatrix::from_fn(18, 7, entry), DMatrix::from_diagonal(&DVector::from_fn(18, |i, _| rows[i].2)));
    let y = &design * random_vector(rng, 7) + 0.1 * random_vector(rng, 18);
    let inverse = (design.transpose() * &weights * &design).try_inverse().unwrap();
    let values = &inverse * design.transpose() * &weights * &y;
    let residuals = &y - &design * &values;
    let errors = (inverse.diagonal() * residuals.dot(&(&weights * &residuals)) / 11.0).map(f64::sqrt);

    let column = |of: fn(&(usize, f64, f64)) -> Value| Value::from_iter(rows.iter().map(of));
    let spec = spec_of(json!({
        "variables": { "rate": { "each": true }, "slope": {} },
        "states": { "y": { "initial": {}, "rate": "slope + 2 * push * rate * t" } },
        "fit": {
            "at": column(|row| json!(row.1)), "by": column(|row| json!(format!("s{}", row.0))), "values": { "y": y.as_slice() },
            "weights": { "y": column(|row| json!(row.2)) }, "constants": { "push": column(|row| json!(row.0 + 2)) },
        },
    }));
    for changes in [&[][..], &[("grid.scheme", "'radau'")], &[("solver.starts", "3")]] {
        let result = solve(&changed(&spec, changes));
        let mut found = vec![(&result["variables"]["slope"], &result["standard_errors"]["slope"])];
        for (k, one) in result["experiments"].as_array().unwrap().iter().enumerate() {
            assert_eq!(
                (&one["name"], numbers(&one["time"]).last()),
                (&json!(format!("s{k}")), Some(&(5.0 * (k + 1) as f64)))
            );
            let errors = &one["standard_errors"];
            found.extend([
                (&one["states"]["y"][0], &errors["initial(y)"]),
                (&one["variables"]["rate"], &errors["rate"]),
            ]);
        }
        for (j, (value, error)) in found.into_iter().enumerate() {
            assert_near(number(value), values[j], 1e-3 * errors[j]);
            assert_near(number(error), errors[j], 1e-3 * errors[j]);
        }
    }
    let mut job = spec.build().unwrap();
    let cold = job.solve().unwrap();
    job.start_from(Some(&cold)).unwrap();
    assert_eq!(job.solve().unwrap().run().status, Status::Converged);
    assert_warns(&solve(&changed(&spec, &[("variables.idle", "{ each = true }")])), "cannot determine `idle`");
    assert_refuses(&changed(&spec, &[("controls.u", "{}")]), "several experiments cannot be combined with controls");
    assert_refuses(&changed(&spec, &[("states.y.final", "1")]), "`final`");
}

#[test]
fn each_file_and_each_subject_has_its_own_clock_inputs_and_doses() {
    let desk = Desk::new();
    desk.write("a.csv", "time,y,feed\n2024-01-15 08:00,0,1\n2024-01-15 10:00,4,3\n2024-01-15 11:00,15,0\n");
    desk.write("b.csv", "time,y,feed\n2024-03-20 12:00,0,2\n2024-03-20 13:00,4,2\n2024-03-20 16:00,23,0\n");
    let fit =
        |file| format!("[[fit]]\nat = '{file}.csv:time'\nvalues.y = '{file}.csv:y'\ninputs.feed = '{file}.csv:feed'\n");
    let model =
        "kind = 'control'\ntime_unit = 'h'\nvariables.gain = {}\nstates.y = { initial = 0, rate = 'gain * feed(t)' }
        [[events]]\nat = ['2024-01-15 10:00', '2024-03-20 14:30']\nby = ['a', 'b']\nadd.y = [5, 7]\n";
    desk.write("spec.toml", format!("{model}{}{}", fit("a"), fit("b")));
    let result = desk.json("solve spec.toml --out out", 0);
    assert_near(number(&result["variables"]["gain"]), 2.0, 1e-7);
    assert_near(number(&result["replay"]["objective"]), 0.0, 1e-9);
    assert!(desk.read("out/residuals.csv").starts_with("experiment,t,name,measured,residual\na,0.0,y,0.0,"));
    assert!(desk.read("out/fit.svg").contains("y of b") && desk.path("out/residuals.png").exists());

    let reuse = "kind = 'control'\nhorizon = 3\nparameters.gain.file = 'out/result.json:gain'\nstates.y = { initial = 0, rate = 'gain' }";
    desk.write("reuse.toml", reuse);
    assert_near(number(&desk.json("solve reuse.toml", 0)["states"]["y"][100]), 6.0, 1e-6);
}

#[test]
fn robust_losses_find_the_median_and_hubers_estimate() {
    let spec = control_spec(
        "variables.c = {}\nstates.y = { initial = 'c', rate = 0 }\nfit = { at = [1, 1, 1, 2, 3], values.y = [1, 2, 30, 2.5, 1.5] }",
    );
    let median = solve(&changed(&spec, &[("fit.loss", "'absolute'")]));
    assert_near(number(&median["variables"]["c"]), 2.0, 1e-5);
    assert_warns(&median, "no standard errors");
    // The outlier pulls with the scale, and no more.
    let huber = solve(&changed(&spec, &[("fit.loss", "'huber'"), ("fit.scale", "2")]));
    assert_near(number(&huber["variables"]["c"]), (7.0 + 2.0) / 4.0, 1e-7);
    assert_near(number(&huber["standard_errors"]["c"]), 1.05 / 0.8 * (6.25_f64 / 4.0 / 5.0).sqrt(), 1e-5);
    assert_refuses(&changed(&spec, &[("fit.loss", "'huber'")]), "`scale` is missing");
}

#[test]
fn a_fit_goes_through_phases_and_a_stiff_one_finds_its_scheme() {
    let result = solve(&control_spec(
        "parameters.p = 1\nvariables = { a = {}, b = {} }\nstates.y = { initial = 'b', rate = 'p * a' }\ndefinitions.seen = 'p * y'
        fit = { at = [0, 1, 2, 3, 3.5], values.seen = [1, 3, 5, 14, 18] }
        [[phases]]\nduration = 2\n[[phases]]\nduration = 2\nparameters.p = 2\nstates.y.initial = 'y - 2'",
    ));
    assert_near(number(&result["objective"]) + number(&result["replay"]["objective"]), 0.0, 1e-9);
    assert!(number(&result["correlations"]["a"]["b"]) < -0.5);

    let stiff = solve(&control_spec(
        "variables.k.min = 0\nstates = { y = { initial = {}, rate = '-k * (y - 300)' }, z = { initial = 0, rate = '1e5 * (y - z)' } }
        fit = { at = [0, 3, 6, 9], values.y = [308, 304, 302, 301] }",
    ));
    assert_near(number(&stiff["variables"]["k"]), 2_f64.ln() / 3.0, 1e-6);
}

#[test]
fn events_go_with_controls_and_may_use_the_states() {
    let spec = control_spec(
        "horizon = 2\nstates.x = { initial = 0, final = 10, rate = 'u' }\ncontrols.u = {}\nminimize.running = 'u^2'
        events = [{ at = [0, 0.777, 5], add.x = 3 }]",
    );
    for changes in [&[][..], &[("grid.scheme", "'radau'")], &[("grid.adaptive", "true")]] {
        let result = solve(&changed(&spec, changes));
        assert_near(number(&result["objective"]), 8.0, 1e-6);
        assert_near(number(&result["replay"]["max_state_error"]), 0.0, 1e-6);
    }
    // A unit from before the doubling counts twice, so u is 4 and then 2.
    let doubled = changed(&spec, &[("events", "[{ at = 1, add.x = 'x' }]")]);
    assert_near(number(&solve(&doubled)["objective"]), 20.0, 1e-6);
    assert_refuses(&changed(&doubled, &[("grid.scheme", "'radau'")]), "cannot be combined with `radau`");
    assert_refuses(&changed(&spec, &[("horizon", "{}")]), "free horizon");
    assert_refuses(&changed(&spec, &[("start_time", "1")]), "before the start");
}

/// Without a limit on the stride of their variables, this takes over 50 iterations.
#[test]
fn no_experiment_among_many_is_thrown_far_off() {
    let rows = Vec::from_iter((0..60).flat_map(|own| (1..=12).map(move |k| (f64::from(own), 2.0 * f64::from(k)))));
    let level = |&(own, t): &(f64, f64)| {
        let (clearance, volume) = (0.1 + 0.03 * own.sin(), 0.5 + 0.15 * (3.0 * own).cos());
        7.5 / (volume * (1.5 - clearance)) * ((-clearance * t).exp() - (-1.5 * t).exp())
    };
    let (by, at): (Vec<f64>, Vec<f64>) = rows.iter().copied().unzip();
    let result = solve(&control_spec(&format!(
        "variables.clearance = {{ min = 0, guess = 0.6, each = true }}\nvariables.volume = {{ min = 0, guess = 0.4, each = true }}
        states.gut = {{ initial = 5, rate = '-1.5 * gut' }}\nstates.body = {{ initial = 0, rate = '1.5 * gut - clearance * body' }}
        definitions.level = 'body / volume'\nfit = {{ at = {at:?}, by = {by:?}, values.level = {:?} }}",
        Vec::from_iter(rows.iter().map(level))
    )));
    assert!(number(&result["objective"]) < 1e-5 && number(&result["iterations"]) <= 35.0, "{}", result["iterations"]);
}
