//! The simulated machine, as the launcher and the interposers use it.

pub use crate::machine::Times;
pub use crate::simulation::choice::{Interposer, VARIABLE, ask_supervisor};
pub use crate::simulation::{load, read, start};
pub use crate::sys::inherited::InheritedFd;

use crate::simulation::{choice, store};
use crate::timex::Nanos;

/// Makes the simulated clock that `handle` names this process's own, and returns its descriptor.
pub fn join(handle: &str) -> Option<i32> {
    let handle = InheritedFd::parse(handle.as_bytes())?;
    choice::join(handle).then_some(handle.fd)
}

/// As [`read`], for all the machine's clocks.
pub fn times(raw_ns: impl FnOnce() -> i64) -> Option<Times> {
    choice::shown_by_libc()?.times(|| Nanos::from_nanos(store::common_raw(raw_ns())))
}

/// Lets time pass on a test's machine until `left`, which tells how far off a deadline is, gives
/// zero or less. Returns false if it cannot.
pub fn advance_until(left: impl Fn(&Times) -> i64) -> bool {
    choice::private()
        .change_test(|machine| machine.advance_until(&left))
        .is_ok()
}

/// The zone that the machine was given, as `gettimeofday` tells it.
pub fn zone() -> Option<[i32; 2]> {
    choice::shown_by_libc()?.zone()
}

/// Whether this process's simulated writes reach a clock that others see too.
pub fn is_shared() -> bool {
    choice::shared().is_some()
}
