//! Vectors and matrices in expressions, and the forms that CasADi and SymPy print.

use super::*;

/// Its state stays at (3, −4), and its only control is of no use.
fn resting(definition: &str) -> Spec {
    let spec = control_spec(
        "horizon = 1
        parameters = { A = [[1, 2], [3, 4]], B = [[1, 0, 2], [0, 1, 5]], e = [1, 2, 3], twice = '2 * A @ [1, 1]' }
        states.x = { size = 2, initial = [3, -4], rate = 0 }
        controls.u = {}
        minimize.running = 'u^2'
        grid.steps = 2",
    );
    changed(&spec, &[("definitions.value", &format!("'{definition}'"))])
}

#[test]
fn each_form_has_the_value_that_it_has_on_paper() {
    let cases: [(&str, &[f64]); 22] = [
        ("A @ x", &[-5.0, -7.0]),
        ("x @ A", &[-9.0, -10.0]),
        ("A.T @ x - x.T @ A", &[0.0, 0.0]),
        ("x @ B @ e", &[-47.0]),
        ("(A @ B)[2, 3] + (A @ x)[1]", &[21.0]),
        ("(A * A - 1) @ x / 2", &[-6.0, -18.0]),
        ("2 * x - twice", &[0.0, -22.0]),
        ("[[0, 1], [2, 0]] @ [x[1], 1]", &[1.0, 6.0]),
        ("[dot(x, x), norm(x), sum(x), max(x), min(e), sum(A)]", &[25.0, 5.0, -1.0, 3.0, 1.0, 10.0]),
        ("cross(e, [x[1], x[2], 0])", &[12.0, 9.0, -10.0]),
        ("max(x, 0) + abs(x)^2 + initial(x)", &[15.0, 12.0]),
        ("if(x > 0, x, 10 * x)", &[3.0, -40.0]),
        ("sum(j * x for j in 1:3)", &[18.0, -24.0]),
        (
            "[log10(1000), log2(x[1] + 5), hypot(x[1], x[2]), pow(x[2], 3), ceil(x[1] / 2)]",
            &[3.0, 3.0, 5.0, -64.0, 2.0],
        ),
        (
            "[sinh(asinh(x[2])), cosh(acosh(x[1])), atanh(tanh(x[1])), erf(x[1] - 2)]",
            &[-4.0, 3.0, 3.0, 0.842_700_792_949_715],
        ),
        ("fabs(x) + Abs(x) + sq(x) + fmin(x, 0) + fmax(x, 0) + Min(1, 2, x) + Max(x, 0)", &[22.0, 16.0]),
        ("[fmod(x[2], 3), Mod(x[2], 3), expm1(log1p(x[1])), Heaviside(x[2])]", &[-1.0, 2.0, 3.0, 0.0]),
        ("@1=sq(x[1]), @2=(@1+1.), (@1*@2)", &[90.0]),
        ("@1=(x[2]<0), ((@1?x[1]:0)+((!@1)?7:0))", &[3.0]),
        ("[(((0<x[1])&&(0<x[2]))?1:2), (((0<x[1])||(0<x[2]))?1:2)]", &[2.0, 1.0]),
        ("Piecewise((1, x[1] < 0), (x[2]**2, (x[1] > 2) & (x[2] < 0)), (5, True))", &[16.0]),
        ("Matrix([[x[1]], [2*x[2]]])", &[3.0, -8.0]),
    ];
    for (text, expected) in cases {
        let result = solve(&resting(text));
        let found: Vec<f64> =
            result["definitions"].as_object().unwrap().values().map(|list| number(&list[0])).collect();
        assert!(rms_distance(&found, expected) < 1e-12, "{text} is {found:?}");
    }
}

#[test]
fn shapes_that_do_not_fit_are_both_named() {
    for (text, words) in [
        ("x + e", "a vector of 2 and a vector of 3"),
        ("A * x", "a 2 × 2 matrix and a vector of 2"),
        ("A * x", "written with `@`"),
        ("B @ x", "a 2 × 3 matrix by a vector of 2"),
        ("dot(x, e)", "a vector of 2 and a vector of 3"),
        ("cross(x, x)", "vectors of 3"),
        ("x @ [[1, 2]]", "may be meant as a number or a matrix"),
        ("[x, x]", "holds a vector of 2"),
        ("x[x]", "where a single value is needed"),
        ("(x[1] ? 1 : 2)", "unexpected `?`"),
        ("E^2", "exp(1)"),
    ] {
        assert_refuses(&resting(text), words);
    }
    for (key, value, words) in [
        ("states.x.rate", "'e'", "a vector of 3, where a vector of 2 is needed"),
        ("states.x.min", "[1, 2, 3]", "3 entries, where a vector of 2"),
        ("controls.u.max", "[1, 2]", "where a single value is needed"),
        ("minimize.running", "'x'", "a vector of 2, where a single value is needed"),
        ("constraints.path", "['x <= e']", "a vector of 2 and a vector of 3"),
    ] {
        assert_refuses(&changed(&resting("1"), &[(key, value)]), words);
    }
}

#[test]
fn the_new_functions_have_the_right_derivatives() {
    // The least of f(u) − slope·u lies where f′ is that slope, which a difference of f gives.
    type Case = (&'static str, fn(f64) -> f64, f64);
    let cases: [Case; 6] = [
        ("-asinh(u)", |u| -u.asinh(), 0.7),
        ("-acosh(u)", |u| -u.acosh(), 1.6),
        ("atanh(u)", f64::atanh, 0.6),
        ("-log10(u) - log1p(u)", |u| -u.log10() - u.ln_1p(), 0.8),
        ("expm1(u) + hypot(u, 2)", |u| u.exp_m1() + u.hypot(2.0), 0.5),
        (
            "-erf(u)",
            |u| {
                -(0..40)
                    .map(|k| {
                        (-1_f64).powi(k) * u.powi(2 * k + 1)
                            / f64::from(2 * k + 1)
                            / (1..=k).map(f64::from).product::<f64>()
                    })
                    .sum::<f64>()
                    * std::f64::consts::FRAC_2_SQRT_PI
            },
            0.9,
        ),
    ];
    for (text, function, at) in cases {
        let slope = (function(at + 1e-5) - function(at - 1e-5)) / 2e-5;
        let bounds = format!("{{ min = {}, max = {} }}", at - 0.3, at + 0.2);
        let result = solve(&changed(
            &resting("1"),
            &[("controls.u", &bounds), ("minimize.running", &format!("'{text} - {slope} * u'"))],
        ));
        assert_near(number(&result["controls"]["u"][0]), at, 1e-6);
    }
}

#[test]
fn vector_keys_and_constraints_mean_what_their_entries_do() {
    let whole = control_spec(
        "horizon = 2
        parameters = { A = [[0, 1], [-1, -0.2]], top = [2, 0.3] }
        states.x = { size = 2, initial = [-1, 0], rate = 'A @ x + u', guess = ['t - 1', 0] }
        controls.u = { size = 2, min = '-top / 4', max = [0.1, 1] }
        minimize = { running = 'norm(u)^2', terminal = 'norm(x - [0.2, 0])^2' }
        constraints = { path = ['-inf <= x <= top'], terminal = ['x >= [0, -inf]'], integral = ['0 <= u^2 <= [1, 0.05]'] }",
    );
    let entries = control_spec(
        "horizon = 2
        states.a = { initial = -1, rate = 'b + v' }
        states.b = { initial = 0, rate = '-a - 0.2*b + w', max = 0.3 }
        controls = { v = { min = -0.5, max = 0.1 }, w = { min = -0.075, max = 1 } }
        minimize = { running = 'v^2 + w^2', terminal = '(a - 0.2)^2 + b^2' }
        constraints = { terminal = ['a >= 0'], integral = ['w^2 <= 0.05'] }",
    );
    let relaxed = [("parameters.top", "[2, 0.9]")];
    let [whole, entries] =
        [changed(&whole, &relaxed), changed(&entries, &[("states.b.max", "0.9"), ("controls.w.min", "-0.225")])]
            .map(|spec| solve(&spec));
    assert_near(number(&whole["objective"]), number(&entries["objective"]), 1e-7);
    assert!(whole["multipliers"].get("(x <= top)[2]").is_some(), "{}", whole["multipliers"]);
}

#[test]
fn a_problem_with_no_objective_finds_a_feasible_point_or_says_that_there_is_none() {
    let spec = control_spec(
        "horizon = 2
        states = { x = { initial = 0, rate = 'v', final = 0.9 }, v = { initial = 0, rate = 'u - sin(x)/10', final = 0 } }
        controls.u = { min = -1, max = 1 }",
    );
    let result = solve(&spec);
    assert_eq!(result["objective"], 0.0);
    assert_near(*numbers(&result["states"]["x"]).last().unwrap(), 0.9, 1e-7);
    assert_eq!(attempt(&changed(&spec, &[("states.x.final", "1.2")]))["status"], "infeasible");
}
