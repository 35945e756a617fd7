//! What every backend of a kernel is handed.

use super::graph::Slot;

pub(super) const MAX_BUFFERS: usize = 24;

/// Where a run stands in each buffer, and how it moves from one stage to the next.
#[derive(Clone, Copy)]
#[repr(C)]
pub(super) struct Cursor {
    pub records: [*mut f64; MAX_BUFFERS],
    /// In bytes; negative for a backward run.
    pub strides: [isize; MAX_BUFFERS],
    pub stage: f64,
    pub direction: f64,
}

// SAFETY: a cursor is only addresses. Whoever follows them vouches that no two threads write to one.
unsafe impl Sync for Cursor {}
// SAFETY: as above.
unsafe impl Send for Cursor {}

impl Cursor {
    pub fn address(&self, slot: Slot) -> *mut f64 {
        self.records[slot.buffer as usize].wrapping_add(slot.index as usize)
    }

    pub fn advance(&mut self, stages: usize) {
        for (record, stride) in self.records.iter_mut().zip(self.strides) {
            *record = record.wrapping_byte_offset(stride * stages as isize);
        }
        self.stage += self.direction * stages as f64;
    }
}
