//! Discrete time, against Riccati's recursion and closed forms.

use super::*;

fn rows_of(matrix: &DMatrix<f64>) -> String {
    format!("{:?}", Vec::from_iter(matrix.row_iter().map(|row| Vec::from_iter(row.iter().copied()))))
}

#[test]
fn random_linear_plants_have_the_cost_of_riccatis_recursion() {
    let mut rng = seeded(3);
    for (n, m, horizon) in [(2, 1, 7.0), (5, 2, 0.7), (24, 6, 70.0)] {
        let (a, b, x) = (
            random_matrix(&mut rng, n, n) / (n as f64).sqrt(),
            random_matrix(&mut rng, n, m),
            random_vector(&mut rng, n),
        );
        let mut p = DMatrix::identity(n, n) * 3.0;
        for _ in 0..7 {
            let gain =
                (DMatrix::identity(m, m) + b.transpose() * &p * &b).try_inverse().unwrap() * b.transpose() * &p * &a;
            p = DMatrix::identity(n, n) + a.transpose() * &p * (&a - &b * gain);
        }
        let result = solve(&control_spec(&format!(
            "horizon = {horizon}
            grid = {{ {} }}
            parameters = {{ A = {}, B = {} }}
            states.x = {{ size = {n}, initial = {:?}, next = 'A @ x + B @ u' }}
            controls.u = {{ size = {m} }}
            minimize = {{ running = 'x @ x + u @ u', terminal = '3 * x @ x' }}",
            if n == 2 { "" } else { "steps = 7" },
            rows_of(&a),
            rows_of(&b),
            x.as_slice()
        )));
        assert_near(number(&result["objective"]) / x.dot(&(&p * &x)), 1.0, 1e-9);
        assert!(result.get("replay").is_none() && result["warnings"] == serde_json::json!([]));
        assert_near(number(&result["time"][1]), horizon / 7.0, 1e-12);
        // The saved spec has to give the same problem again.
        assert_eq!(solve(&Spec::parse(&result["spec"].to_string()).unwrap())["objective"], result["objective"]);
    }
}

fn saving() -> Spec {
    control_spec("horizon = 4\nstates.x = { initial = 0, next = 'x + u' }\ncontrols.u = {}\nminimize.running = 'u^2'")
}

#[test]
fn time_tables_integrals_and_phases_count_whole_steps() {
    let objective = |changes: &[(&str, &str)]| number(&solve(&changed(&saving(), changes))["objective"]);
    assert_near(objective(&[("minimize.running", "'u^2 + t + if(t <= 2, 10, 0)'")]), 36.0, 1e-9);
    let table =
        ("tables.price", "{ at = [0, 0.3, 0.6, 0.9], values = [1, 10, 100, 1000], interpolation = 'previous' }");
    assert_near(
        objective(&[("horizon", "1.2"), ("grid.steps", "4"), table, ("minimize.running", "'u^2 + price(t)'")]),
        1111.0,
        1e-9,
    );
    assert_near(
        objective(&[("horizon", "2"), ("grid.steps", "4"), ("constraints.integral", "['u >= 8']")]),
        16.0,
        1e-7,
    );
    let mut phased = control_spec(
        "states.x = { initial = 0, next = 'x + u', final = 8 }
        controls.u = {}
        minimize.running = 'u^2'
        phases = [{ duration = 2 }, { duration = 3, states.x.next = 'x + 2*u' }]",
    );
    for _ in 0..2 {
        let result = solve(&phased);
        assert_near(number(&result["objective"]), 64.0 / 14.0, 1e-8);
        phased = Spec::parse(&result["spec"].to_string()).unwrap();
    }
}

#[test]
fn a_map_is_fitted_at_its_steps() {
    let spec = control_spec(
        "variables.r = { guess = 0.2 }
        states.x = { initial = 16, next = 'r * x' }
        fit = { at = [1, 2, 4], values = { x = [8, 4, 1] } }",
    );
    assert_near(number(&solve(&spec)["variables"]["r"]), 0.5, 1e-7);
    assert_refuses(&changed(&spec, &[("fit.at", "[1, 2.5, 4]")]), "2.5 lies between two steps");
}

#[test]
fn what_does_not_go_with_it_is_refused_by_name() {
    for (key, value, words) in [
        ("states.y", "{ initial = 0, rate = 'x' }", "either every state has `next`, or none"),
        ("states.x.rate", "1", "either every state has `next`, or none"),
        ("horizon", "2.5", "no whole number of steps"),
        ("horizon", "{ max = 4 }", "a free horizon"),
        ("grid.scheme", "'rk4'", "a `scheme`"),
        ("grid.accuracy", "1e-3", "`accuracy`"),
        ("controls.u.hold", "'linear'", "a linear `hold`"),
        ("algebraic.z", "{ equation = 'z == x' }", "algebraic unknowns"),
    ] {
        assert_refuses(&changed(&saving(), &[(key, value)]), words);
    }
}
