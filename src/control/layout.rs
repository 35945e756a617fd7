//! Where everything lies in the lifted vector: all states, controls and the final time, then all multipliers.

use std::ops::Range;

use crate::expr::Buffer;

/// The parts of a lifted vector, in order. Kernels see part k as buffer k.
pub(super) const STATES: usize = 0;
pub(super) const CONTROLS: usize = 1;
pub(super) const HORIZON: usize = 2;
/// One for each state and step: the multiplier of the step's equation, which is the costate at its end.
pub(super) const COSTATES: usize = 3;
pub(super) const PATH: usize = 4;
pub(super) const TERMINAL: usize = 5;
pub(super) const PARTS: usize = 6;

#[derive(Clone, Copy)]
pub(super) struct Layout {
    pub steps: usize,
    pub states: usize,
    pub controls: usize,
    /// 1 if the final time is an unknown, else 0.
    pub free: usize,
    pub path: usize,
    pub terminal: usize,
}

impl Layout {
    fn lengths(&self) -> [usize; PARTS] {
        let Self { steps, states, controls, free, path, terminal } = *self;
        [(steps + 1) * states, steps * controls, free, steps * states, steps * path, terminal]
    }

    fn strides(&self) -> [usize; PARTS] {
        [self.states, self.controls, 0, self.states, self.path, 0]
    }

    pub fn range(&self, part: usize) -> Range<usize> {
        let lengths = self.lengths();
        let start = lengths[..part].iter().sum();
        start..start + lengths[part]
    }

    pub fn size(&self) -> usize {
        self.range(TERMINAL).end
    }

    /// The stage at which the terminal kernels run, so that the final state is its next.
    pub fn last(&self) -> Range<usize> {
        self.steps - 1..self.steps
    }

    pub fn read<'a>(&self, vector: &'a [f64]) -> [Buffer<'a>; PARTS] {
        std::array::from_fn(|part| Buffer::read(&vector[self.range(part)], self.strides()[part]))
    }

    pub fn write<'a>(&self, mut vector: &'a mut [f64]) -> [Buffer<'a>; PARTS] {
        let (lengths, strides) = (self.lengths(), self.strides());
        std::array::from_fn(|part| {
            Buffer::write(vector.split_off_mut(..lengths[part]).unwrap_or_default(), strides[part])
        })
    }
}

/// The parts of a vector followed by further buffers, padded to one length so that nothing is allocated.
pub(super) fn join<'a>(
    parts: [Buffer<'a>; PARTS],
    more: impl IntoIterator<Item = Buffer<'a>>,
) -> [Buffer<'a>; 2 * PARTS + 1] {
    let mut all = parts.into_iter().chain(more);
    std::array::from_fn(|_| all.next().unwrap_or(Buffer::read(&[], 0)))
}
