//! What is said when an explicit scheme meets a stiff model, and that it is said of no other.

use super::*;

/// The message and the warnings.
fn remarks(result: &Value) -> String {
    format!("{} {}", result["message"], result["warnings"])
}

/// The time scale and the number of steps that the remarks name.
#[track_caller]
fn figures(spec: &str) -> (f64, f64) {
    let remarks = remarks(&attempt(&control_spec(spec)));
    assert!(remarks.contains("the model is stiff") && remarks.contains(r#"scheme = \"radau\""#), "{remarks}");
    let after = |words: &str| remarks.split_once(words).unwrap().1.split([' ', ',']).next().unwrap().parse().unwrap();
    (after("time scale is "), after("needs about "))
}

/// The fast rate is about 1e4·c + 6e7·b. At t = 40 that is 3400 without the catalyst, and 7000 with all of it.
#[test]
fn robertsons_kinetics_are_called_stiff_though_they_start_slow() {
    for (scheme, limit) in [("rk4", 2.785), ("euler", 2.0)] {
        let (time_scale, steps) = figures(&format!(
            "horizon = 40
             states.a = {{ initial = 1, rate = '-0.04*(1 + catalyst)*a + 1e4*b*c' }}
             states.b = {{ initial = 0, rate = '0.04*(1 + catalyst)*a - 1e4*b*c - 3e7*b^2' }}
             states.c = {{ initial = 0, rate = '3e7*b^2' }}
             controls.catalyst = {{ min = 0, max = 3 }}
             minimize = {{ terminal = 'a', running = '0.002*catalyst^2' }}
             grid = {{ steps = 100, scheme = '{scheme}' }}
             solver.max_iterations = 100"
        ));
        assert!((3000.0..7500.0).contains(&time_scale.recip()), "{time_scale}");
        assert_near(steps * limit * time_scale / 40.0, 1.0, 0.08);
    }
}

/// The fastest mode of n cells decays at nearly 4n².
#[test]
fn a_rod_is_called_stiff_and_is_stable_with_the_steps_that_are_named() {
    let rod = |steps: f64| {
        format!(
            "horizon = 0.5
             parameters.n = 36
             states.heat = {{ size = 'n', initial = 0, rate = '(if(i == 1, flux/n, heat[i-1] - heat[i]) + if(i == n, 0, heat[i+1] - heat[i]))*n^2' }}
             controls.flux = {{ min = 0, max = 4 }}
             minimize = {{ terminal = 'sum((heat[j] - 1)^2 for j in 1:n)/n', running = '0.1*flux^2' }}
             grid = {{ steps = {steps}, scheme = 'euler' }}
             solver.max_iterations = 30"
        )
    };
    let (time_scale, steps) = figures(&rod(50.0));
    assert_near(time_scale * 4.0 * 36.0 * 36.0, 1.0, 0.03);
    assert_near(steps, 1296.0, 50.0);
    assert!(!remarks(&solve(&control_spec(&rod(steps)))).contains("stiff"));
}

fn lag(pace: f64, steps: usize) -> String {
    format!(
        "horizon = 1
         states.x = {{ initial = 1, rate = '{pace}*(u - x)' }}
         controls.u = {{}}
         minimize.running = '(x - t)^2 + u^2'
         grid.steps = {steps}"
    )
}

#[test]
fn an_answer_on_too_few_steps_gets_a_warning_and_a_true_replay() {
    // The replay meets stiffness at the second pace, and each step of it has a closed form.
    for (pace, steps) in [(60.0, 20), (1e7, 1)] {
        let result = attempt(&control_spec(&lag(pace, steps)));
        let (time_scale, needed) = figures(&lag(pace, steps));
        assert_near(time_scale * pace, 1.0, 0.03);
        assert_near(needed * 2.785 / pace, 1.0, 0.03);
        assert!(!remarks(&result).contains("the dynamics are unstable"), "{}", remarks(&result));

        let (length, states) = (1.0 / steps as f64, numbers(&result["states"]["x"]));
        let (mut x, mut worst) = (1.0, 0_f64);
        for (u, on_grid) in numbers(&result["controls"]["u"]).into_iter().zip(&states[1..]) {
            x = u + (x - u) * (-pace * length).exp();
            worst = worst.max((x - on_grid).abs());
        }
        assert_near(number(&result["replay"]["max_state_error"]), worst, 1e-8 * worst.max(1.0));
    }
}

#[test]
fn models_that_go_wrong_for_other_reasons_are_not_called_stiff() {
    let pair = |x: &str, y: &str| format!("x = {{ initial = 1, rate = '{x}' }}, y = {{ initial = 1, rate = '{y}' }}");
    let chain = "x = { size = 20, initial = 'sin(i)', rate = 'v[i]' }, \
                 v = { size = 20, initial = 0, rate = '1e4*(if(i == 1, u, x[i-1]) + if(i == 20, 0, x[i+1]) - 2*x[i])' }";
    let cases = [
        ("growth", pair("40*x + u", "x")),
        ("a saddle", pair("y", "1600*x + u")),
        ("a blow-up", pair("x^2 + 1 + u^2", "-x*y")),
        ("an oscillation", pair("y", "-1e4*x - y + u")),
        ("a chain of springs", chain.to_owned()),
        ("a decay that is merely coarse", pair("-12*x + u", "x")),
        ("a tank that starts empty", pair("1 + u^2 - sqrt(abs(x - 1))", "sin(40*t)")),
        ("a way out of the domain", pair("-2 - u^2", "log(x)")),
    ];
    for (name, states) in cases {
        let result = attempt(&control_spec(&format!(
            "horizon = 2\nstates = {{ {states} }}\ncontrols.u = {{ min = -1, max = 1 }}\nminimize.running = '(u - 0.5)^2'
             grid = {{ steps = 20, scheme = 'euler' }}\nsolver.max_iterations = 50"
        )));
        let has_gone_wrong = result["status"] != "converged" || result["warnings"][0].is_string();
        assert!(has_gone_wrong && !remarks(&result).contains("stiff"), "{name}: {}", remarks(&result));
    }
}

#[test]
fn a_rate_that_runs_away_with_an_unbounded_control_is_not_called_stiff() {
    let result = attempt(&control_spec(
        "horizon = 1\nstates.x = { initial = 0, rate = '-u*x' }\ncontrols.u = { min = 0 }\nmaximize.running = 'u'",
    ));
    assert!(result["status"] != "converged" && !remarks(&result).contains("stiff"), "{}", remarks(&result));
}

/// Under h′ = 1 − √h, the time to rise from 0 to h is −2(√h + ln(1 − √h)).
#[test]
fn radau_leaves_a_point_where_a_derivative_is_infinite_or_nearly_so() {
    for (initial, other) in [0.0, 1e-300, 1e-30, 1e-17].into_iter().flat_map(|h| [(h, 0.0), (h, 1e3)]) {
        let result = solve(&control_spec(&format!(
            "horizon = 1
             states = {{ h = {{ initial = {initial:e}, rate = '1 - sqrt(h)' }}, x = {{ initial = {other}, rate = 'u' }} }}
             controls.u = {{}}
             minimize.running = 'u^2'
             grid.scheme = 'radau'"
        )));
        let root = number(&result["states"]["h"][100]).sqrt();
        assert_near(-2.0 * (root + (1.0 - root).ln()), 1.0, 1e-4);
    }
    let tank = solve(&default_grid::case("empty-tank", &[]));
    assert_near(number(&tank["objective"]), 0.2855978, 3e-4);
}
