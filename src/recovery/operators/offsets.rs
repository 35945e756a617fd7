//! Columns that lie far from zero, such as times since 1970.
//!
//! Centring on the fly subtracts products of means from products of columns, and nothing is left of such a column. So
//! under an intercept it loses its first entry beforehand, which is exact.

use super::kind::Kind;

/// A column has an offset if no entry differs from the first by more than this share of it.
const NARROW: f64 = 1e-3;

fn offset(column: &[f64]) -> f64 {
    let first = column[0];
    if column.iter().all(|entry| (entry - first).abs() <= NARROW * first.abs()) { first } else { 0.0 }
}

fn subtract(column: &mut [f64], offset: f64) {
    for entry in column {
        *entry -= offset;
    }
}

/// Returns what each column has lost, or nothing if the operator is not a matrix.
pub fn remove_offsets(kind: &mut Kind) -> Vec<f64> {
    let (rows, columns) = kind.shape();
    let mut offsets = Vec::new();
    match kind {
        Kind::Dense(matrix) => {
            offsets.extend(matrix.as_slice().chunks_exact(rows).map(offset));
            for j in (0..columns).filter(|&j| offsets[j] != 0.0) {
                subtract(&mut matrix.as_mut_slice()[j * rows..][..rows], offsets[j]);
            }
        }
        Kind::Sparse(matrix) => {
            for mut column in matrix.col_iter_mut() {
                let offset = if column.nnz() == rows { offset(column.values()) } else { 0.0 };
                subtract(column.values_mut(), offset);
                offsets.push(offset);
            }
        }
        _ => {}
    }
    offsets
}
