//! The rules of simulated time: it leaves a program unharmed, and passes only when it may.

use crate::test_library::{cases_of, passes, python, with_test_library};
use crate::*;
use std::collections::BTreeSet;

fn in_a_dry_run(program: impl AsRef<std::ffi::OsStr>) -> std::process::Command {
    let mut run = adjtimex("run --dry-run --log= --");
    run.arg(program);
    run
}

/// `guest::test_library` runs the same cases on real kernels.
#[test]
fn an_untidy_program_is_unharmed() {
    let program = &c_program("unharmed", Link::Libc, "");
    for case in cases_of(program) {
        passes(with_test_library(program), &case);
        assert_eq!(in_a_dry_run(program).arg(&case).ok().err, "", "{case}");
    }
}

#[test]
fn virtual_time_passes_by_its_rules() {
    let program = c_program("virtual_time", Link::Test, "");
    for case in cases_of(&program) {
        let ran = command(&program).arg(&case).env("EXACT", "1").ok();
        let has_warned = ran.err.contains("no longer waits for it");
        assert_eq!(has_warned, case.starts_with("slow_helper"), "{case}");
    }
}

/// That happens where a program with one build linked is started with another preloaded.
#[test]
fn two_copies_of_the_test_library_share_one_machine() {
    let directory = tempfile::tempdir().unwrap();
    let library = built("libadjtimex_test.so");
    let copy = directory.path().join("copy.so");
    std::fs::copy(&library, &copy).unwrap();
    let both = format!("{} {}", copy.display(), library.display());
    let day = c_program("simulated_day", Link::Test, "");
    let ran = command(day).env("LD_PRELOAD", both).within(60).ok();
    assert_eq!(ran.err, "");
}

/// The cases keep the machine busy for each other.
fn repeat_the_cases_with_threads(times: usize) {
    let programs = [
        c_program("passing_time", Link::Libc, ""),
        c_program("unharmed", Link::Libc, ""),
        c_program("virtual_time", Link::Test, ""),
    ];
    let repeat = |program, case: String| {
        for _ in 0..times {
            let mut test = with_test_library(program);
            test.env("FEW_ROUNDS", "1");
            passes(test, &case);
        }
    };
    std::thread::scope(|scope| {
        for program in &programs {
            for case in cases_of(program) {
                // The second has one thread, but races with the scheduler.
                if case.starts_with("threads_") || case == "a_timeout_that_is_rounded_down" {
                    scope.spawn(move || repeat(program, case));
                }
            }
        }
    });
}

#[test]
fn the_cases_with_threads_pass_30_times_in_a_row() {
    repeat_the_cases_with_threads(30);
}

#[test]
#[ignore = "takes minutes"]
fn the_cases_with_threads_pass_1000_times_in_a_row() {
    repeat_the_cases_with_threads(1000);
}

#[test]
fn a_timeout_waits_for_a_child() {
    with_test_library("timeout").args(["60", "true"]).ok();
    let endless = with_test_library("timeout")
        .args(["60", "sh", "-c", "while :; do :; done"])
        .run();
    assert_eq!(endless.code, Some(124));
}

#[test]
fn pytest_runs_tests_with_children_logs_and_a_busy_thread() {
    if has_tool("pytest-3") {
        let ran = with_test_library("pytest-3")
            .args(["-p", "no:cacheprovider"])
            .arg(source("tests/data/under_pytest.py"))
            .env("PYTHONDONTWRITEBYTECODE", "1")
            .ok();
        assert_has(&ran.out, &["4 passed"]);
    }
}

#[test]
fn check_forks_its_tests_and_times_out_only_one_that_hangs() {
    if has_tool("checkmk") {
        let program = c_program("under_check", Link::Test, "-lcheck_pic -lsubunit -lm");
        let verdicts = [
            "computes:0: Passed",
            "sleeps_a_day:0: Passed",
            "hangs:0: (after this point) Test timeout expired",
        ];
        assert_has(&command(program).ok().out, &verdicts);
    }
}

#[test]
fn gdb_stops_at_a_breakpoint_and_at_no_signal_of_ours() {
    if has_tool("gdb") {
        let ran = command("gdb")
            .args(["-nx", "-batch", "-ex", "break wake_in_order", "-ex", "run"])
            .args(["-ex", "delete", "-ex", "continue", "--args"])
            .arg(c_program("passing_time", Link::Test, "-Wl,--no-as-needed"))
            .arg("threads_in_order")
            .env("EXACT", "1")
            .ok();
        assert_has(&ran.out, &["hit Breakpoint 1", "exited normally"]);
    }
}

#[test]
fn a_constructor_can_start_the_simulation_before_ours_has_run() {
    let early = c_program("early_start", Link::Libc, "-shared -fPIC");
    // The loader runs the constructor of the last preloaded library first.
    let preloads = format!(
        "{}:{}",
        built("libadjtimex_test.so").display(),
        early.display()
    );
    let ran = command("date").arg("+%s").env("LD_PRELOAD", preloads).ok();
    assert_eq!(ran.out, "1800000000\n");
}

#[test]
fn the_test_library_starts_from_a_dry_runs_date() {
    let ran = in_a_dry_run("sh")
        .args(["-c", "date -s @2000000000 >&2; LD_PRELOAD=$0 date +%Y"])
        .arg(built("libadjtimex_test.so"))
        .ok();
    assert_eq!(ran.out, "2033\n");
}

#[test]
fn a_script_that_starts_a_static_program_is_warned_once() {
    let ran = in_a_dry_run("sh")
        .args(["-c", "$0 modes=0; $0 modes=0"])
        .arg(c_program("ask", Link::Libc, "-static"))
        .ok();
    assert_eq!(ran.err.matches("reads real time").count(), 1, "{ran:?}");
}

#[test]
fn a_killed_scheduler_is_named_and_hangs_nothing() {
    if !has_tool("python3") {
        return;
    }
    let script = "
import glob, os, threading, time
def memory(pid):
    try:
        return [line.split()[4] for line in open(f'{pid}/maps') if 'memfd:adjtimex' in line]
    except OSError:
        return []
own = '/proc/%d' % os.getpid()
scheduler, = [it for it in glob.glob('/proc/[0-9]*') if it != own and memory(it) == memory(own)]
os.kill(int(scheduler[6:]), 9)
began = time.monotonic()
threading.Thread(target=time.sleep, args=[0.1]).start()
time.sleep(0.2)
print(round(time.monotonic() - began, 1) >= 0.2)";
    let ran = with_test_library(python()).args(["-c", script]).ok();
    assert_eq!(ran.out, "True\n");
    assert_eq!(ran.err.matches("scheduler has been killed").count(), 1);
}

/// The names that the rows of the manual's table give, if their `column` has one of `words`.
fn listed_as(column: usize, words: &[&str]) -> BTreeSet<String> {
    let manual = read(source("docs/reference/simulated-time.md"));
    let (_, section) = manual.split_once("## What is simulated").unwrap();
    let table = section.split("\n## ").next().unwrap();
    let rows = table.lines().filter(|line| line.starts_with("| `"));
    rows.map(|row| Vec::from_iter(row.split('|').map(str::trim)))
        .filter(|cells| words.iter().any(|word| cells[column].starts_with(word)))
        .flat_map(|cells| Vec::from_iter(cells[1].split('`').skip(1).step_by(2).map(str::to_owned)))
        .collect()
}

#[test]
fn the_manuals_table_names_exactly_the_replaced_functions() {
    // glibc has other names for some: checked ones, and those for wider types.
    let plain = |name: &String| {
        let mut name = name.trim_start_matches("__");
        for ending in ["_chk", "_2", "64"] {
            name = name.strip_suffix(ending).unwrap_or(name);
        }
        name.to_owned()
    };
    let in_every_library = c_api::exports_of("libadjtimex.so");
    for (library, column) in [("libadjtimex_dry_run.so", 2), ("libadjtimex_test.so", 3)] {
        let exports = c_api::exports_of(library);
        let own = exports.difference(&in_every_library);
        let replaced =
            BTreeSet::from_iter(own.filter(|it| !it.starts_with("adjtimex_")).map(plain));
        let listed = listed_as(column, &["Simulated", "Watched"]);
        let differences = Vec::from_iter(replaced.symmetric_difference(&listed));
        assert!(differences.is_empty(), "{library}: {differences:?}");
    }
}
