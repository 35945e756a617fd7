//! The linear parts of many expressions as one dense matrix, which multiplies far faster than they evaluate.

use std::sync::Arc;

use super::{Buffer, Kernel, LinearPart, Output};
use crate::linalg::{Rows, Stack, add_entries};

/// A matrix pays if its rows have this many terms each, and they fill one part in this many of it.
const DENSE: usize = 8;

/// A matrix times a point, plus constants. Its entries may depend on the uniform values.
#[derive(Clone)]
pub(crate) struct LinearMap {
    /// Writes the matrix by rows, and the constants.
    kernel: Kernel,
    rows: usize,
    columns: usize,
    numbers: Option<Arc<Numbers>>,
    spare: Option<Arc<Numbers>>,
}

struct Numbers {
    uniforms: Vec<f64>,
    matrix: Stack,
    transposed: Stack,
    constants: Vec<f64>,
}

impl LinearMap {
    pub fn is_worthwhile(parts: &[LinearPart<'_>], columns: usize) -> bool {
        parts.iter().map(|part| part.terms.len()).sum::<usize>() >= parts.len() * DENSE.max(columns / DENSE)
    }

    /// The `rest` of each part must be uniform.
    pub fn new(parts: &[LinearPart<'_>], columns: usize) -> Self {
        let (mut outputs, stride) = (Vec::new(), Stack::new(1, columns).size());
        for (row, part) in parts.iter().enumerate() {
            outputs.extend(part.terms.iter().map(|&(column, factor)| Output::set(0, row * stride + column, factor)));
            outputs.push(Output::set(1, row, part.rest));
        }
        Self { kernel: Kernel::interpreted(&outputs), rows: parts.len(), columns, numbers: None, spare: None }
    }

    pub fn is_stale(&self) -> bool {
        self.kernel.is_stale()
    }

    /// Call it, or [`Self::share`], before any use.
    pub fn prepare(&mut self, uniforms: &[f64]) {
        if self.numbers.as_ref().is_some_and(|numbers| numbers.uniforms == uniforms) && !self.is_stale() {
            return;
        }
        let Self { rows, columns, .. } = *self;
        // Clones hold the last numbers until they are given the new ones, so two sets take turns.
        std::mem::swap(&mut self.numbers, &mut self.spare);
        if self.numbers.as_mut().and_then(Arc::get_mut).is_none() {
            let [matrix, transposed] =
                [(rows, columns), (columns, rows)].map(|(rows, columns)| Stack::of_one(rows, columns, |_, _| 0.0));
            self.numbers =
                Some(Arc::new(Numbers { uniforms: Vec::new(), matrix, transposed, constants: vec![0.0; rows] }));
        }
        let numbers = self.numbers.as_mut().and_then(Arc::get_mut).expect("no clone holds these");
        uniforms.clone_into(&mut numbers.uniforms);
        self.kernel.prepare(uniforms);
        let mut matrix = numbers.matrix.at_mut(0);
        self.kernel.run_once(&mut [Buffer::write(matrix.numbers(), 0), Buffer::write(&mut numbers.constants, 0)]);
        let mut transposed = numbers.transposed.at_mut(0);
        for i in 0..rows {
            matrix.row(i).iter().enumerate().for_each(|(j, &entry)| transposed.row(j)[i] = entry);
        }
    }

    /// Takes the numbers of a clone that has been prepared.
    pub fn share(&mut self, other: &Self) {
        self.numbers.clone_from(&other.numbers);
    }

    fn numbers(&self) -> &Numbers {
        self.numbers.as_ref().expect("it has been prepared")
    }

    pub fn matrix(&self) -> Rows<&[f64]> {
        self.numbers().matrix.at(0)
    }

    pub fn transposed(&self) -> Rows<&[f64]> {
        self.numbers().transposed.at(0)
    }

    /// Adds `scale` times its value at a `point` to `out`.
    pub fn add_values(&self, scale: f64, point: &[f64], out: &mut [f64]) {
        add_entries(out, scale, &self.numbers().constants);
        self.transposed().add_transposed(scale, point, out);
    }
}
