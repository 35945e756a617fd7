//! The threads that a call works on. Rayon's global pool does not survive `fork`: a child has the pool, and none of
//! its threads.

use std::cell::Cell;
use std::sync::{Arc, LazyLock};

use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The process that imported the module.
pub static HOME: LazyLock<u32> = LazyLock::new(std::process::id);

thread_local! {
    /// With the process that made it. Each caller has its own, so that none waits for another's solve.
    static POOL: Cell<Option<(u32, Arc<ThreadPool>)>> = const { Cell::new(None) };
}

/// The global pool, or in a forked child a pool of its own.
pub struct Threads(Option<Arc<ThreadPool>>);

impl Threads {
    pub fn of_caller() -> PyResult<Self> {
        let process = std::process::id();
        if process == *HOME {
            return Ok(Self(None));
        }
        let pool = match POOL.take() {
            Some((maker, pool)) if maker == process => pool,
            inherited => {
                // Dropping it would signal threads that are not there.
                std::mem::forget(inherited);
                let pool = ThreadPoolBuilder::new().build();
                Arc::new(pool.map_err(|cause| pyo3::exceptions::PyOSError::new_err(cause.to_string()))?)
            }
        };
        POOL.set(Some((process, Arc::clone(&pool))));
        Ok(Self(Some(pool)))
    }

    /// Whether [`Self::run`] stays on the thread that calls it.
    pub fn is_global(&self) -> bool {
        self.0.is_none()
    }

    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        match &self.0 {
            Some(pool) => pool.install(work),
            None => work(),
        }
    }
}

/// Runs `work` without the interpreter's lock.
pub fn detached<T: Send>(py: Python<'_>, work: impl FnOnce() -> T + Send) -> PyResult<T> {
    let threads = Threads::of_caller()?;
    Ok(py.detach(|| threads.run(work)))
}
