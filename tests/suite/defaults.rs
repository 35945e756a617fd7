//! Recovery when nothing is chosen, and the doubts that it raises.

use extragrad::nalgebra::dvector;
use extragrad::recovery::{Basis, Penalties, Problem, Sensing, Signal, Solution};

use super::*;
use Formulation::{CrossValidated, Penalty};

fn tones(seed: u64, length: usize) -> DVector<f64> {
    let noise = 0.01 * random_vector(&mut seeded(seed), length);
    DVector::from_fn(length, |t, _| (0.71 * t as f64).sin() + 0.5 * (1.93 * t as f64 + 1.0).sin()) + noise
}

/// The solution, and its error in the gaps.
fn fill(truth: &DVector<f64>, is_gap: impl Fn(usize) -> bool, model: Model) -> (Solution, f64) {
    let given = DVector::from_fn(truth.len(), |t, _| if is_gap(t) { f64::NAN } else { truth[t] });
    let solution = recovered(Problem::from_samples(Signal::series(given), model));
    let filled = solution.filled.as_ref().unwrap();
    let (gaps, known): (Vec<_>, Vec<_>) = (0..truth.len()).partition(|&t| is_gap(t));
    assert_eq!(filled.select_rows(&known), truth.select_rows(&known));
    let error = rms_distance(filled.select_rows(&gaps).as_slice(), truth.select_rows(&gaps).as_slice());
    (solution, error)
}

#[test]
fn cross_validation_crosses_the_plateau_of_one_large_column() {
    for (seed, scale) in (0..12).zip([30.0, 300.0, 1e4].into_iter().cycle()) {
        let mut rng = seeded(seed);
        let mut a = random_matrix(&mut rng, 60, 4);
        a.column_mut(0).scale_mut(scale);
        let x = dvector![1.0 / scale, 1.0, -1.0, 1.0];
        let y = &a * &x + 0.1 * random_vector(&mut rng, 60);
        let found = recovered(Problem::new(Sensing::dense(a), y, with(CrossValidated, |model| model.intercept = true)));
        assert!((found.signal.component_div(&x).add_scalar(-1.0)).amax() < 0.1, "seed {seed}: {}", found.signal);
    }
}

/// A sparse matrix is never condensed, so it is a second way to the same held-out errors.
#[test]
fn a_tall_matrix_is_condensed_to_the_errors_that_its_rows_give() {
    let mut rng = seeded(9);
    let a = random_matrix(&mut rng, 1200, 12).map_with_location(|_, j, entry| entry * (1 + j) as f64 + 3.0);
    let y = a.column(1) - 0.1 * a.column(7) + random_vector(&mut rng, 1200);
    for intercept in [false, true] {
        let model = with(CrossValidated, |model| (model.intercept, model.standardize) = (intercept, true));
        let [dense, sparse] = [Sensing::dense(a.clone()), Sensing::sparse((&a).into())]
            .map(|sensing| recovered(Problem::new(sensing, y.clone(), model.clone())));
        assert_eq!(dense.run.evaluations, 1);
        assert!((dense.signal - sparse.signal).amax() < 1e-6);
        for (found, expected) in
            dense.cross_validation.unwrap().errors.iter().zip(sparse.cross_validation.unwrap().errors)
        {
            assert_near(found / expected, 1.0, 1e-3);
        }
    }
}

#[test]
fn a_small_entry_is_right_beside_a_huge_one() {
    let problem =
        Problem::new(Sensing::dense(DMatrix::identity(3, 3)), dvector![1e9, 20.0, 0.5], Model::new(Penalty(1.0)));
    assert!((recovered(problem).signal - dvector![1e9 - 1.0, 19.0, 0.0]).amax() < 1e-5);
}

#[test]
fn every_second_sample_is_filled_by_the_smooth_curve_and_not_by_its_alias() {
    let truth = DVector::from_fn(401, |t, _| (t as f64 / 7.5).sin());
    assert!(fill(&truth, |t| t % 2 == 1, Model::default()).1 < 1e-3);
}

#[test]
fn tones_are_filled_far_better_than_by_lines_at_any_offset() {
    for offset in [0.0, 101_325.0] {
        let (found, error) = fill(&tones(1, 2000).add_scalar(offset), |t| t % 97 > 86, Model::default());
        assert!(error < 0.03, "offset {offset}: {error}");
        let choice = found.cross_validation.unwrap();
        assert!(choice.bases[&found.basis.unwrap()] < 0.01 * choice.linear_error.unwrap());
    }
}

#[test]
fn gaps_that_recur_regularly_are_not_filled_with_false_waves() {
    let noise = 0.05 * random_vector(&mut seeded(2), 1200);
    let steps = DVector::from_fn(1200, |t, _| ((t / 100) as f64).powi(2) % 5.0);
    let (found, error) = fill(&(steps + noise), |t| t % 50 / 10 == 2, Model::default());
    assert!(error < 0.1, "{:?}: {error}", found.basis);
}

#[test]
fn short_spectra_fill_the_gaps_near_either_end() {
    let model = with(Penalty(0.01), |model| model.basis = Some(Basis::Gabor));
    let (_, error) = fill(&tones(3, 3000), |t| (12..22).contains(&t) || (2980..2990).contains(&t), model);
    assert!(error < 0.03, "{error}");
}

#[test]
fn dropouts_are_pointed_out_and_then_filled_in_each_channel() {
    let (desk, is_gap) = (Desk::new(), |t: usize| t % 150 / 8 == 9);
    let truth = DMatrix::from_columns(&[tones(4, 1500), -2.0 * tones(5, 1500)]);
    desk.write_matrix("sound.txt", &DMatrix::from_fn(1500, 2, |t, j| if is_gap(t) { 0.0 } else { truth[(t, j)] }));
    desk.write_matrix("known.txt", &DVector::from_fn(1500, |t, _| f64::from(!is_gap(t))));
    let command = "recover --signal sound.txt:1,2 --basis gabor --penalty 0.01";
    assert_warns(&desk.json(command, 0), "runs of zeros (20)");
    let by_value = desk.json(&format!("{command} --gap 0"), 0);
    assert_eq!(by_value["shape"], serde_json::json!([1500, 2]));
    assert!(rms_distance(&numbers(&by_value["filled"]), truth.transpose().as_slice()) < 0.01);
    assert_eq!(desk.json(&format!("{command} --mask known.txt"), 0)["filled"], by_value["filled"]);
}

#[test]
fn a_causal_kernel_is_pointed_out_and_its_origin_puts_spikes_in_their_place() {
    let (desk, decay) = (Desk::new(), |t: usize| (-(t as f64) / 6.0).exp());
    desk.write_matrix("kernel.txt", &DVector::from_fn(31, |t, _| decay(t)));
    desk.write_matrix("y.txt", &DVector::from_fn(200, |t, _| if (50..81).contains(&t) { decay(t - 50) } else { 0.0 }));
    let command = "recover --kernel kernel.txt --measurements y.txt --penalty 0.01";
    assert_warns(&desk.json(command, 0), "15 samples late");
    let placed = desk.json(&format!("{command} --origin 0"), 0);
    assert_eq!((&placed["support"], &placed["warnings"]), (&serde_json::json!([50]), &serde_json::json!([])));
}

#[test]
fn a_table_keeps_its_names_as_text_and_leaves_out_its_words() {
    let (desk, mut rng) = (Desk::new(), seeded(6));
    let (a, noise) = (random_matrix(&mut rng, 80, 3), random_vector(&mut rng, 80));
    let target = |i: usize| 7.0 + 2.0 * a[(i, 0)] - 3.0 * a[(i, 2)] + 0.01 * noise[i];
    let row = |i: usize| format!("run {i},{},{},{},{}\n", 1e3 * a[(i, 0)], a[(i, 1)], a[(i, 2)], target(i));
    desk.write("runs.csv", format!("label,=A1,speed,<b>,yield\n{}", String::from_iter((0..80).map(row))));
    let result = desk.json("recover --table runs.csv --target yield --path 8 --out out", 0);
    assert_near(number(&result["selected"]["=A1"]), 2e-3, 2e-5);
    assert_near(number(&result["selected"]["<b>"]), -3.0, 0.02);
    assert_near(number(&result["intercept"]), 7.0, 0.02);
    assert_warns(&result, "left out: `label`");
    for table in ["out/signal.csv", "out/path.csv"] {
        assert!(desk.read(table).contains("'=A1"), "{table}");
    }
    assert!(desk.read("out/signal.svg").contains("&lt;b&gt;") && !desk.read("out/report.html").contains("<b><"));
    assert!(desk.run("recover --table runs.csv --target yeild", 2).contains("`yield`"));
    assert!(desk.run("recover --table runs.csv --target label", 2).contains("is not numbers"));
    assert_warns(&desk.json("recover --matrix runs.csv:2..5 --measurements runs.csv:yield", 0), "is the target itself");
}

#[test]
fn a_path_holds_the_answer_at_each_penalty() {
    let y = dvector![3.0, -2.0, 0.5];
    let model = with(Penalty(1.0), |model| model.path = Some(Penalties::List(vec![2.5, 1.0, 0.25])));
    let path = recovered(Problem::new(Sensing::dense(DMatrix::identity(3, 3)), y, model)).path.unwrap();
    assert_eq!(path.support_sizes, [1, 2, 3]);
    assert!(rms_distance(&path.signals.concat(), &[0.5, 0.0, 0.0, 2.0, -1.0, 0.0, 2.75, -1.75, 0.25]) < 1e-9);
}

#[test]
fn a_noise_that_was_meant_for_one_sample_is_told_its_value() {
    let (desk, mut rng) = (Desk::new(), seeded(7));
    let a = random_matrix(&mut rng, 100, 20);
    desk.write_matrix("y.txt", &(a.column(3) + 0.1 * random_vector(&mut rng, 100)));
    desk.write_matrix("a.txt", &a);
    let result = desk.json("recover --matrix a.txt --measurements y.txt --noise 0.1", 1);
    assert!(result["message"].as_str().unwrap().contains("give noise = 1"), "{}", result["message"]);
}
