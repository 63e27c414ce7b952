//! The simulated machine, as the launcher, the scheduler and the interposers use it.

pub use crate::machine::times::{MachineClock, NEVER, PerMachineClock, Times};
pub use crate::random::Random;
pub use crate::simulation::choice::{
    Hooks, Interposer, VARIABLE, ask_supervisor, move_private, private, shared_mapping,
    shown_by_libc,
};
pub use crate::simulation::store::{LAYOUT_VERSION, Store};
pub use crate::simulation::{load, read};
pub use crate::sys::doorbell::{Doorbell, futex_wait, futex_wake, real_timeout_cookie};
pub use crate::sys::inherited::InheritedFd;
pub use crate::sys::shared_memory::Mapping;

use crate::error::Error;
use crate::simulation::{self, choice};
use crate::sys::shared_memory;
use std::os::fd::{OwnedFd, RawFd};

/// Makes `size` bytes of shared memory for a dry run. It begins with the store of a machine that
/// starts as the real one is.
pub fn create_dry_run(size: usize) -> Result<(InheritedFd, Mapping<Store>), Error> {
    choice::create_shared(size, simulation::start_as_the_real_one)
}

/// The same for a machine in virtual time, which is freshly booted at `time`.
pub fn create_virtual(
    size: usize,
    time: crate::Nanos,
) -> Result<(InheritedFd, Mapping<Store>), Error> {
    choice::create_shared(size, |store| store.start_test(time, 0.0))
}

/// Whether a leap second may come at this midnight, which is so at the end of June and of December.
pub fn is_usual_for_a_leap(midnight: crate::Nanos) -> bool {
    crate::timex::calendar::is_usual_for_a_leap(midnight)
}

/// Makes `size` bytes of shared memory that are all zero.
pub fn create_memory(size: usize) -> Option<OwnedFd> {
    shared_memory::create(size).ok()
}

/// Maps all of the shared memory that is open as `fd`, for good.
pub fn map_memory(fd: RawFd) -> Option<Mapping<Store>> {
    shared_memory::map(fd)
}

/// Makes the simulated clock that `handle` names this process's own, and returns its descriptor.
pub fn join(handle: &str) -> Option<i32> {
    let handle = InheritedFd::parse(handle.as_bytes())?;
    choice::join(handle).then_some(handle.fd)
}

/// Whether this process's simulated writes reach a clock that others see too.
pub fn is_shared() -> bool {
    choice::shared().is_some()
}

/// The real CLOCK_REALTIME in nanoseconds, whatever libc's functions show.
pub fn real_date() -> i64 {
    crate::sys::clock::real_date().count(crate::Nanos::new(1))
}
