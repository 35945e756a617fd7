//! The quick ways to a recovery, each against the same problem by a plain way: exact spectral steps, repaired dual
//! points, single precision, screening, and folds that share one matrix.

use std::f64::consts::TAU;

use serde_json::json;

use super::*;

fn rows_of(matrix: &DMatrix<f64>) -> Value {
    json!(Vec::from_iter(matrix.row_iter().map(|row| Vec::from_iter(row.iter().copied()))))
}

fn recovery(data: &Value, model: &Value, solver: Value) -> Value {
    let spec = json!({ "kind": "recovery", "data": data, "model": model, "solver": solver });
    attempt(&Spec::parse(&spec.to_string()).unwrap())
}

/// The same measurements of a seeded image in two forms: one with an exact step, and one as a plain matrix.
fn measured(kind: &str, rng: &mut ChaCha8Rng) -> [Value; 2] {
    let (rows, columns) = (rng.random_range(8..12), rng.random_range(8..12));
    let size = rows * columns;
    let image = DVector::from_fn(size, |k, _| f64::from(k / columns > 3) + f64::from(k % columns > 4));
    let image = image + 0.1 * random_vector(rng, size);
    let shaped = |values: &DVector<f64>| rows_of(&DMatrix::from_row_slice(rows, columns, values.as_slice()));
    let known = Vec::from_iter((0..size).filter(|&k| k == 0 || rng.random_bool(0.6)));
    let mask = shaped(&DVector::from_fn(size, |k, _| f64::from(known.contains(&k))));
    let plain = |a: &DMatrix<f64>| json!({ "matrix": rows_of(a), "measurements": (a * &image).as_slice(), "shape": [rows, columns] });
    match kind {
        "gaps" => [
            json!({ "signal": shaped(&image), "mask": mask }),
            plain(&DMatrix::identity(size, size).select_rows(&known)),
        ],
        "wrap" | "reflect" => {
            let lopsided = f64::from(kind == "wrap");
            let kernel = DMatrix::from_fn(3, 3, |i, j| 0.1 * (1.0 + f64::from(i == 1) + lopsided * j as f64));
            let inside = |k: usize, length: usize| {
                if kind == "wrap" { (k + length - 1) % length } else { k.clamp(1, length) - 1 }
            };
            let mut a = DMatrix::zeros(size, size);
            for (k, tap) in (0..size).flat_map(|k| (0..9).map(move |tap| (k, tap))) {
                let (i, j) = (tap / 3, tap % 3);
                a[(k, inside(k / columns + 2 - i, rows) * columns + inside(k % columns + 2 - j, columns))] +=
                    kernel[(i, j)];
            }
            [json!({ "kernel": rows_of(&kernel), "measurements": shaped(&(&a * &image)), "edges": kind }), plain(&a)]
        }
        _ => {
            let turns = |f: usize, k: usize| {
                (f / columns * (k / columns)) as f64 / rows as f64
                    + (f % columns * (k % columns)) as f64 / columns as f64
            };
            let part =
                |of: fn(f64) -> f64| DMatrix::from_fn(size, size, |f, k| of(-TAU * turns(f, k)) / (size as f64).sqrt());
            let whole = [part(f64::cos), part(f64::sin)];
            let spectrum = json!({ "real": shaped(&(&whole[0] * &image)), "imag": shaped(&(&whole[1] * &image)) });
            let [real, imag] = whole.map(|part| part.select_rows(&known));
            let matrix = if kind == "real spectrum" {
                plain(&DMatrix::from_fn(2 * known.len(), size, |i, k| [&real, &imag][i % 2][(i / 2, k)]))
            } else {
                let measurements = json!({ "real": (&real * &image).as_slice(), "imag": (&imag * &image).as_slice() });
                let matrix = json!({ "real": rows_of(&real), "imag": rows_of(&imag) });
                json!({ "matrix": matrix, "measurements": measurements, "shape": [rows, columns] })
            };
            [json!({ "spectrum": spectrum, "mask": mask, "real": kind == "real spectrum" }), matrix]
        }
    }
}

#[test]
fn no_lower_bound_exceeds_the_optimum() {
    let rng = &mut seeded(26);
    for kind in ["gaps", "wrap", "reflect", "spectrum", "real spectrum"] {
        for basis in ["tv", "tv", if kind == "gaps" { "tv" } else { "haar" }] {
            let [quick, plain] = measured(kind, rng);
            let ridge = if rng.random_bool(0.3) { 0.01 } else { 0.0 };
            let model = json!({ "basis": basis, "penalty": 10_f64.powf(rng.random_range(-2.5..-0.5)), "ridge": ridge });
            let truth = recovery(&plain, &model, json!({ "tolerance": 1e-8 }));
            assert_eq!(truth["status"], "converged", "{kind}, {model}");
            let optimum = number(&truth["objective"]);
            for (tolerance, iterations) in
                [(0.1, 1), (1e-2, 2), (1e-3, 4), (1e-4, 7), (1e-4, 9999), (1e-5, 9999), (1e-8, 9999)]
            {
                let found = recovery(&quick, &model, json!({ "tolerance": tolerance, "max_iterations": iterations }));
                let (objective, gap) = (number(&found["objective"]), number(&found["gap"]));
                let case = format!("{kind}, {model}, {tolerance}: {objective} − {gap} against {optimum}");
                assert!(objective - gap <= optimum * (1.0 + 1e-12) && objective >= optimum * (1.0 - 2e-8), "{case}");
                assert!(
                    iterations < 9999 || (found["status"] == "converged" && gap <= 1.1 * tolerance * objective),
                    "{case}"
                );
            }
        }
    }
}

#[test]
fn an_image_that_single_precision_cannot_hold_is_solved_in_double() {
    let edge = DMatrix::from_fn(12, 30, |_, j| f64::from(j >= 10));
    let least = 12.0 * (0.5 * (10.0 * 0.2_f64.powi(2) + 20.0 * 0.1_f64.powi(2)) + 2.0 * 0.7);
    for (offset, unit) in [(1e5, 1.0), (0.0, 1e-30), (0.0, 1e30)] {
        let data = json!({ "signal": rows_of(&(unit * &edge).add_scalar(offset)) });
        let found = recovery(&data, &json!({ "basis": "tv", "penalty": 2.0 * unit }), json!({}));
        assert_eq!(found["status"], "converged", "{offset}, {unit}");
        assert_near(number(&found["objective"]) / (unit * unit * least), 1.0, 1e-4);
    }
}

#[test]
fn a_screened_matrix_hides_no_column() {
    let rng = &mut seeded(3);
    // One huge entry in each column leaves the others below a step of the rounded copy.
    let a =
        random_matrix(rng, 120, 2400).map_with_location(|i, j, entry| if i == 0 && j % 2 == 0 { 1e3 } else { entry });
    let y = a.columns(1, 6).column_sum() + 0.1 * random_vector(rng, 120);
    for model in [Model::new(Formulation::Penalty(3.0)), Model::new(Formulation::CrossValidated)] {
        let found = recovered(extragrad::recovery::Problem::new(
            extragrad::recovery::Sensing::dense(a.clone()),
            y.clone(),
            model,
        ));
        let correlations = a.tr_mul(&(&y - &a * &found.signal));
        assert!(correlations.amax() <= found.penalty * (1.0 + 1e-4));
        assert!(found.signal.rows(1, 6).min() > 0.5, "{}", found.signal.rows(1, 6));
    }
}
