//! The stated limits on input size, listed in `docs/statuses.md`.

use crate::error::{Error, Result};

/// A ceiling on some count, checked before anything of that size is allocated.
#[derive(Clone, Copy)]
pub(crate) struct Limit {
    pub most: usize,
    what: &'static str,
}

const fn limit(most: usize, what: &'static str) -> Limit {
    Limit { most, what }
}

pub(crate) const STEPS: Limit = limit(10_000_000, "grid steps");
pub(crate) const STATES: Limit = limit(1000, "states and algebraic unknowns");
pub(crate) const CONTROL_VARIABLES: Limit = limit(2000, "states, controls and variables");
pub(crate) const SAMPLES: Limit = limit(10_000_000, "samples in a loop");
pub(crate) const WINDOW: Limit = limit(10_000, "samples in the window of an estimator");
pub(crate) const EXPERIMENTS: Limit = limit(10_000, "experiments");
pub(crate) const EVENTS: Limit = limit(1_000_000, "jumps of a state at events, in all experiments");
pub(crate) const REPLICATES: Limit = limit(1000, "samples of one quantity at one time, under `huber` or `absolute`");
pub(crate) const PHASES: Limit = limit(100, "phases");
pub(crate) const KINKS: Limit = limit(10_000, "kinks and jumps that the unknowns can move");
pub(crate) const NESTING: Limit = limit(200, "levels of nesting in an expression");
pub(crate) const EXPRESSION_BYTES: Limit = limit(1_000_000, "bytes in an expression");
pub(crate) const EXPRESSION_WORK: Limit = limit(200_000_000, "bytes of expressions, with sums and vectors written out");
pub(crate) const VECTOR: Limit = limit(1_000_000, "entries in a vector of expressions");
pub(crate) const TABLE: Limit = limit(10_000_000, "values in a table");
pub(crate) const OPERATIONS: Limit = limit(5_000_000, "operations in a model and its derivatives");
pub(crate) const LENGTH: Limit = limit(100_000_000, "rows or columns");
pub(crate) const PIXELS: Limit = limit(100_000_000, "pixels in a picture");
pub(crate) const CHANNELS: Limit = limit(10_000, "channels");
pub(crate) const ENTRIES: Limit = limit(1_000_000_000, "numbers in one array or workspace");
pub(crate) const FILE_BYTES: Limit = limit(8_000_000_000, "bytes in a data file");
pub(crate) const STREAM_BYTES: Limit = limit(2_000_000_000, "bytes unpacked into memory or read from a pipe");
pub(crate) const SPEC_BYTES: Limit = limit(100_000_000, "bytes in a spec");
pub(crate) const STARTS: Limit = limit(100_000, "starts");
pub(crate) const RUNS: Limit = limit(1_000_000, "runs in a sweep");

impl Limit {
    pub fn check(self, count: usize) -> Result<()> {
        if count <= self.most {
            return Ok(());
        }
        Err(Error::limit(format!("too many {}: {count}, and the limit is {}", self.what, self.most)))
    }
}

/// Refuses a workspace past the limit, or one that the system would not grant.
///
/// An allocation that fails later aborts the process, so the total is asked for, and returned, up front.
pub(crate) fn reserve(numbers: usize) -> Result<()> {
    ENTRIES.check(numbers)?;
    let mut probe = Vec::<f64>::new();
    let granted = probe.try_reserve_exact(numbers);
    std::hint::black_box(&probe);
    let megabytes = numbers / (1_000_000 / size_of::<f64>());
    granted.map_err(|_| Error::limit(format!("this needs {megabytes} MB of memory, which the system refuses")))
}
