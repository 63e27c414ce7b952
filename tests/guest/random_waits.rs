//! Seeded programs of waits, timers, signals, threads, forks, execs and steps have the same events on a
//! real kernel, in a dry run and on the test library.

use crate::*;
use std::ops::RangeInclusive;

fn compare(seeds: RangeInclusive<usize>, kernel: &str) {
    let generator = c_program("random_waits", Link::Libc, "");
    let range = [seeds.start().to_string(), seeds.end().to_string()];
    let in_a_guest = |launcher: &str| {
        let mut guest = command(source("tests/tools/guest"));
        guest.within(3600);
        guest.args(["--timeout", "3000", "--warp", "--kernel", kernel, "--copy"]);
        guest
            .arg(built(""))
            .args(["--boot", "nowatchdog tsc=reliable"]);
        // The guest's own periodic work would otherwise take most of the real time.
        let quiet =
            "cd /proc/sys/vm; echo 0 | tee compaction_proactiveness dirty_writeback_centisecs >&2
            echo 1000 >stat_interval; exec \"$@\"";
        guest
            .args(["sh", "-c", quiet, "sh"])
            .args(launcher.split_whitespace());
        guest.arg(&generator).args(&range).ok().out
    };
    let real = in_a_guest("");
    let launcher = format!("{} run --dry-run --log= --", program().display());
    let in_dry_run = assert_same_events(&real, &in_a_guest(&launcher), "a dry run");
    assert_eq!(in_dry_run, seeds.count());

    // These are the programs that compare times across processes too.
    let mut simulate = adjtimex("simulate --");
    let simulated = simulate.arg(&generator).args(&range).within(1800).ok().out;
    assert_eq!(
        assert_same_events(&real, &simulated, "simulate"),
        in_dry_run
    );

    let mut test = command(&generator);
    test.env("LD_PRELOAD", built("libadjtimex_test.so"));
    let simulated = test.args(&range).arg("separate").within(1800).ok().out;
    let on_test_library = assert_same_events(&real, &simulated, "the test library");
    assert!(on_test_library > in_dry_run / 2);
    println!(
        "Linux {kernel}: {in_dry_run} programs with {} events agree in a dry run and under simulate, and {on_test_library} on the test library",
        real.lines().count()
    );
}

#[test]
fn three_hundred_agree() {
    compare(1..=300, "6.1");
}

#[test]
fn five_thousand_more_agree() {
    compare(301..=5300, "6.1");
}

#[test]
fn another_five_thousand_agree() {
    compare(5301..=10_300, "6.1");
}
