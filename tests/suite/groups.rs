//! Groups, joint support, ridge and complex data, against their conditions of optimality.

use extragrad::nalgebra::Complex;
use extragrad::recovery::{Groups, Problem, Sensing, Signal, Solution};

use super::*;
use Formulation::{Noise, Penalty, Radius};

/// A group that is not zero is pulled along itself with the force `penalty`, and no other is pulled harder than that.
#[track_caller]
fn assert_balanced(x: DVector<f64>, pull: DVector<f64>, penalty: f64) {
    let excess = if x.norm() > 0.0 { (pull - penalty * x.normalize()).norm() } else { pull.norm() - penalty };
    assert!(excess < 1e-3 * penalty, "{excess}");
}

/// The other two formulations give the same answer at the levels that the penalty leads to.
fn in_all_formulations(penalty: f64, solve: impl Fn(Formulation) -> Solution) -> Solution {
    let first = solve(Penalty(penalty));
    for formulation in [Radius(first.radius), Noise(first.residual_norm)] {
        assert!((solve(formulation).signal - &first.signal).amax() < 1e-4, "{formulation:?}");
    }
    first
}

#[test]
fn scattered_groups_are_balanced() {
    for seed in 0..4 {
        let mut rng = seeded(seed);
        let a = random_matrix(&mut rng, 40, 90);
        let y = a.column(2) + a.column(15) - a.column(5) + 0.1 * random_vector(&mut rng, 40);
        let groups = Groups::Labels((0..90).map(|j| j % 13 - 4).collect());
        let found = in_all_formulations(4.0, |formulation| {
            let model = with(formulation, |model| model.groups = Some(groups.clone()));
            recovered(Problem::new(Sensing::dense(a.clone()), y.clone(), model))
        });
        let pull = a.tr_mul(&(&y - &a * &found.signal));
        for members in (0..13).map(|label| Vec::from_iter((label..90).step_by(13))) {
            assert_balanced(found.signal.select_rows(&members), pull.select_rows(&members), 4.0);
        }
    }
}

#[test]
fn columns_share_a_support_only_if_they_are_joint() {
    let mut rng = seeded(5);
    let a = random_matrix(&mut rng, 30, 60);
    let y = a.columns(7, 3) * random_matrix(&mut rng, 3, 4) + 0.1 * random_matrix(&mut rng, 30, 4);
    let solve = |formulation, joint| {
        let model = with(formulation, |model| model.joint = joint);
        recovered(Problem::from_measurements(Sensing::dense(a.clone()), Signal::channels(y.clone()), model))
    };
    let x = DMatrix::from_row_slice(60, 4, in_all_formulations(3.0, |level| solve(level, true)).signal.as_slice());
    for (x, pull) in x.row_iter().zip(a.tr_mul(&(&y - &a * &x)).row_iter()) {
        assert_balanced(x.transpose(), pull.transpose(), 3.0);
    }
    let apart = DMatrix::from_row_slice(60, 4, solve(Penalty(3.0), false).signal.as_slice());
    let alone = recovered(Problem::new(Sensing::dense(a.clone()), y.column(2).into(), Model::new(Penalty(3.0))));
    assert!((apart.column(2) - alone.signal).amax() < 1e-6);
}

#[test]
fn the_antennas_find_their_three_directions_from_files_or_inline() {
    let from_files = solve(&shipped("directions-of-arrival", &[]));
    assert_eq!(
        Desk::with("directions-of-arrival").json("solve spec.toml", 0)["signal_imag"],
        from_files["signal_imag"]
    );
    let [real, imaginary] = ["signal", "signal_imag"].map(|key| numbers(&from_files[key]));
    let strong = Vec::from_iter((0..121).filter(|k| real[4 * k].hypot(imaginary[4 * k]) > 0.2));
    assert_eq!(strong, [25, 68, 77]);
}

#[test]
fn a_ridge_divides_the_soft_threshold() {
    let (y, model) = (DVector::from_vec(vec![4.0, -2.5, 0.5]), with(Penalty(1.0), |model| model.ridge = 0.5));
    let found = recovered(Problem::new(Sensing::dense(DMatrix::identity(3, 3)), y, model));
    assert!(rms_distance(found.signal.as_slice(), &[2.0, -1.0, 0.0]) < 1e-9);
}

#[test]
fn complex_coefficients_are_balanced_and_basis_pursuit_finds_them() {
    let mut rng = seeded(6);
    let (real, imaginary) = (random_matrix(&mut rng, 25, 70), random_matrix(&mut rng, 25, 70));
    let a = real.zip_map(&imaginary, Complex::new);
    let truth = DVector::from_fn(70, |j, _| if j % 23 == 5 { Complex::cis(j as f64) } else { Complex::ZERO });
    let y = &a * &truth;
    let solve = |formulation| {
        let sensing = Sensing::dense(real.clone()).with_imaginary(Sensing::dense(imaginary.clone()));
        let measurements = Signal::series(y.map(|y| y.re)).with_imaginary(&Signal::series(y.map(|y| y.im))).unwrap();
        recovered(Problem::from_measurements(sensing, measurements, Model::new(formulation)))
    };
    let whole = |found: Solution| found.signal.zip_map(&found.signal_imag.unwrap(), Complex::new);
    assert!((whole(solve(Noise(0.0))) - truth).norm() < 1e-6);
    let (x, parts) = (whole(in_all_formulations(5.0, solve)), |z: &Complex<f64>| DVector::from_vec(vec![z.re, z.im]));
    for (x, pull) in x.iter().zip(&a.ad_mul(&(&y - &a * &x))) {
        assert_balanced(parts(x), parts(pull), 5.0);
    }
}
