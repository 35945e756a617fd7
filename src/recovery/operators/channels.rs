//! A block-diagonal operator: each channel of the signal has measurements of its own.

use std::ops::Range;

use crate::linalg::{Columns, LinearOperator, Symmetric, gram_by_products, zeros};

pub struct Channels {
    /// One for each channel, or one for all. They have one number of columns.
    blocks: Vec<Box<dyn Columns>>,
    rows: Vec<Range<usize>>,
    width: usize,
    /// For each channel, the positions that it has in a list of columns.
    slots: Vec<Vec<usize>>,
    /// Those columns within their channel, and a value for each.
    columns: Vec<usize>,
    values: Vec<f64>,
    image: Vec<f64>,
}

impl Channels {
    pub fn join(mut blocks: Vec<Box<dyn Columns>>, count: usize) -> Box<dyn Columns> {
        if count == 1 {
            return blocks.swap_remove(0);
        }
        let mut rows = Vec::new();
        let mut end = 0;
        for block in blocks.iter().cycle().take(count) {
            rows.push(end..end + block.shape().0);
            end += block.shape().0;
        }
        let width = blocks[0].shape().1;
        let slots = vec![Vec::new(); count];
        Box::new(Self { blocks, rows, width, slots, columns: Vec::new(), values: Vec::new(), image: zeros(end) })
    }

    fn block(&mut self, channel: usize) -> &mut dyn Columns {
        let count = self.blocks.len();
        &mut *self.blocks[channel % count]
    }

    fn sort_out(&mut self, columns: &[usize]) {
        for slots in &mut self.slots {
            slots.clear();
        }
        for (slot, column) in columns.iter().enumerate() {
            self.slots[column / self.width].push(slot);
        }
    }

    fn select(&mut self, channel: usize, columns: &[usize]) {
        self.columns.clear();
        self.columns.extend(self.slots[channel].iter().map(|&slot| columns[slot] - channel * self.width));
        self.values.resize(self.columns.len(), 0.0);
    }
}

impl LinearOperator for Channels {
    fn shape(&self) -> (usize, usize) {
        (self.rows[self.rows.len() - 1].end, self.rows.len() * self.width)
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        for (channel, x) in x.chunks_exact(self.width).enumerate() {
            let rows = self.rows[channel].clone();
            self.block(channel).apply(x, &mut out[rows]);
        }
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        if let [shared] = &mut self.blocks[..] {
            return shared.adjoint_of_each(r, out);
        }
        for (channel, out) in out.chunks_exact_mut(self.width).enumerate() {
            let rows = self.rows[channel].clone();
            self.block(channel).apply_adjoint(&r[rows], out);
        }
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        let width = self.width;
        if i / width == j / width { self.block(i / width).column_product(i % width, j % width) } else { Some(0.0) }
    }
}

impl Columns for Channels {
    fn apply_on(&mut self, columns: &[usize], x: &[f64], out: &mut [f64]) {
        self.sort_out(columns);
        for (channel, block) in (0..self.rows.len()).zip((0..self.blocks.len()).cycle()) {
            self.select(channel, columns);
            for (value, &slot) in self.values.iter_mut().zip(&self.slots[channel]) {
                *value = x[slot];
            }
            self.blocks[block].apply_on(&self.columns, &self.values, &mut out[self.rows[channel].clone()]);
        }
    }

    fn adjoint_on(&mut self, columns: &[usize], r: &[f64], out: &mut [f64]) {
        self.sort_out(columns);
        for (channel, block) in (0..self.rows.len()).zip((0..self.blocks.len()).cycle()) {
            self.select(channel, columns);
            self.blocks[block].adjoint_on(&self.columns, &r[self.rows[channel].clone()], &mut self.values);
            for (value, &slot) in self.values.iter().zip(&self.slots[channel]) {
                out[slot] = *value;
            }
        }
    }

    fn extend_gram(&mut self, columns: &[usize], known: usize, gram: &mut Symmetric) {
        let mut image = std::mem::take(&mut self.image);
        gram_by_products(self, columns, known, gram, &mut image);
        self.image = image;
    }

    fn gram_cost(&mut self, width: usize) -> f64 {
        // The Gram matrix is mostly zeros, and its products pay for them.
        let each = (width / self.rows.len()) as f64;
        let forming = if self.column_product(0, 0).is_some() { 0.5 * each } else { width as f64 };
        forming + 50.0 * width as f64 / self.rows[0].len().max(1) as f64
    }

    fn column_energy(&mut self, column: usize) -> Option<f64> {
        let width = self.width;
        self.block(column / width).column_energy(column % width)
    }

    fn some_rows(&self, rows: &[usize]) -> Option<Box<dyn Columns>> {
        let of_channel =
            |own: &Range<usize>| Vec::from_iter(rows.iter().filter(|row| own.contains(row)).map(|row| row - own.start));
        let first = of_channel(&self.rows[0]);
        let is_alike = self.blocks.len() == 1 && self.rows.iter().all(|own| of_channel(own) == first);
        if !is_alike {
            return None;
        }
        let copy = self.blocks[0].some_rows(&first)?;
        Some(Self::join(vec![copy], self.rows.len()))
    }
}
