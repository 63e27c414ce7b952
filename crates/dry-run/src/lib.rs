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

replacements::replace::on_load!(adjtimex::simulation::load());

/// By this, a test clock that any part of the process starts is the one that we show.
#[unsafe(export_name = "adjtimex_dry_run_replacer")]
static REPLACER: adjtimex::simulation::Replacer = adjtimex::simulation::Replacer::new(ignore, None);

extern "C" fn ignore(_: bool) {}
