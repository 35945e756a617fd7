//! What is to vanish: an operator's F(x), or a map's x − S(x).

use crate::linalg::update;
use crate::vi::Operator;

pub(in crate::vi) struct Field<'o> {
    pub operator: &'o mut Operator,
    is_map: bool,
}

impl<'o> Field<'o> {
    pub fn of_operator(operator: &'o mut Operator) -> Self {
        Self { operator, is_map: false }
    }

    pub fn of_map(map: &'o mut Operator) -> Self {
        Self { operator: map, is_map: true }
    }

    pub fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.operator.apply(x, out);
        if self.is_map {
            update(out, [x], |image, [x]| x - image);
        }
    }

    pub fn entries(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let sign = if self.is_map { -1.0 } else { 1.0 };
        self.operator.entries(|i, j, entry| visit(i, j, sign * entry));
        if self.is_map {
            for k in 0..self.operator.size {
                visit(k, k, 1.0);
            }
        }
    }
}
