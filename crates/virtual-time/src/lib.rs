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
mod device_descriptors;
mod device_files;
mod devices;
mod polls;
mod ptp;
mod rtc_device;
mod sandbox;
mod sleeps;
mod sockets;
mod uptime;
mod wakers;

use adjtimex::internal::simulation::{self, Hooks, Interposer};
use adjtimex::{Nanos, test_clock};
use adjtimex_interpose::library::Devices;
use adjtimex_interpose::replace::keeping_errno;
use adjtimex_interpose::{clocks, hooks, load, on_load};
use std::ffi::c_char;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

static DEVICES: Devices = Devices {
    read_clock: devices::read_clock,
    answer_ioctl: devices::answer_ioctl,
    read: devices::read,
    code_of_interval: device_descriptors::code_of_interval,
};

/// By this, every copy of the core in the process uses our machine.
#[unsafe(export_name = "adjtimex_test_replacer")]
static INTERPOSER: Interposer = Interposer::new(Hooks {
    before_start,
    device_of: Some(device_descriptors::code_of),
    ..hooks::FOR_A_DRY_RUN
});

on_load!(keeping_errno(load_once));

/// Another library's constructor may start a simulation before ours has run.
fn load_once() {
    static HAS_BEGUN: AtomicBool = AtomicBool::new(false);
    if HAS_BEGUN.swap(true, SeqCst) {
        return;
    }
    simulation::load();
    sandbox::enter();
    load::for_a_test(&INTERPOSER, &DEVICES, || {
        // An unchanged program never starts a simulation, so one runs from the date that it finds.
        let date = clocks::read(libc::CLOCK_REALTIME).unwrap_or_else(simulation::real_date);
        if let Err(error) = test_clock::start(Nanos::from_nanos(date), 0.0) {
            adjtimex::internal::warn(error);
        }
    });
}

extern "C" fn before_start() -> *const c_char {
    load_once();
    match sandbox::obstacle() {
        Some(reason) => reason.as_ptr(),
        None => hooks::before_start(),
    }
}
