//! Measures each overhead beside its baseline. `cargo bench
//! [calls|loading|simulation|test-library|wakes|release|simulate|report|guest]...`
//!
//! It needs strace, jq and GNU time; the last part needs the guest. docs/reference/benchmarks.md
//! has the method.

mod calls;
mod guest;
mod release;
mod report;
mod simulated_time;

use adjtimex_test_support::*;
use std::path::PathBuf;
use std::process::Command;

fn main() {
    let wanted: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with('-'))
        .collect();
    let directory = tempfile::tempdir().unwrap();
    std::env::set_current_dir(&directory).unwrap();
    let parts = [
        ("calls", calls::calls as fn()),
        ("loading", calls::loading),
        ("simulation", simulated_time::simulation),
        ("test-library", simulated_time::test_library),
        ("wakes", simulated_time::wakes),
        ("release", release::release),
        ("simulate", simulated_time::simulate),
        ("report", report::report),
        ("guest", guest::guest),
    ];
    for (name, part) in parts {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            part();
        }
    }
}

fn figures(command: &mut Command) -> Vec<f64> {
    command
        .ok()
        .out
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect()
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn row(case: &str, ours: f64, baseline: f64, unit: &str) {
    println!(
        "{case:<60} {ours:>9.1} / {baseline:>9.1} {unit:<2} = {:6.3}",
        ours / baseline
    );
}

fn timing() -> PathBuf {
    c_program("timing", Link::Libc, "")
}
