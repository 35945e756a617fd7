//! Arrays that come from a program, and not from a file.

use nalgebra::DMatrix;
use nalgebra_sparse::CscMatrix;

use super::{Array, Values};
use crate::error::{Error, Result};

impl From<DMatrix<f64>> for Array {
    fn from(matrix: DMatrix<f64>) -> Self {
        Self::dense(matrix, "in memory")
    }
}

impl From<CscMatrix<f64>> for Array {
    fn from(matrix: CscMatrix<f64>) -> Self {
        Self { values: Values::Sparse(matrix), ..DMatrix::zeros(0, 0).into() }
    }
}

impl Array {
    /// Makes a real array complex. The `imaginary` part has its shape, and if it is sparse, its pattern.
    pub fn with_imaginary(self, imaginary: Self) -> Result<Self> {
        let (real, imaginary) = (self.real()?, imaginary.real()?);
        let fits = match (&real.values, &imaginary.values) {
            (Values::Dense(real), Values::Dense(imaginary)) => real.shape() == imaginary.shape(),
            (Values::Sparse(real), Values::Sparse(imaginary)) => real.pattern() == imaginary.pattern(),
            _ => false,
        };
        if !fits {
            return Err(Error::invalid("the real and the imaginary parts must have one shape"));
        }
        Ok(Self { imag: Some(imaginary.values), ..real })
    }

    /// Adds a channel, such as a colour, to a real array of the same shape.
    pub fn with_channel(mut self, channel: DMatrix<f64>) -> Result<Self> {
        if self.imag.is_some() || self.shape() != channel.shape() {
            return Err(Error::invalid("channels must be real, and have one shape"));
        }
        self.more_channels.push(channel);
        Ok(self)
    }

    /// Names each column.
    pub fn with_headings(self, headings: Vec<String>) -> Result<Self> {
        if headings.len() != self.shape().1 {
            return Err(Error::invalid(format!(
                "there are {} headings for {} columns",
                headings.len(),
                self.shape().1
            )));
        }
        Ok(Self { headings, ..self })
    }
}
