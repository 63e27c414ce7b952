//! The test library, which is linked in place of libadjtimex. From its load on, all of time is
//! simulated, and the process cannot change a real clock.
//!
//! It is libadjtimex's C surface, the dry run's replacements of libc, and the modules here. They are
//! one library so that a linker cannot drop a part, and libc's calls and ours share all state.
#![allow(unsafe_code, non_camel_case_types)]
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
mod seal;
mod timeouts;

#[path = "../../dry-run/src/replacements/mod.rs"]
mod replacements;

#[path = "../../../src/clock.rs"]
pub mod clock;
#[path = "../../../src/convention.rs"]
mod convention;
#[path = "../../../src/convert.rs"]
mod convert;
#[path = "../../../src/drift.rs"]
mod drift;
#[path = "../../../src/libc_calls.rs"]
mod libc_calls;
#[path = "../../../src/references.rs"]
mod references;
#[path = "../../../src/rtc.rs"]
mod rtc;
#[path = "../../../src/rtc_care.rs"]
mod rtc_care;
#[path = "../../../src/rtc_cycle.rs"]
mod rtc_cycle;
#[path = "../../../src/settings.rs"]
mod settings;
#[path = "../../../src/simulation.rs"]
mod simulation;
#[path = "../../../src/target/mod.rs"]
mod target;
#[cfg(target_pointer_width = "32")]
#[path = "../../../src/time64.rs"]
mod time64;

use adjtimex::simulation::Replacer;
use adjtimex::{Nanos, test_clock};
use devices::{answer_ioctl, read_other_clock};

const SIMULATES_EVERY_CLOCK: bool = true;

/// By this, every copy of the core in the process uses our machine.
#[unsafe(export_name = "adjtimex_test_replacer")]
static REPLACER: Replacer = Replacer::new(replacements::after_use, Some(seal::obstacle));

replacements::replace::on_load!(load());

/// An unchanged program never starts a simulation, so one runs from the real date.
fn load() {
    seal::seal();
    replacements::load(&REPLACER);
    let now = Nanos::from_nanos(replacements::clocks::real(libc::CLOCK_REALTIME));
    if let Err(error) = test_clock::start(now, 0.0) {
        replacements::warn(&error.to_string());
    }
}
