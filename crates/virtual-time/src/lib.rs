//! What the test library has beyond libadjtimex and the dry run's interposers: timeouts and alarms
//! in virtual time, simulated devices, and a sandbox that keeps the process from every real clock.
//!
//! It is a part of libadjtimex. Its items carry no promise, and may change in any release.
#![allow(unsafe_code)]
// A panic would end the test without a word on what it was testing.
#![deny(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    clippy::indexing_slicing
)]

mod alarms;
mod devices;
mod ptp;
mod rtc_device;
mod sandbox;
mod timeouts;

use adjtimex::internal::simulation::Interposer;
use adjtimex::{Nanos, test_clock};
use adjtimex_interpose::library::{self, Devices};
use adjtimex_interpose::{after_use, clocks, on_load, warning::warn};

static DEVICES: Devices = Devices {
    read_clock: devices::read_other_clock,
    answer_ioctl: devices::answer_ioctl,
};

/// By this, every copy of the core in the process uses our machine.
#[unsafe(export_name = "adjtimex_test_replacer")]
static INTERPOSER: Interposer = Interposer::new(after_use, Some(sandbox::obstacle));

on_load!(load());

/// An unchanged program never starts a simulation, so one runs from the real date.
fn load() {
    sandbox::enter();
    library::use_virtual_time(&DEVICES);
    adjtimex_interpose::load(&INTERPOSER);
    let now = Nanos::from_nanos(clocks::real(libc::CLOCK_REALTIME));
    if let Err(error) = test_clock::start(now, 0.0) {
        warn(&error.to_string());
    }
}
