//! Sharing products between threads. They split the output, never a sum, so no result depends on how many there are.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use rayon::prelude::*;

/// Below this many multiply-adds, a second thread costs more than it saves.
pub(super) const THREAD_WORK: usize = 1 << 17;
/// How long an idle thread looks for the next product before it sleeps.
const PATIENCE: Duration = Duration::from_millis(1);

/// Calls `job` on pieces of `out` with their offsets, on all threads if `work` multiply-adds pay for that.
pub(super) fn in_pieces(out: &mut [f64], multiple: usize, work: usize, job: impl Fn(usize, &mut [f64]) + Sync) {
    let pieces = rayon::current_num_threads().min(2 * work / THREAD_WORK);
    if pieces < 2 {
        return job(0, out);
    }
    let piece = out.len().div_ceil(pieces).next_multiple_of(multiple).max(1);
    out.par_chunks_mut(piece).enumerate().for_each(|(k, out)| job(k * piece, out));
}

/// Runs `solve`, whose products take up to `work` multiply-adds, with the other threads kept awake between them.
/// Waking one takes as long as a product of half a million entries.
pub(crate) fn with_threads_awake<T>(work: usize, solve: impl FnOnce() -> T) -> T {
    let done = AtomicBool::new(false);
    let linger = || {
        let mut last_job = Instant::now();
        while !done.load(Ordering::Relaxed) && last_job.elapsed() < PATIENCE {
            match rayon::yield_now() {
                Some(rayon::Yield::Executed) => last_job = Instant::now(),
                // The two threads may share a core, which eager looking would take from the one that works.
                _ => (0..32).for_each(|_| std::hint::spin_loop()),
            }
        }
    };
    rayon::in_place_scope(|scope| {
        for _ in 1..rayon::current_num_threads().min(2 * work / THREAD_WORK) {
            scope.spawn(|_| linger());
        }
        let answer = solve();
        done.store(true, Ordering::Relaxed);
        answer
    })
}
