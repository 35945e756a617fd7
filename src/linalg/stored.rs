//! The entries of a dense matrix, which may belong to another program.

use std::sync::Arc;

use nalgebra::DMatrix;

/// Column by column.
pub(crate) enum Stored {
    Owned(DMatrix<f64>),
    Lent { shape: (usize, usize), entries: Arc<dyn AsRef<[f64]> + Send + Sync> },
}

impl Stored {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Owned(matrix) => matrix.shape(),
            Self::Lent { shape, .. } => *shape,
        }
    }

    pub fn nrows(&self) -> usize {
        self.shape().0
    }

    pub fn ncols(&self) -> usize {
        self.shape().1
    }

    #[inline]
    pub fn as_slice(&self) -> &[f64] {
        match self {
            Self::Owned(matrix) => matrix.as_slice(),
            Self::Lent { entries, .. } => (**entries).as_ref(),
        }
    }

    /// Entries that are lent are copied first.
    pub fn as_mut_slice(&mut self) -> &mut [f64] {
        match self {
            Self::Owned(matrix) => matrix.as_mut_slice(),
            Self::Lent { .. } => {
                *self = Self::Owned(DMatrix::from_column_slice(self.nrows(), self.ncols(), self.as_slice()));
                self.as_mut_slice()
            }
        }
    }

    pub fn into_owned(self) -> DMatrix<f64> {
        match self {
            Self::Owned(matrix) => matrix,
            Self::Lent { shape, .. } => DMatrix::from_column_slice(shape.0, shape.1, self.as_slice()),
        }
    }
}
