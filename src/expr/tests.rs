use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::ErrorKind;

fn scope(graph: &Graph) -> Scope<'_> {
    let mut scope = Scope::default();
    for (name, symbol) in [("x", graph.input(0, 0)), ("y", graph.input(0, 1)), ("p", graph.uniform(0))] {
        scope.bind(name, Binding::Value(symbol));
    }
    scope
}

fn constant(text: &str) -> crate::Result<f64> {
    Ok(parse(&Graph::default(), text, &Scope::default())?.as_constant().unwrap())
}

fn evaluate(mut kernel: Kernel, points: &[f64], width: usize) -> Vec<f64> {
    let mut out = vec![0.0; points.len() / 2 * width];
    kernel.prepare(&[0.7]);
    kernel.run(0..points.len() / 2, &mut [Buffer::read(points, 2), Buffer::write(&mut out, width)]);
    out
}

/// Random text that is smooth and finite everywhere, with its value at (x, y) computed directly.
fn random(rng: &mut ChaCha8Rng, depth: usize, at: [f64; 2]) -> (String, f64) {
    if depth == 0 {
        let (name, value) =
            [("x", at[0]), ("y", at[1]), ("p", 0.7), ("1.5", 1.5), ("x", at[0])][rng.random_range(0..5)];
        return (name.to_owned(), value);
    }
    let ((s, a), (t, b)) = (random(rng, depth - 1, at), random(rng, depth - 1, at));
    match rng.random_range(0..12) {
        0 => (format!("({s} + {t})"), a + b),
        1 => (format!("(-{s} - {t})"), -a - b),
        2 => (format!("({s} * -{t})"), a * -b),
        3 => (format!("({s} / (2 + sin({t})))"), a / (2.0 + b.sin())),
        4 => (format!("((2 + cos({s}))^tanh({t}))"), (2.0 + a.cos()).powf(b.tanh())),
        5 => (format!("sqrt(1 + {s}^2)"), a.hypot(1.0)),
        6 => (format!("log(2 + atan({s}))"), (2.0 + a.atan()).ln()),
        7 => (format!("atan2({s}, 1 + {t}^2)"), a.atan2(1.0 + b * b)),
        8 => (format!("(asin(sin({s})/2) * acos(cos({t})/2))"), (a.sin() / 2.0).asin() * (b.cos() / 2.0).acos()),
        9 => (format!("(sinh(sin({s})) + cosh(sin({t})))"), a.sin().sinh() + b.sin().cosh()),
        10 => (format!("(tan(cos({s})) * exp(-{t}^2))"), a.cos().tan() * (-b * b).exp()),
        _ => (format!("((2 + sin({s}))^-3)"), (2.0 + a.sin()).powi(-3)),
    }
}

#[test]
fn precedence_follows_the_manual() {
    let cases =
        [("-2^2", -4.0), ("2^3^2", 512.0), ("2**-1", 0.5), ("1 - 2 - 3", -4.0), ("8/4/2", 1.0), ("max(1, 5, 2)", 5.0)];
    for (text, expected) in cases.into_iter().chain([("\u{2212}3 × 2²", -12.0), ("1e\u{2212}2", 0.01), (".5e1", 5.0)])
    {
        assert_eq!(constant(text).unwrap(), expected, "{text}");
    }
}

#[test]
fn errors_point_at_the_fault() {
    let graph = Graph::default();
    for (text, offset, word) in [
        ("x + (y", 4, "never closed"),
        ("2 x", 2, "`*`"),
        ("x + X", 4, "`x`?"),
        ("1 + sine(x)", 4, "`sin`?"),
        ("atan2(x)", 0, "two arguments"),
        ("x +", 3, "ends"),
        ("1.2.3", 0, "not a number"),
        ("x)", 1, "closes nothing"),
    ] {
        let error = parse(&graph, text, &scope(&graph)).unwrap_err();
        assert_eq!(error.place().offset, Some(offset), "{text}");
        assert!(error.to_string().contains(word), "{text}: {error}");
    }
    assert_eq!(constant(&"-".repeat(100_000)).unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn backends_agree_with_direct_evaluation_and_derivatives_with_differences() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..150 {
        let [x, y] = [(); 2].map(|()| rng.random_range(-1.0..1.0));
        let (text, direct) = random(&mut rng, 3, [x, y]);
        let graph = Graph::default();
        let value = parse(&graph, &text, &scope(&graph)).unwrap();
        let inputs = graph.inputs(0, 0..2);
        let mut all = vec![value];
        all.extend(graph.gradient(value, &inputs));
        all.extend(graph.hessian(value, &inputs).unwrap().concat());
        let outputs = Output::list(1, 0, &all);

        let h = 1e-6;
        let points = [x, y, x + h, y, x - h, y, x, y + h, x, y - h];
        let found = evaluate(Kernel::interpreted(&outputs), &points, 7);
        let compiled = Kernel::compiled(&outputs);
        let has_backend = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));
        assert!(compiled.is_machine_code() || !has_backend, "{text} fell back to the interpreter");
        assert_eq!(found, evaluate(compiled, &points, 7), "{text}");
        let side_by_side = evaluate(Kernel::across_stages(&outputs), &points.repeat(15), 7);
        assert!(
            side_by_side.iter().zip(found.iter().cycle()).all(|(a, b)| (a - b).abs() <= 1e-12 * (1.0 + b.abs())),
            "{text}"
        );
        assert!((found[0] - direct).abs() <= 1e-12 * (1.0 + direct.abs()), "{text}");
        for (axis, of, derivative) in [(0, 0, 1), (1, 0, 2), (0, 1, 3), (1, 1, 4), (0, 2, 5), (1, 2, 6)] {
            let difference = (found[7 + 14 * axis + of] - found[14 + 14 * axis + of]) / (2.0 * h);
            assert!((difference - found[derivative]).abs() <= 1e-6 * (1.0 + difference.abs()), "{text}");
        }
    }
}

#[test]
fn derivatives_are_finite_at_rest_and_kinks_match_across_backends() {
    for text in ["x*sqrt(x^2)", "x*sqrt(x^2 + y^2)", "abs(x)^1.5", "min(x, y) * max(x, -y)", "atan2(x, y) * x"] {
        let graph = Graph::default();
        let value = parse(&graph, text, &scope(&graph)).unwrap();
        let inputs = graph.inputs(0, 0..2);
        let outputs = Output::list(
            1,
            0,
            &[graph.gradient(value, &inputs), graph.hessian(value, &inputs).unwrap().concat()].concat(),
        );
        let points = [0.0, 0.0, -1.0, 2.0, 3.0, 0.5];
        let found = evaluate(Kernel::compiled(&outputs), &points, 6);
        assert!(found.iter().all(|value| value.is_finite()), "{text}");
        assert_eq!(found[..2], [0.0, 0.0], "{text}");
        assert_eq!(found, evaluate(Kernel::interpreted(&outputs), &points, 6), "{text}");
    }
}

#[test]
fn a_stage_loads_before_it_stores() {
    let graph = Graph::default();
    let [a, b] = [0, 1].map(|k| graph.input(0, k));
    let fibonacci = [Output::set(0, 0, b), Output::set(0, 1, a + b), Output::add(0, 2, graph.stage())];
    for mut kernel in [Kernel::interpreted(&fibonacci), Kernel::compiled(&fibonacci)] {
        let mut carry = [0.0, 1.0, 0.0];
        kernel.run_backward(0..10, &mut [Buffer::write(&mut carry, 0)]);
        assert_eq!(carry, [55.0, 89.0, 45.0]);
    }
}

#[test]
fn sums_tests_and_remainders_have_their_values() {
    for (text, value) in [
        ("sum(j^2 for j in 1:4)", 30.0),
        ("sum(sum(j*k for k in j:3) for j in 1:3)", 25.0),
        ("sum(nothing for j in 2:1)", 0.0),
        ("if(1 < 2, 5, nothing[0]) + if(2 <= 1, (a, b), 1) + if(3 == 3, 10, 0) + if(3 != 3, 0, 100)", 116.0),
        ("mod(-1, 3) + mod(49, 49) + floor(-0.5) + 10*sign(-2) + sign(0)", -9.0),
    ] {
        assert_eq!(constant(text).unwrap(), value, "{text}");
    }
    assert_eq!(constant("sum(sum(j for j in 1:1e9) for k in 1:1e9)").unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_branch_that_is_not_taken_spoils_neither_a_value_nor_its_derivatives() {
    let graph = Graph::default();
    let value = parse(&graph, "if(x > 0, y*sqrt(x), x^2*y + 1)", &scope(&graph)).unwrap();
    let inputs = graph.inputs(0, 0..2);
    let roots = [value, graph.gradient(value, &inputs)[0], graph.hessian(value, &inputs).unwrap()[0][0]];
    for build in [Kernel::interpreted, Kernel::compiled, Kernel::across_stages] {
        let values = evaluate(build(&Output::list(1, 0, &roots)), &[4.0, 3.0, -2.0, 3.0], 3);
        assert_eq!(values, [6.0, 0.75, -0.09375, 13.0, -12.0, 6.0]);
    }
}

#[test]
fn tables_give_what_their_interpolation_reproduces_and_hold_their_ends() {
    use Interpolation::{Cubic, Linear, Monotone, Previous};
    let (at, columns) = ([0.0, 1.0, 1.5, 3.0, 4.0], [-1.0, 0.0, 2.0]);
    let points = [-1.0, 0.5, 0.3, -3.0, 1.5, 1.0, 2.2, 0.1, 4.0, 2.0, 9.0, 5.0];
    let graph = Graph::default();
    let inputs = graph.inputs(0, 0..2);
    let check = |value: Expr<'_>, truth: &dyn Fn(f64, f64) -> f64| {
        for build in [Kernel::interpreted, Kernel::compiled, Kernel::across_stages] {
            let values = evaluate(build(&[Output::set(1, 0, value)]), &points, 1);
            for (value, point) in values.iter().zip(points.chunks(2)) {
                assert!(
                    (value - truth(point[0].clamp(0.0, 4.0), point[1].clamp(-1.0, 2.0))).abs() < 1e-12,
                    "{point:?}"
                );
            }
        }
    };
    let cubic = |x: f64| x * x * x - 2.0 * x;
    let exact: [(_, &dyn Fn(f64) -> f64); 4] = [
        (Cubic, &cubic),
        (Linear, &|x| (x - 1.5).abs()),
        (Previous, &|x| f64::from(x >= 1.5)),
        (Monotone, &|x| 2.0 - 3.0 * x),
    ];
    for (interpolation, truth) in exact {
        let table = Table::new("f", &at, &at.map(truth), interpolation).unwrap();
        check(table.at(&inputs[..1]), &|x, _| truth(x));
        check(table.looked_up(&inputs[..1]), &|x, _| truth(x));
    }
    let surface = |x: f64, y: f64| cubic(x) * (y * y + 1.0) + y;
    let values = nalgebra::DMatrix::from_fn(5, 3, |i, j| surface(at[i], columns[j]));
    check(Table::of_two("f", &at, &columns, &values, Cubic).unwrap().at(&inputs), &surface);

    let twisted = |x: f64, y: f64| (x - 1.0).abs() * y.abs() + x;
    let values = nalgebra::DMatrix::from_fn(5, 3, |i, j| twisted(at[i], columns[j]));
    check(Table::of_two("f", &at, &columns, &values, Linear).unwrap().at(&inputs), &twisted);
    let joined = parse(&graph, "if(1 >= x, x*y, y*x^2)", &scope(&graph)).unwrap();
    assert!(!graph.has_jumps(&[joined]));
    let expected = |point: &[f64]| point[0] * point[1] * point[0].max(1.0);
    let values = evaluate(Kernel::interpreted(&[Output::set(1, 0, joined)]), &points, 1);
    assert!(values.iter().zip(points.chunks(2)).all(|(value, point)| (value - expected(point)).abs() < 1e-12));

    let stairs = Table::new("f", &at, &[0.0, 0.0, 1.0, 1.1, 5.0], Monotone).unwrap();
    let heights = (0..=400).map(|k| stairs.at(&[graph.constant(f64::from(k) / 100.0)]).as_constant().unwrap());
    assert!(heights.is_sorted());
}
