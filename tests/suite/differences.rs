//! Series under `tv`, `trend` and `spline`.

use extragrad::recovery::{Basis, Edges, Problem, Sensing, Signal};

use super::*;
use Formulation::{Noise, Penalty, Radius};

const ORDERS: [(Basis, usize); 3] = [(Basis::Tv, 1), (Basis::Trend, 2), (Basis::Spline, 3)];

fn under(basis: Basis, formulation: Formulation) -> Model {
    with(formulation, |model| model.basis = Some(basis))
}

fn differences(order: usize, length: usize) -> DMatrix<f64> {
    (0..order).fold(DMatrix::identity(length, length), |d, _| d.rows(1, d.nrows() - 1) - d.rows(0, d.nrows() - 1))
}

#[test]
fn a_step_shrinks_by_the_penalty_over_the_length_of_each_side() {
    let step = DVector::from_fn(30, |t, _| f64::from(t >= 10));
    let found = recovered(Problem::from_samples(Signal::series(step), under(Basis::Tv, Penalty(2.0))));
    assert!((found.signal - DVector::from_fn(30, |t, _| if t < 10 { 0.2 } else { 0.9 })).amax() < 1e-6);
    assert_eq!(found.support, [9]);
    assert_near(found.coefficients.unwrap()[9], 0.7, 1e-6);
}

#[test]
fn a_large_penalty_leaves_the_polynomial_of_least_squares() {
    let y = random_vector(&mut seeded(1), 25);
    for (basis, order) in ORDERS {
        let powers = DMatrix::from_fn(25, order, |t, k| (t as f64).powi(k as i32));
        let fit = &powers * powers.clone().svd(true, true).solve(&y, 0.0).unwrap();
        let found = recovered(Problem::from_samples(Signal::series(y.clone()), under(basis, Penalty(1e3))));
        assert!((found.signal - fit).amax() < 1e-5, "{basis}");
    }
}

/// With x as its first samples and its differences, the problem is a plain LASSO, which another solver takes.
#[test]
fn all_formulations_agree_with_the_lasso_on_the_differences() {
    let (mut rng, length) = (seeded(2), 24);
    let a = random_matrix(&mut rng, 30, length);
    let y = &a * DVector::from_fn(length, |t, _| (t as f64 - 9.0).abs() / 5.0) + 0.2 * random_vector(&mut rng, 30);
    for (basis, order) in ORDERS {
        let mut lifted = DMatrix::identity(length, length);
        lifted.rows_mut(order, length - order).copy_from(&differences(order, length));
        let sums = lifted.try_inverse().unwrap();
        let weights = DVector::from_fn(length, |k, _| f64::from(k >= order));
        let model = with(Penalty(1.5), |model| model.weights = Some(weights));
        let lasso = recovered(Problem::new(Sensing::dense(&a * &sums), y.clone(), model));
        for formulation in [Penalty(1.5), Radius(lasso.radius), Noise(lasso.residual_norm)] {
            let model = with(formulation, |model| (model.basis, model.coarse_tolerance) = (Some(basis), Some(1e-8)));
            let found = recovered(Problem::new(Sensing::dense(a.clone()), y.clone(), model));
            assert!((found.signal - &sums * &lasso.signal).amax() < 1e-3, "{basis}, {formulation:?}");
        }
    }
}

#[test]
fn a_published_method_reaches_the_same_objective() {
    let text = "kind = 'recovery'\n[data]\nsignal = [0, 0.1, nan, 1.1, 0.9, 1]\n[model]\nbasis = 'tv'\npenalty = 0.1";
    let mut spec = Spec::parse(text).unwrap();
    let expected = number(&solve(&spec)["objective"]);
    spec.set("solver.method", "\"extragradient\"").unwrap();
    assert_near(number(&solve(&spec)["objective"]), expected, 1e-7);
}

#[test]
fn each_kind_of_edge_is_what_the_convolution_finds_past_the_ends() {
    let (x, kernel) = (DVector::from_vec(vec![1.0, 0.0, 0.0, 0.0, 0.0, 2.0]), DVector::from_vec(vec![0.2, 1.0, 0.3]));
    for (edges, before, after) in [(Edges::Zero, 0.0, 0.0), (Edges::Reflect, 1.0, 2.0), (Edges::Wrap, 2.0, 1.0)] {
        let padded = [&[before], x.as_slice(), &[after]].concat();
        let y = DVector::from_fn(6, |t, _| 0.3 * padded[t] + padded[t + 1] + 0.2 * padded[t + 2]);
        let found =
            recovered(Problem::new(Sensing::convolution(&kernel, 6).with_edges(edges), y, Model::new(Noise(0.0))));
        assert!((found.signal - &x).amax() < 1e-6, "{edges:?}");
    }
}

#[test]
fn options_that_do_not_go_together_are_refused_by_name() {
    for (model, words) in [
        ("basis = 'tv'\nnonnegative = true", "`nonnegative` needs an orthonormal basis"),
        ("basis = 'trend'\ngroups = 2", "does not go with `trend`"),
        ("basis = 'tv'\npenalty = 0", "must be above zero"),
        ("basis = 'dct'\nwindow = 4", "`window` is for the basis `gabor`"),
        ("basis = 'dct'\ngroups = 4", "cannot be cut into groups of 4"),
        ("ridge = 1\nnoise = 1", "`ridge` does not go with `noise`"),
    ] {
        let spec = Spec::parse(&format!("kind = 'recovery'\n[data]\nsignal = [1, 2, nan, 4, 5, 6]\n[model]\n{model}"));
        let error = spec.unwrap().build().err().unwrap().to_string();
        assert!(error.contains(words), "{error}");
    }
}
