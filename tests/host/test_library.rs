//! The test library: unchanged clock code on simulated time.

use crate::*;
use std::process::Command;

pub fn with_test_library(program: impl AsRef<std::ffi::OsStr>) -> Command {
    let mut command = command(program);
    command.env("LD_PRELOAD", built("libadjtimex_test.so"));
    command
}

pub fn cases_of(program: &std::path::Path) -> Vec<String> {
    let listed = command(program).ok().out;
    listed.lines().map(str::to_owned).collect()
}

fn cases() -> Vec<String> {
    cases_of(&c_program("passing_time", Link::Libc, ""))
}

/// The interpreter itself. `python3` may be a script, whose shell would start the scheduler.
pub fn python() -> String {
    let ask = ["-c", "import sys; print(sys.executable)"];
    command("python3").args(ask).ok().out.trim().to_owned()
}

#[track_caller]
pub fn passes(mut program: Command, case: &str) {
    let directory = tempfile::tempdir().unwrap();
    let ran = program
        .arg(case)
        .env("EXACT", "1")
        .current_dir(&directory)
        .run();
    assert_eq!(
        (ran.code, &ran.err[..]),
        (Some(0), ""),
        "{case}: {}",
        ran.out
    );
}

/// `guest::test_library` runs the same cases on the real kernel.
#[test]
fn waits_timers_steps_and_leaps_end_as_on_the_kernel() {
    for case in cases() {
        passes(
            with_test_library(c_program("passing_time", Link::Libc, "")),
            &case,
        );
    }
}

#[test]
fn the_machines_clocks_devices_and_sandbox_work() {
    for name in [
        "machine_clock",
        "machine_devices",
        "machine_leaps",
        "machine_outside",
        "machine_ptp",
        "machine_rtc",
    ] {
        let program = c_program(name, Link::Test, "");
        for case in command(&program).ok().out.lines() {
            let mut test = command(&program);
            test.env(
                "LEAP_LIST",
                source("crates/adjtimex/tests/leap-seconds.list"),
            );
            passes(test, case);
        }
    }
}

#[test]
fn a_test_of_one_thread_reads_the_same_times_in_every_run() {
    let program = c_program("machine_clock", Link::Test, "");
    let first = command(&program).arg("reads").ok().out;
    assert_eq!(command(&program).arg("reads").ok().out, first);
    for launcher in ["run --log= --", "run --dry-run --log= --"] {
        assert_eq!(
            adjtimex(launcher).arg(&program).arg("reads").ok().out,
            first
        );
    }
}

#[test]
fn a_link_order_that_leaves_libc_in_force_is_refused() {
    let program = built("libc-first");
    let input = source("c-tests/machine_clock.c");
    let libc_first = [
        input.as_os_str(),
        "-o".as_ref(),
        program.as_ref(),
        "-lc".as_ref(),
    ];
    compiler("cc", Link::Test, &libc_first).ok();
    command(program).arg("reads").run().fails("before libc");
}

#[test]
fn it_works_under_address_sanitizer() {
    let flags = "-fsanitize=address,undefined -fno-sanitize-recover=all -Wl,--no-as-needed";
    for case in cases() {
        passes(command(c_program("passing_time", Link::Test, flags)), &case);
    }
}

#[test]
fn it_works_under_valgrind() {
    if !has_tool("valgrind") {
        return;
    }
    let under_valgrind = |name, flags| {
        let mut valgrind = command("valgrind");
        valgrind
            .args(["-q", "--error-exitcode=9"])
            .arg(c_program(name, Link::Test, flags));
        valgrind
    };
    for case in [
        "timeouts",
        "alarms",
        "timerfds",
        "steps",
        "threads_server",
        "threads_conditions",
    ] {
        passes(under_valgrind("passing_time", "-Wl,--no-as-needed"), case);
    }
    passes(under_valgrind("machine_ptp", ""), "ptp");
}

#[test]
fn futures_and_death_tests_work_under_gtest() {
    let has_gtest = std::path::Path::new("/usr/include/gtest").exists();
    if !has_tool(if has_gtest { "c++" } else { "gtest" }) {
        return;
    }
    let program = built("gtest");
    let input = source("c-tests/gtest.cpp");
    compiler(
        "c++",
        Link::Test,
        &[input.as_ref(), "-o".as_ref(), program.as_ref()],
    )
    .args(["-std=c++20", "-O0", "-lgtest_main", "-lgtest"])
    .ok();
    assert_has(&command(program).ok().out, &["PASSED  ] 3 tests"]);
}

#[test]
fn the_manuals_python_test_passes() {
    if has_tool("python3") {
        let script = source("tests/data/simulated_day.py");
        with_test_library("python3").arg(&script).ok();
        let text = read(script);
        assert_has(
            &read(source("docs/guide/unit-tests.md")),
            &[text.split_once('\n').unwrap().1],
        );
    }
}

/// This test starts itself again, with the library preloaded.
#[test]
fn rusts_std_follows_the_clock_that_the_crate_starts() {
    use adjtimex::{Nanos, test_clock};
    use std::time::{Duration, UNIX_EPOCH};
    if std::env::var_os("IS_PRELOADED").is_none() {
        let name = "test_library::rusts_std_follows_the_clock_that_the_crate_starts";
        let mut again = with_test_library(std::env::current_exe().unwrap());
        assert_has(
            &again
                .args(["--exact", name])
                .env("IS_PRELOADED", "1")
                .ok()
                .out,
            &["1 passed"],
        );
        return;
    }
    const DAY: Duration = Duration::from_secs(86_400);
    test_clock::start(Nanos::ZERO, 0.0).unwrap();
    let (sender, receiver) = std::sync::mpsc::channel();
    std::thread::spawn(move || {
        std::thread::sleep(DAY);
        sender.send(())
    });
    assert!(receiver.recv_timeout(DAY / 2).is_err() && receiver.recv_timeout(DAY).is_ok());
    assert_eq!(UNIX_EPOCH.elapsed().unwrap(), DAY);
    assert_eq!(test_clock::true_time().unwrap(), Nanos::from_secs(86_400));
}
