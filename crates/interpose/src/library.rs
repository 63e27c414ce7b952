//! Which of the two libraries this crate is part of, and whether that is in charge.

use libc::{c_int, c_uint, c_void, clockid_t, ssize_t};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Every call goes on to libc. That is so until the load, where the other library is in charge, and
    /// in the scheduler's own process.
    Passive,
    DryRun,
    Test,
}

static ROLE: AtomicU8 = AtomicU8::new(Role::Passive as u8);

pub(crate) fn take_role(role: Role) {
    ROLE.store(role as u8, Relaxed);
}

#[inline]
pub(crate) fn is(role: Role) -> bool {
    ROLE.load(Relaxed) == role as u8
}

/// The test library's simulated devices. Each function returns `None` for any other device.
pub struct Devices {
    pub read_clock: fn(clockid_t) -> Option<i64>,
    pub answer_ioctl: unsafe fn(c_int, c_uint, *mut c_void) -> Option<c_int>,
    pub read: unsafe fn(c_int, *mut c_void, usize) -> Option<ssize_t>,
    /// Gives the code of the device that a timerfd stands for, from its interval.
    pub code_of_interval: fn(i64) -> Option<u8>,
}

pub(crate) static DEVICES: OnceLock<&Devices> = OnceLock::new();

/// Whether the process is part of `adjtimex simulate`, whose machine it then shares.
pub fn is_in_a_simulation() -> bool {
    adjtimex::internal::simulation::shared_mapping().is_some_and(|shared| shared.head.is_virtual())
}
