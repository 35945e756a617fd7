//! The LU factors of a band matrix, and an order of the unknowns that makes a band narrow.

/// Gaussian elimination with partial pivoting, stored by columns as in LAPACK's `gbtrf`.
pub(crate) struct Band {
    size: usize,
    /// The diagonals below the main one, and those above it with room for what pivoting adds.
    below: usize,
    above: usize,
    /// The matrix, and then its factors, with the reciprocal of each pivot.
    entries: Vec<f64>,
    pivots: Vec<usize>,
    /// The diagonals above the main one that the factors do use.
    reach: usize,
}

impl Band {
    pub fn new(size: usize, below: usize, above: usize) -> Self {
        let above = above + below;
        Self { size, below, above, entries: vec![0.0; size * (below + above + 1)], pivots: vec![0; size], reach: 0 }
    }

    fn index(&self, row: usize, column: usize) -> usize {
        column * (self.below + self.above) + self.above + row
    }

    /// Takes the row, the column and the value of each entry. False if the matrix is singular.
    pub fn factor(&mut self, entries: impl Iterator<Item = (usize, usize, f64)>) -> bool {
        self.clear();
        for (row, column, value) in entries {
            *self.entry(row, column) += value;
        }
        self.eliminate()
    }

    pub fn clear(&mut self) {
        self.entries.fill(0.0);
    }

    #[inline(always)]
    pub fn entry(&mut self, row: usize, column: usize) -> &mut f64 {
        let index = self.index(row, column);
        &mut self.entries[index]
    }

    /// Replaces the entries by their factors. False if the matrix is singular.
    pub fn eliminate(&mut self) -> bool {
        self.reach = 0;
        let mut last_column = 0;
        for k in 0..self.size {
            let diagonal = self.index(k, k);
            let count = self.below.min(self.size - 1 - k);
            let mut best = 0;
            for offset in 1..=count {
                if self.entries[diagonal + offset].abs() > self.entries[diagonal + best].abs() {
                    best = offset;
                }
            }
            if !self.entries[diagonal + best].is_normal() {
                return false;
            }
            self.pivots[k] = k + best;
            last_column = last_column.max(k + best + self.above - self.below).min(self.size - 1);
            self.reach = self.reach.max(last_column - k);
            self.entries.swap(diagonal, diagonal + best);
            let reciprocal = 1.0 / self.entries[diagonal];
            self.entries[diagonal] = reciprocal;
            for multiplier in &mut self.entries[diagonal + 1..][..count] {
                *multiplier *= reciprocal;
            }
            for column in k + 1..last_column + 1 {
                let top = self.index(k, column);
                let (earlier, own) = self.entries.split_at_mut(top);
                own.swap(0, best);
                let factor = own[0];
                subtract(&mut own[1..][..count], factor, &earlier[diagonal + 1..][..count]);
            }
        }
        true
    }

    /// Overwrites a right-hand side with the solution.
    pub fn solve(&self, x: &mut [f64]) {
        for (k, &pivot) in self.pivots.iter().enumerate() {
            if pivot != k {
                x.swap(k, pivot);
            }
            let value = x[k];
            let count = self.below.min(self.size - 1 - k);
            subtract(&mut x[k + 1..][..count], value, &self.entries[self.index(k, k) + 1..][..count]);
        }
        for k in (0..self.size).rev() {
            let diagonal = self.index(k, k);
            let count = self.reach.min(k);
            let value = x[k] * self.entries[diagonal];
            x[k] = value;
            subtract(&mut x[k - count..k], value, &self.entries[diagonal - count..diagonal]);
        }
    }
}

/// The slices are too short to pay for the dispatch of the vector kernels.
#[inline(always)]
fn subtract(out: &mut [f64], factor: f64, x: &[f64]) {
    for k in 0..out.len() {
        out[k] -= factor * x[k];
    }
}

/// The `unknowns` in the order of Cuthill and McKee: breadth first, from the far end of each connected part.
pub(crate) fn narrow_order(unknowns: &[usize], neighbours: &[Vec<usize>]) -> Vec<usize> {
    let visit = |start: usize, is_seen: &mut [bool]| {
        let mut found = vec![start];
        is_seen[start] = true;
        let mut next = 0;
        while let Some(&unknown) = found.get(next) {
            let known = found.len();
            for &other in &neighbours[unknown] {
                if !is_seen[other] {
                    is_seen[other] = true;
                    found.push(other);
                }
            }
            found[known..].sort_by_key(|&other| neighbours[other].len());
            next += 1;
        }
        found
    };
    let mut is_explored = vec![false; neighbours.len()];
    let mut is_placed = vec![false; neighbours.len()];
    let mut order = Vec::new();
    for &unknown in unknowns {
        if !is_placed[unknown] {
            let far_end = visit(unknown, &mut is_explored).pop().unwrap_or(unknown);
            order.extend(visit(far_end, &mut is_placed));
        }
    }
    order
}
