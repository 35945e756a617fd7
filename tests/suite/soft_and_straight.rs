//! Soft rules, and controls with a linear hold.

use super::*;

fn tank() -> Spec {
    control_spec(
        "horizon = 2
        states.x = { initial = 2, rate = 'u' }
        controls.u = { min = -1, max = 1 }
        minimize.running = '0.1 * u^2'
        grid.steps = 20",
    )
}

#[test]
fn a_soft_rule_adds_its_price_at_the_nodes_where_a_constraint_would_hold() {
    for (rule, excess, nodes) in [
        ("x <= 0.5", (|x, _| x - 0.5) as fn(f64, f64) -> f64, 1..21),
        ("0.8 <= x <= 1.5", |x, _| (x - 1.5).max(0.8 - x), 1..21),
        ("x == 1", |x, _| (x - 1.0).abs(), 1..21),
        ("x + u <= 0.5", |x, u| x + u - 0.5, 0..20),
    ] {
        for (goal, sign) in [("minimize", 1.0), ("maximize", -1.0)] {
            let spec = control_spec(&format!(
                "horizon = 2
                states.x = {{ initial = 2, rate = 'u' }}
                controls.u = {{ min = -1, max = 1 }}
                {goal}.running = '{sign} * 0.1 * u^2'
                constraints.soft = [{{ rule = '{rule}', price = 3 }}]
                grid.steps = 20"
            ));
            let result = solve(&spec);
            let (x, u) = (numbers(&result["states"]["x"]), numbers(&result["controls"]["u"]));
            let excesses: Vec<f64> = nodes.clone().map(|k| excess(x[k], u[k.min(19)]).max(0.0)).collect();
            let cost = 0.01 * u.iter().map(|u| u * u).sum::<f64>() + 0.3 * excesses.iter().sum::<f64>();
            assert_near(sign * number(&result["objective"]), cost, 1e-7);
            assert_near(number(&result["excess"][rule]), excesses.into_iter().fold(0.0, f64::max), 1e-7);
            assert_eq!((u[0], result["controls"].as_object().unwrap().len()), (-1.0, 1), "{rule}");
            assert_eq!(result["warnings"], serde_json::json!([]), "{rule}");
        }
    }
}

#[test]
fn a_dear_soft_rule_that_can_be_kept_is_the_hard_one() {
    let push = [("minimize.running", "'0.1 * u^2 - x'"), ("solver.feedback", "true")];
    let hard = solve(&changed(&changed(&tank(), &push), &[("constraints.path", "['x <= 2.6']")]));
    let soft =
        solve(&changed(&changed(&tank(), &push), &[("constraints.soft", "[{ rule = 'x <= 2.6', price = 50 }]")]));
    assert_near(number(&soft["objective"]), number(&hard["objective"]), 1e-7);
    assert_near(number(&soft["excess"]["x <= 2.6"]), 0.0, 1e-8);
    assert_eq!(soft["feedback"]["u"].as_object().unwrap().len(), 1);
    assert_refuses(&changed(&tank(), &[("constraints.soft", "[{ rule = 'x <= 1', price = -1 }]")]), "must be positive");
}

#[test]
fn a_phase_pays_only_for_its_own_soft_rules() {
    let result = solve(&control_spec(
        "states.x = { size = 2, initial = [1, 2], rate = 0 }
        controls.u = {}
        minimize.running = 'u^2'
        phases = [{ duration = 1 }, { duration = 3, constraints.soft = [{ rule = 'x <= 0', price = [1, 10] }] }]",
    ));
    assert_near(number(&result["objective"]), 63.0, 1e-6);
    assert_near(number(&result["excess"]["x <= 0"]), 2.0, 1e-8);
}

#[test]
fn a_linear_hold_finds_an_optimum_that_is_straight_on_any_grid() {
    // The least effort that moves a mass by one is 12, under the force 6 − 12t.
    let spec = control_spec(
        "horizon = 1
        states = { x = { initial = 0, rate = 'v', final = 1 }, v = { initial = 0, rate = 'u', final = 0 } }
        controls.u = { hold = 'linear' }
        minimize.running = 'u^2'",
    );
    for grid in ["{ steps = 3 }", "{ steps = 5, scheme = 'radau' }", "{ steps = 6, adaptive = true }"] {
        let result = solve(&changed(&spec, &[("grid", grid)]));
        let line: Vec<f64> = numbers(&result["time"]).iter().map(|t| 6.0 - 12.0 * t).collect();
        assert!(rms_distance(&numbers(&result["controls"]["u"]), &line) < 1e-6, "{grid}");
        assert_near(number(&result["replay"]["objective"]), 12.0, 1e-6);
        assert_eq!(result["states"].as_object().unwrap().len(), 2);
    }
    for (key, value) in [("controls.u.max", "5"), ("constraints.path", "['u <= 5']"), ("controls.u.initial", "5")] {
        assert_near(number(&solve(&changed(&spec, &[(key, value)]))["controls"]["u"][0]), 5.0, 1e-6);
    }
    let result =
        solve(&changed(&spec, &[("controls.u.min_rate", "-12.5"), ("minimize.running", "'u^2 + (rate(u) + 12)^2'")]));
    assert_near(number(&result["objective"]), 12.0, 1e-5);
    assert_eq!(attempt(&changed(&spec, &[("controls.u.min_rate", "-11")]))["status"], "infeasible");
    assert_refuses(&changed(&spec, &[("solver.feedback", "true")]), "a linear `hold`");
}

#[test]
fn such_results_are_written_and_started_from() {
    let desk = Desk::new();
    let spec = "kind = 'control'
        states.x = { initial = 2, rate = 'u + v' }
        controls = { u = { hold = 'linear', min = -1 }, v = {} }
        minimize.running = 'u^2 + 5*v^2 + x^4'
        constraints.soft = [{ rule = 'x >= 1', price = 1 }]
        phases = [{ duration = 1, steps = 10 }, { duration = 2, steps = 10 }]";
    desk.write("spec.toml", spec);
    let cold = desk.json("solve spec.toml --out first", 0);
    assert_eq!(desk.read("first/controls.csv").lines().count(), 1 + 22);
    assert_eq!([0, 1].map(|k| numbers(&cold["phases"][k]["controls"]["u"]).len()), [11, 11]);
    let warm = desk.json("solve spec.toml --warm-start first/result.json", 0);
    assert_near(number(&warm["objective"]), number(&cold["objective"]), 1e-7);
    assert!(number(&warm["iterations"]) <= number(&cold["iterations"]));
}
