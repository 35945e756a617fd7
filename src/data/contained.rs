//! Other people's decoders may panic on a file that they did not foresee. That has to reach the user as an error.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use super::binary::damaged;
use crate::error::Result;

thread_local! {
    static IS_CONTAINED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `read`, and turns its panic into an error. Any other panic is reported as it was before.
pub(super) fn contained<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !IS_CONTAINED.get() {
                report(info);
            }
        }));
    });
    let before = IS_CONTAINED.replace(true);
    let result = panic::catch_unwind(AssertUnwindSafe(read));
    IS_CONTAINED.set(before);
    result.unwrap_or_else(|_| Err(damaged("its decoder gave up")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_panic_becomes_an_error() {
        let error = super::contained::<()>(|| panic!("out of range")).unwrap_err();
        assert_eq!(error.kind(), crate::ErrorKind::Data);
    }
}
