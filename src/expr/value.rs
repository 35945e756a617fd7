//! What an expression stands for: a number, a vector or a matrix.

use std::fmt;

use super::{Expr, Graph};
use crate::error::{Error, Result};
use crate::limits;

/// A vector is a matrix of one column, or of one row. One with a single entry serves as a number.
#[derive(Clone)]
pub(crate) enum Value<'g> {
    Number(Expr<'g>),
    /// Column by column.
    Array {
        rows: usize,
        entries: Vec<Expr<'g>>,
    },
}

impl<'g> From<Expr<'g>> for Value<'g> {
    fn from(number: Expr<'g>) -> Self {
        Self::Number(number)
    }
}

/// Its shape, for a message.
impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.shape() {
            (1, 1) => write!(f, "a single value"),
            (rows, 1) => write!(f, "a vector of {rows}"),
            (rows, columns) => write!(f, "a {rows} × {columns} matrix"),
        }
    }
}

impl<'g> Value<'g> {
    pub fn vector(entries: Vec<Expr<'g>>) -> Self {
        Self::Array { rows: entries.len(), entries }
    }

    pub fn entries(&self) -> &[Expr<'g>] {
        match self {
            Self::Number(number) => std::slice::from_ref(number),
            Self::Array { entries, .. } => entries,
        }
    }

    pub(super) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Number(_) => (1, 1),
            Self::Array { rows, entries } => (*rows, entries.len() / rows),
        }
    }

    fn graph(&self) -> &'g Graph {
        self.entries()[0].graph
    }

    pub fn as_number(&self) -> Option<Expr<'g>> {
        if let [number] = self.entries() { Some(*number) } else { None }
    }

    pub fn as_vector(&self) -> Option<&[Expr<'g>]> {
        let (rows, columns) = self.shape();
        (rows.min(columns) == 1).then(|| self.entries())
    }

    pub fn number(&self) -> Result<Expr<'g>> {
        self.as_number().ok_or_else(|| {
            let error = Error::invalid(format!("this is {self}, where a single value is needed"));
            error.help("pick an entry as in `x[1]`, or use `sum`, `dot` or `norm`")
        })
    }

    /// One entry for each of a vector of this `size`. A number stands for all of them.
    pub fn spread(&self, size: Option<usize>) -> Result<Vec<Expr<'g>>> {
        match (size, self.as_vector()) {
            (None, _) => Ok(vec![self.number()?]),
            (Some(size), Some(&[number])) => Ok(vec![number; size]),
            (Some(size), Some(entries)) if entries.len() == size => Ok(entries.to_vec()),
            (Some(size), _) => Err(Error::invalid(format!("this is {self}, where a vector of {size} is needed"))),
        }
    }

    /// `function` of each set of matching entries. Messages call it `name`.
    pub(super) fn zip(name: &str, values: &[&Self], mut function: impl FnMut(&[Expr<'g>]) -> Expr<'g>) -> Result<Self> {
        let Some(model) = values.iter().find(|value| value.as_number().is_none()) else {
            return Ok(function(&Vec::from_iter(values.iter().map(|value| value.entries()[0]))).into());
        };
        let fits = |value: &Self| {
            let is_same_list = value.as_vector().zip(model.as_vector()).is_some_and(|(a, b)| a.len() == b.len());
            value.as_number().is_some() || value.shape() == model.shape() || is_same_list
        };
        if let Some(other) = values.iter().find(|value| !fits(value)) {
            let error = Error::invalid(format!("`{name}` acts entry by entry, so {model} and {other} do not fit"));
            return Err(if name == "*" { error.help("a matrix product is written with `@`") } else { error });
        }
        let count = model.entries().len();
        charge(model.graph(), count * values.len())?;
        let entry = |k: usize| function(&Vec::from_iter(values.iter().map(|v| v.entries()[k % v.entries().len()])));
        Ok(Self::Array { rows: model.shape().0, entries: (0..count).map(entry).collect() })
    }

    /// A vector stays as it is, as in NumPy.
    pub(super) fn transposed(self) -> Self {
        let (rows, columns) = self.shape();
        if self.as_vector().is_some() {
            return self;
        }
        let entry = |k: usize| self.entries()[k / columns + k % columns * rows];
        Self::Array { rows: columns, entries: (0..rows * columns).map(entry).collect() }
    }

    /// The matrix product. A vector stands as a row on the left, and as a column on the right, wherever that fits.
    pub(super) fn times(&self, right: &Self) -> Result<Self> {
        let ((a, b), (c, d)) = (self.shape(), right.shape());
        let (rows, inner, columns) = if (b, c) == (1, 1) && a == d && a > 1 {
            let error =
                Error::invalid(format!("a column of {a} times a row of {d} may be meant as a number or a matrix"));
            return Err(error.help("write `dot(a, b)`, or group the product as in `B @ (K @ x)`"));
        } else if b == c {
            (a, b, d)
        } else if b == 1 && a == c {
            (1, a, d)
        } else if c == 1 && b == d {
            (a, b, 1)
        } else {
            return Err(Error::invalid(format!("`@` cannot multiply {self} by {right}")));
        };
        let (graph, left, right) = (self.graph(), self.entries(), right.entries());
        limits::OPERATIONS.check((rows * columns).saturating_mul(inner))?;
        charge(graph, rows * inner * columns)?;
        let entry = |k: usize| graph.sum((0..inner).map(|j| left[k % rows + j * rows] * right[j + k / rows * inner]));
        let entries: Vec<Expr> = (0..rows * columns).map(entry).collect();
        Ok(if rows == 1 && b == 1 { Self::vector(entries) } else { Self::Array { rows, entries } })
    }
}

/// Counts some operations on entries as if they had been written out.
pub(super) fn charge(graph: &Graph, operations: usize) -> Result<()> {
    const BYTES_EACH: usize = 10;
    limits::EXPRESSION_WORK.check(graph.count_read(operations.saturating_mul(BYTES_EACH)))?;
    limits::OPERATIONS.check(graph.len())
}
