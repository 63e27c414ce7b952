//! Tests that are safe on any machine: nothing that they start can change its clock.

mod audit;
mod c_api;
mod checkers;
mod circles;
mod classic;
mod containers;
mod cpython;
mod drift;
mod faults;
mod footprint;
mod install;
mod launcher;
mod properties;
mod report;
mod report_alerts;
mod report_auditd;
mod report_completeness;
mod report_input;
mod report_jumps;
mod report_slews;
mod rtc;
mod shim;
mod simulate;
mod simulation;
mod status;
mod structure;
mod supervisor;
mod test_library;
mod virtual_time;

use adjtimex_test_support::*;

/// The same cases in every run.
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(20261221);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}

/// Brings a simulated clock, which starts from this machine's, to a known state.
const RESET: [&str; 4] = [
    "settime_by=0",
    "modes=STATUS|TAI status=PLL constant=0",
    "modes=FREQUENCY|STATUS|TIMECONST|NANO|TICK status=UNSYNC freq=0 tick=10000 constant=2",
    "modes=MICRO",
];

/// `ask` on a simulated clock in that state. Settings that would touch `RESET` cannot be tested
/// this way.
#[track_caller]
fn dry_run(settings: &str, calls: &[&str]) -> (Vec<Reply>, Vec<serde_json::Value>) {
    let (mut replies, mut log) = ask(&format!("DRY_RUN=1 {settings}"), &[&RESET, calls].concat());
    (replies.split_off(RESET.len()), log.split_off(RESET.len()))
}
