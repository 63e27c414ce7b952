//! The second library of a dry run. It replaces what libc has for reading real time, for waiting
//! until a time, and for learning when a packet came, so that all agree with the simulated clock.
//!
//! It is apart from libadjtimex so that no other program pays for it, or has `recvmsg` replaced.
//! Every function here is as safe as libc's in a signal handler, after `fork` and under a daemon's
//! filter.
#![allow(unsafe_code)]
// A panic would end someone's daemon.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

mod replacements;

use adjtimex::simulation::Replacer;

/// Sleeps and timeouts take the time that they really ask for.
const SIMULATES_EVERY_CLOCK: bool = false;

/// By this, a test clock that any part of the process starts is the one that we show.
#[unsafe(export_name = "adjtimex_dry_run_replacer")]
static REPLACER: Replacer = Replacer::new(replacements::after_use, None);

replacements::replace::on_load!(replacements::load(&REPLACER));

/// No clock is simulated but the machine's own.
#[inline]
fn read_other_clock(_: libc::clockid_t) -> Option<i64> {
    None
}

/// No device is simulated.
#[inline]
unsafe fn answer_ioctl(
    _: libc::c_int,
    _: libc::c_uint,
    _: *mut libc::c_void,
) -> Option<libc::c_int> {
    None
}
