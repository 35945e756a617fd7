//! Answers that would be wrong, or not what was asked for, without a word.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use extragrad::nalgebra_sparse::CscMatrix;
use extragrad::recovery::{Basis, Problem, Sensing, Signal};
use extragrad::{LinearOperator, Settings, vi};

use super::*;

/// A matrix, and what claims to be its transpose.
struct Claimed(DMatrix<f64>, DMatrix<f64>);

impl LinearOperator for Claimed {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice((&self.0 * DVector::from_column_slice(x)).as_slice());
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        out.copy_from_slice((&self.1 * DVector::from_column_slice(r)).as_slice());
    }
}

#[test]
fn a_wrong_adjoint_is_refused_with_its_factor() {
    let a = 1e-9 * random_matrix(&mut seeded(1), 20, 20);
    let refusal = |adjoint: DMatrix<f64>| {
        let sensing = Sensing::custom(Claimed(a.clone(), adjoint));
        Problem::new(sensing, DVector::repeat(20, 1.0), Model::new(Formulation::Penalty(1.0)))
            .err()
            .map(|error| error.to_string())
    };
    assert_eq!(refusal(a.transpose().map(|entry| f64::from(entry as f32))), None);
    assert!(refusal(a.transpose() / 64.0).unwrap().contains("off by a factor of 0.015625"));
    assert!(refusal(a.transpose() * -1.0).unwrap().contains("off by a factor of -1"));
    assert!(refusal(a.clone()).unwrap().contains("its adjoint is wrong"));
    assert!(refusal(a.transpose() * f64::NAN).unwrap().contains("not finite"));
}

#[test]
fn a_complex_operator_in_one_piece_gives_the_answer_of_its_matrix() {
    let mut rng = seeded(2);
    let [re, im] = [(); 2].map(|()| random_matrix(&mut rng, 8, 12));
    let y =
        Signal::series(random_vector(&mut rng, 8)).with_imaginary(&Signal::series(random_vector(&mut rng, 8))).unwrap();
    let stacked = DMatrix::from_fn(2 * re.nrows(), 2 * re.ncols(), |i, j| {
        let at = (i % re.nrows(), j % re.ncols());
        [[re[at], -im[at]], [im[at], re[at]]][i / re.nrows()][j / re.ncols()]
    });
    for is_real in [false, true] {
        let whole = Sensing::custom_complex(Claimed(stacked.clone(), stacked.transpose()));
        let [found, expected] =
            [whole, Sensing::dense(re.clone()).with_imaginary(Sensing::dense(im.clone()))].map(|sensing| {
                let sensing = if is_real { sensing.of_real_signal() } else { sensing };
                recovered(Problem::from_measurements(sensing, y.clone(), Model::new(Formulation::Penalty(1.0))))
            });
        assert!((found.signal - expected.signal).amax() < 1e-6 && found.signal_imag.is_none() == is_real);
    }
}

fn noisy_edge() -> Problem {
    let edge = DMatrix::from_fn(12, 30, |_, j| f64::from(j >= 10)) + 0.2 * random_matrix(&mut seeded(3), 12, 30);
    let edge = edge.map_with_location(|i, j, value| if (3 * i + j * j) % 4 == 0 { value } else { f64::NAN });
    let model = with(Formulation::Penalty(0.1), |model| model.basis = Some(Basis::Tv));
    Problem::from_samples(Signal::image(vec![edge]).unwrap(), model).unwrap()
}

#[test]
fn an_images_tolerance_holds_if_it_was_set_and_is_named_if_not() {
    let mut settings = Settings::default();
    assert!(noisy_edge().solve(&settings).unwrap().run.message.contains("1e-4, which is the default"));
    settings.tolerance = 1e-7;
    let found = noisy_edge().solve(&settings).unwrap();
    assert!(found.run.status == Status::Converged && found.gap <= 1e-7 * found.objective);
}

#[test]
fn splitting_that_is_cut_short_returns_its_best_point() {
    let mut settings = Settings::default();
    settings.tolerance = 1e-6;
    let history = noisy_edge().solve(&settings).unwrap().run.history;
    let rise = history.windows(2).position(|pair| pair[1].residual > pair[0].residual).unwrap();
    settings.max_iterations = history[rise + 1].iteration;
    let found = noisy_edge().solve(&settings).unwrap();
    assert_eq!((found.run.residual, Some(found.objective)), (history[rise].residual, history[rise].objective));
}

#[test]
fn wavelets_fill_the_last_rows_and_columns_at_any_size() {
    let mut rng = seeded(4);
    for (basis, side) in [(Basis::Haar, 31), (Basis::Haar, 30), (Basis::Db4, 63), (Basis::Db4, 58)] {
        let picture = DMatrix::from_fn(side, side, |i, j| 0.6 + 0.1 * ((i + j) as f64 / side as f64));
        let samples = Signal::image(vec![picture.map(|value| if rng.random() { value } else { f64::NAN })]).unwrap();
        let found = recovered(Problem::from_samples(
            samples,
            with(Formulation::Penalty(0.01), |model| model.basis = Some(basis)),
        ));
        assert!(
            rms_distance(&found.signal.as_slice()[side * (side - 2)..], &picture.as_slice()[side * (side - 2)..])
                < 0.05,
            "{basis:?} {side}"
        );
    }
}

#[test]
fn a_spectrum_that_is_filled_with_zeros_gets_a_hint() {
    let text = "kind = 'recovery'\nmodel.penalty = 0.1\ndata.spectrum = { real = [5, 2, 0, 0, 0, 1, 0, 2], imag = [0, 1, 0, 0, 0, 1, 0, -1] }";
    assert_warns(&solve(&Spec::parse(text).unwrap()), "4 of the spectrum's 8 entries are exactly zero");
    assert_eq!(solve(&Spec::parse(&format!("{text}\ndata.gap = 0")).unwrap())["warnings"], serde_json::json!([]));
}

#[test]
fn a_projection_onto_a_large_polyhedron_keeps_to_the_limits_of_its_solve() {
    let size = 1600;
    let far = DVector::repeat(size, f64::INFINITY);
    let problem = || {
        let set = vi::Set::sparse_polyhedron(
            Some((&CscMatrix::identity(size), &DVector::repeat(size, 1.0))),
            None,
            &-&far,
            &far,
        )
        .unwrap();
        let operator = vi::Operator::function(size, |x, out| out.iter_mut().zip(x).for_each(|(out, x)| *out = x - 3.0));
        vi::Problem::new(operator, set).unwrap()
    };
    let mut settings = Settings::default();
    settings.start = Some(vec![5.0; size]);
    let found = problem().solve(&settings).unwrap();
    assert!(found.run.status == Status::Converged && found.solution.add_scalar(-1.0).amax() < 1e-7);
    settings.interrupt = Some(Arc::new(AtomicBool::new(true)));
    let found = problem().solve(&settings).unwrap();
    assert_eq!(found.run.status, Status::Interrupted);
    assert!(found.run.warnings.concat().contains("may lie outside the set"));
}
