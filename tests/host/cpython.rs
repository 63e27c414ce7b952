//! CPython's own tests, from Debian's libpython3.11-testsuite, end in simulated time as they do bare.

use crate::test_library::with_test_library;
use crate::*;
use std::collections::BTreeSet;
use std::process::Command;

const PYTHON: &str = "/usr/bin/python3.11";
const MODULES: [&str; 10] = [
    "test_time",
    "test_signal",
    "test_select",
    "test_poll",
    "test_epoll",
    "test_selectors",
    "test_threading",
    "test_queue",
    "test_subprocess",
    "test_asyncio.test_events",
];

// docs/reference/simulated-time.md gives the reason for each of these two lists.
const NEED_ONE_MACHINE: [&str; 6] = [
    "test_check_output_timeout",
    "test_communicate_timeout",
    "test_communicate_timeout_large_output",
    "test_run_with_shell_timeout_and_capture_output",
    "test_threadsafe_wait",
    "test_wait_timeout",
];
const SEE_OUR_DESCRIPTOR: [&str; 1] = ["test_pass_fds_redirected"];

/// How many tests have run, and the names of those that have failed.
fn run_all(python: impl Fn() -> Command) -> (u32, BTreeSet<String>) {
    let mut count = 0;
    let mut failed = BTreeSet::new();
    for module in MODULES {
        let ran = python()
            .args(["-m", "test", "-v", module])
            .within(1200)
            .run();
        let words_after = |start| {
            let lines = ran.out.lines().filter_map(move |it| it.strip_prefix(start));
            lines.map(|rest| rest.split(' ').next().unwrap().to_owned())
        };
        let total = words_after("Ran ").next_back();
        let total = total.unwrap_or_else(|| panic!("{module} has not ended: {ran:#?}"));
        count += total.parse::<u32>().unwrap();
        failed.extend(words_after("FAIL: ").chain(words_after("ERROR: ")));
    }
    (count, failed)
}

#[test]
#[ignore = "takes minutes"]
fn its_tests_end_as_they_do_bare() {
    let in_a_dry_run = || {
        let mut run = adjtimex("run --dry-run --log= --");
        run.arg(PYTHON);
        run
    };
    let [bare, dry, virtual_time] = std::thread::scope(|scope| {
        let runs = [
            scope.spawn(|| run_all(|| command(PYTHON))),
            scope.spawn(|| run_all(in_a_dry_run)),
            scope.spawn(|| run_all(|| with_test_library(PYTHON))),
        ];
        runs.map(|run| run.join().unwrap())
    });
    println!("{} tests; bare, these fail: {:?}", bare.0, bare.1);
    assert!(bare.0 > 1000);
    for ((count, mut failed), exceptions) in [
        (dry, &SEE_OUR_DESCRIPTOR[..]),
        (virtual_time, &NEED_ONE_MACHINE),
    ] {
        failed.retain(|name| !bare.1.contains(name));
        assert_eq!(count, bare.0);
        assert_eq!(Vec::from_iter(failed), exceptions);
    }
}
