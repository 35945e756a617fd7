use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::ErrorKind;

fn scope(graph: &Graph) -> Scope<'_> {
    Scope::from([
        ("x".to_owned(), graph.input(0, 0)),
        ("y".to_owned(), graph.input(0, 1)),
        ("p".to_owned(), graph.uniform(0)),
    ])
}

fn constant(text: &str) -> crate::Result<f64> {
    Ok(parse(&Graph::default(), text, &Scope::new())?.as_constant().unwrap())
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
