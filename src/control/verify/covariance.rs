//! The inverse of JᵀJ, where some columns of J are shared, and each block of its rows has some more of its own.
//!
//! Each block's own columns are projected out of the shared ones, so the work grows only with the number of rows.

use nalgebra::{DMatrix, DVector};

/// A direction whose singular value is below this share of the largest changes the fit by no more than J's own error.
const FLAT: f64 = 1e-7;
/// An unknown with more than this share in such a direction is not determined.
const INVOLVED: f64 = 1e-3;
/// The columns are scaled to one length, but one below this share of the longest is not magnified any further.
const SHORTEST_COLUMN: f64 = 1e-3;

/// An unknown that is not determined has NaN for its entries.
pub(super) struct Covariance {
    pub shared: DMatrix<f64>,
    /// For each block, the diagonal of its own.
    pub own: Vec<DVector<f64>>,
    /// The number of directions that are determined.
    pub rank: usize,
}

/// The right singular vectors of a matrix, as columns. The firm ones are divided by their singular values.
struct Directions {
    firm: DMatrix<f64>,
    flat: DMatrix<f64>,
}

impl Directions {
    fn of(matrix: &DMatrix<f64>) -> Self {
        let count = matrix.ncols();
        if count == 0 {
            return Self { firm: DMatrix::zeros(0, 0), flat: DMatrix::zeros(0, 0) };
        }
        let decomposition = matrix.clone().resize_vertically(matrix.nrows().max(count), 0.0).svd(false, true);
        let (values, vectors) = (decomposition.singular_values, decomposition.v_t.expect("it was asked for"));
        let (firm, flat): (Vec<usize>, Vec<usize>) =
            (0..count).partition(|&k| values[k] > FLAT * values.max().max(1.0));
        Self {
            firm: DMatrix::from_fn(count, firm.len(), |j, k| vectors[(firm[k], j)] / values[firm[k]]),
            flat: DMatrix::from_fn(count, flat.len(), |j, k| vectors[(flat[k], j)]),
        }
    }
}

fn is_involved(flat: &DMatrix<f64>, unknown: usize) -> bool {
    flat.row(unknown).iter().any(|share| share.abs() > INVOLVED)
}

/// Scales the columns, and returns their lengths.
fn normalise(matrix: &mut DMatrix<f64>) -> Vec<f64> {
    let longest = matrix.column_iter().map(|column| column.norm()).fold(f64::MIN_POSITIVE, f64::max);
    let lengths = Vec::from_iter(matrix.column_iter().map(|column| column.norm().max(SHORTEST_COLUMN * longest)));
    matrix.column_iter_mut().zip(&lengths).for_each(|(mut column, length)| column /= *length);
    lengths
}

impl Covariance {
    /// The first `count` columns of the finite `jacobian` are shared, and the `blocks` list its rows.
    pub fn new(jacobian: &DMatrix<f64>, count: usize, blocks: &[Vec<usize>]) -> Self {
        let mut shared = jacobian.columns(0, count).into_owned();
        let lengths = normalise(&mut shared);
        let mut rank = 0;
        let mut eliminate = |rows: &Vec<usize>| {
            let mut own = jacobian.columns_range(count..).select_rows(rows);
            let (lengths, directions) = (normalise(&mut own), Directions::of(&own));
            let (basis, common) = (own * &directions.firm, shared.select_rows(rows));
            let overlap = basis.tr_mul(&common);
            let rest = common - basis * &overlap;
            rows.iter().enumerate().for_each(|(k, &row)| shared.set_row(row, &rest.row(k)));
            rank += directions.firm.ncols();
            (&directions.firm * overlap, directions, lengths)
        };
        let blocks = Vec::from_iter(blocks.iter().map(&mut eliminate));
        let Directions { firm, flat } = Directions::of(&shared);
        let of_block = |(coupling, own, lengths): (DMatrix<f64>, Directions, Vec<f64>)| {
            let (spread, drift) = (&coupling * &firm, coupling * &flat);
            DVector::from_fn(lengths.len(), |j, _| match is_involved(&own.flat, j) || is_involved(&drift, j) {
                true => f64::NAN,
                false => (own.firm.row(j).norm_squared() + spread.row(j).norm_squared()) / lengths[j].powi(2),
            })
        };
        let scale = |j: usize| if is_involved(&flat, j) { f64::NAN } else { 1.0 / lengths[j] };
        Self {
            shared: DMatrix::from_fn(count, count, |i, j| scale(i) * scale(j) * firm.row(i).dot(&firm.row(j))),
            own: blocks.into_iter().map(of_block).collect(),
            rank: rank + firm.ncols(),
        }
    }
}
