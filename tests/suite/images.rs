//! Images: denoising, inpainting, deblurring and sampled spectra.

use std::f64::consts::TAU;

use extragrad::nalgebra::Complex;
use extragrad::recovery::{Basis, Problem, Sensing, Signal};

use super::*;
use Formulation::{CrossValidated, Noise, Penalty};

const SIZE: (usize, usize) = (24, 32);

fn blocks() -> DMatrix<f64> {
    let inside = |k: usize, from: usize, to: usize| f64::from((from..to).contains(&k));
    DMatrix::from_fn(SIZE.0, SIZE.1, |i, j| 0.2 + 0.6 * inside(i, 5, 15) * inside(j, 8, 20) + 0.2 * inside(j, 25, 32))
}

fn image(pixels: DMatrix<f64>) -> Signal {
    Signal::image(vec![pixels]).unwrap()
}

fn variation(formulation: Formulation) -> Model {
    with(formulation, |model| model.basis = Some(Basis::Tv))
}

fn error(signal: &[f64]) -> f64 {
    rms_distance(signal, blocks().transpose().as_slice())
}

/// The unitary DFT, by its definition.
fn spectrum(x: &DMatrix<f64>) -> DMatrix<Complex<f64>> {
    let dft =
        |n: usize| DMatrix::from_fn(n, n, |j, k| Complex::cis(-TAU * (j * k) as f64 / n as f64) / (n as f64).sqrt());
    dft(x.nrows()) * x.map(Complex::from) * dft(x.ncols())
}

#[test]
fn an_edge_shrinks_as_a_step_does_and_the_gap_bounds_the_error() {
    let edge = image(DMatrix::from_fn(12, 30, |_, j| f64::from(j >= 10)));
    let least = 12.0 * (0.5 * (10.0 * 0.2_f64.powi(2) + 20.0 * 0.1_f64.powi(2)) + 2.0 * 0.7);
    for tolerance in [None, Some(1e-8)] {
        let model = with(Penalty(2.0), |model| (model.basis, model.coarse_tolerance) = (Some(Basis::Tv), tolerance));
        let found = recovered(Problem::from_samples(edge.clone(), model));
        assert!((-1e-12..=found.gap + 1e-12).contains(&(found.objective - least)));
        assert!(found.gap <= tolerance.unwrap_or(1e-4) * found.objective);
        assert_eq!(found.shape, [12, 30]);
    }
}

#[test]
fn noise_and_holes_go_with_a_penalty_a_level_or_nothing_chosen() {
    let noisy = blocks() + 0.05 * random_matrix(&mut seeded(1), SIZE.0, SIZE.1);
    let given = image(noisy.map_with_location(|i, j, value| if (7 * i + 3 * j) % 10 == 0 { f64::NAN } else { value }));
    for model in [variation(Penalty(0.05)), variation(Noise(1.3)), Model::new(CrossValidated)] {
        let found = recovered(Problem::from_samples(given.clone(), model.clone()));
        assert!(error(found.signal.as_slice()) < 0.04, "{:?}: {}", model.formulation, error(found.signal.as_slice()));
        assert_eq!(found.basis, Some(Basis::Tv));
    }
}

#[test]
fn a_lopsided_blur_is_undone() {
    undo_blur(&DMatrix::from_fn(5, 5, |i, j| 1.0 / (1 + i * i + 2 * j) as f64));
}

#[test]
fn a_blur_that_is_a_column_times_a_row_is_undone() {
    undo_blur(&DMatrix::from_fn(5, 5, |i, j| 1.0 / ((1 + i * i) * (1 + 2 * j)) as f64));
}

fn undo_blur(kernel: &DMatrix<f64>) {
    let x = blocks();
    let pixel = |i: usize, j: usize| x[(i.saturating_sub(2).min(SIZE.0 - 1), j.saturating_sub(2).min(SIZE.1 - 1))];
    let blurred = DMatrix::from_fn(SIZE.0, SIZE.1, |i, j| {
        kernel.map_with_location(|a, b, tap| tap * pixel(i + 4 - a, j + 4 - b)).sum()
    });
    let found =
        recovered(Problem::from_measurements(Sensing::blur(kernel, SIZE), image(blurred), variation(Penalty(1e-4))));
    assert!(error(found.signal.as_slice()) < 1e-3);
}

#[test]
fn a_third_of_a_spectrum_gives_the_image_in_either_order() {
    let (desk, mut rng, whole) = (Desk::new(), seeded(2), spectrum(&blocks()));
    let known = DMatrix::from_fn(SIZE.0, SIZE.1, |i, j| f64::from(i + j == 0 || rng.random_bool(0.33)));
    let shifted = |i: usize, j: usize| ((i + SIZE.0 / 2) % SIZE.0, (j + SIZE.1 / 2) % SIZE.1);
    let line = |i| Vec::from_iter((0..SIZE.1).map(|j| whole[shifted(i, j)]).map(|z| format!("{:e}{:+e}j", z.re, z.im)));
    desk.write("k.txt", Vec::from_iter((0..SIZE.0).map(|i| line(i).join(" "))).join("\n"));
    desk.write_matrix("known.txt", &DMatrix::from_fn(SIZE.0, SIZE.1, |i, j| known[shifted(i, j)]));
    let command = "recover --spectrum k.txt --mask known.txt --real --basis tv --penalty 1e-4";
    assert!(error(&numbers(&desk.json(&format!("{command} --centred"), 0)["signal"])) < 1e-3);
    assert_warns(&desk.json(&format!("{command} --set solver.max_iterations=1"), 1), "looks centred");
}

#[test]
fn an_even_offset_has_the_quality_that_the_formulas_give() {
    let flat = |level: f64| image(DMatrix::from_element(10, 10, level));
    let problem = Problem::from_samples(flat(0.6), variation(Penalty(1.0))).unwrap();
    let found = recovered(problem.with_true_signal(flat(0.5)));
    assert_near(found.psnr.unwrap(), 20.0, 1e-9);
    assert_near(found.ssim.unwrap(), (2.0 * 0.6 * 0.5 + 1e-4) / (0.36 + 0.25 + 1e-4), 1e-9);
}

#[test]
fn a_picture_comes_out_and_goes_in_again() {
    let desk = Desk::new();
    desk.write_matrix("given.txt", &blocks());
    desk.write_matrix("small.txt", &DMatrix::from_element(10, 12, 1.0));
    desk.run("recover --signal given.txt --truth given.txt --basis tv --penalty 1e-3 --out out", 0);
    assert!(desk.read("out/report.html").contains("SSIM"));
    let command = "recover --signal out/recovered.png --basis haar --penalty 1e-6";
    assert!(error(&numbers(&desk.json(command, 0)["signal"])) < 1.0 / 255.0);
    let refusal = desk.run(&format!("{command} --mask small.txt"), 2);
    assert!(refusal.contains("10 × 12") && refusal.contains("24 × 32"), "{refusal}");
}
