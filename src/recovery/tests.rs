use nalgebra::{DMatrix, DVector};
use nalgebra_sparse::CscMatrix;

use super::basis::Transform;
use super::centred::Centred;
use super::*;
use crate::linalg::{Columns, Symmetric};

/// The matrix of a map, found column by column.
fn tabulate((rows, columns): (usize, usize), mut map: impl FnMut(&[f64], &mut [f64])) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(rows, columns);
    for (j, out) in matrix.as_mut_slice().chunks_mut(rows).enumerate() {
        map(DVector::from_fn(columns, |k, _| f64::from(k == j)).as_slice(), out);
    }
    matrix
}

fn synthesis(basis: Option<Basis>, n: usize) -> DMatrix<f64> {
    tabulate((n, n), |x, out| {
        out.copy_from_slice(x);
        basis.iter().for_each(|&basis| Transform::new(basis, n).synthesise(out));
    })
}

#[test]
fn bases_are_orthonormal_at_any_length_and_the_cosines_are_the_dct() {
    for n in (1..40).chain([64, 101]) {
        for basis in [Basis::Dct, Basis::Haar, Basis::Db4] {
            let matrix = synthesis(Some(basis), n);
            assert!((matrix.tr_mul(&matrix) - DMatrix::identity(n, n)).amax() < 1e-13, "{basis:?} of {n}");
        }
        let cosine = |t: usize, k: usize| {
            (std::f64::consts::PI * k as f64 * (t as f64 + 0.5) / n as f64).cos()
                * ((1 + k.min(1)) as f64 / n as f64).sqrt()
        };
        assert!((synthesis(Some(Basis::Dct), n) - DMatrix::from_fn(n, n, cosine)).amax() < 1e-13);
    }
}

#[test]
fn db4_has_four_vanishing_moments() {
    let mut cubic: Vec<f64> = (0..64).map(|t| (f64::from(t) / 64.0 - 0.3).powi(3)).collect();
    Transform::new(Basis::Db4, 64).analyse(&mut cubic);
    // The finest details, but for those that wrap around the ends.
    assert!(cubic[34..62].iter().all(|detail| detail.abs() < 1e-13));
}

fn assert_acts_as(operator: &mut dyn Columns, expected: &DMatrix<f64>) {
    let ((rows, columns), chosen) = (expected.shape(), [0, 3, 4, 9, 20, expected.ncols() - 1]);
    let (part, close) = (expected.select_columns(&chosen), |found: DMatrix<f64>, expected: &DMatrix<f64>| {
        (found - expected).amax() < 1e-11
    });
    assert!(close(tabulate((rows, columns), |x, out| operator.apply(x, out)), expected));
    assert!(close(tabulate((columns, rows), |r, out| operator.apply_adjoint(r, out)), &expected.transpose()));
    assert!(close(tabulate((rows, 6), |x, out| operator.apply_on(&chosen, x, out)), &part));
    assert!(close(tabulate((6, rows), |r, out| operator.adjoint_on(&chosen, r, out)), &part.transpose()));
    let mut gram = Symmetric::with_capacity(6);
    gram.grow(2, |gram| operator.extend_gram(&chosen[..2], 0, gram));
    gram.grow(6, |gram| operator.extend_gram(&chosen, 2, gram));
    assert!(close(tabulate((6, 6), |x, out| gram.apply(x, out)), &part.tr_mul(&part)));
    assert!(operator.column_energy(3).is_none_or(|energy| (energy - expected.column(3).norm_squared()).abs() < 1e-11));
}

#[test]
fn every_operator_its_adjoint_and_its_gram_matrix_match_the_explicit_matrix() {
    let n = 37;
    let matrix = DMatrix::from_fn(23, n, |i, j| if (i + 2 * j) % 3 == 0 { ((i * j + j) as f64).sin() } else { 0.0 });
    let positions: Vec<usize> = (0..n).filter(|k| k % 3 != 1).collect();
    for basis in [None, Some(Basis::Dct), Some(Basis::Haar), Some(Basis::Db4)] {
        let mut cases = vec![
            (Sensing::dense(matrix.clone()), matrix.clone()),
            (Sensing::sparse(CscMatrix::from(&matrix)), matrix.clone()),
            (Sensing::samples(positions.clone(), n), DMatrix::identity(n, n).select_rows(&positions)),
        ];
        // Odd and even, direct and by FFT, and longer than the signal.
        for taps in [1, 4, 7, 60, 91] {
            let kernel = DVector::from_fn(taps, |k, _| (k as f64 + 0.5).cos());
            let entry = |i: usize, j: usize| {
                (i + (taps - 1) / 2).checked_sub(j).and_then(|k| kernel.get(k).copied()).unwrap_or(0.0)
            };
            cases.push((Sensing::convolution(&kernel, n), DMatrix::from_fn(n, n, entry)));
        }
        for (sensing, explicit) in cases {
            let (mut operator, expected) = (sensing.into_operator(basis), explicit * synthesis(basis, n));
            assert_acts_as(&mut *operator, &expected);
            if let Some(mut copy) = operator.copy_rows(&[1, 5, 6]) {
                assert_acts_as(&mut *copy, &expected.select_rows(&[1, 5, 6]));
            }
            let centred = &expected - DVector::repeat(expected.nrows(), 1.0) * expected.row_mean();
            assert_acts_as(&mut Centred::new(operator), &centred);
        }
    }
}
