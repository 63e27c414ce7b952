//! The simulated time, which the whole process tree of a dry run shares.

use crate::*;

fn in_dry_run(script: &str) -> Ran {
    adjtimex("run --dry-run --log /dev/null -- sh -ec")
        .arg(script)
        .env("A", program())
        .ok()
}

fn case(name: &str) {
    adjtimex("run --dry-run --log= --")
        .arg(c_program("simulated", Link::Libc, ""))
        .arg(name)
        .ok();
}

#[test]
fn every_way_to_read_the_time_agrees() {
    case("reads");
}

#[test]
fn deadlines_count_in_simulated_time() {
    case("waits");
}

#[test]
fn a_waiting_thread_can_be_cancelled() {
    case("cancellation");
}

#[test]
fn a_deadline_counts_on_its_own_clock_whatever_its_size() {
    case("clocks_of_deadlines");
}

#[test]
fn packets_carry_simulated_time() {
    case("packets");
}

#[test]
fn killed_writers_and_signal_handlers_never_take_the_time_back() {
    case("killed_writers");
}

#[test]
fn every_process_of_the_tree_sees_a_step() {
    let closing_descriptors = "python3 -c 'import subprocess; subprocess.run([\"date\", \"+%s\"])'";
    for reader in [
        "date +%s",
        "(date +%s &) | cat",
        closing_descriptors,
        "$A run --dry-run date +%s",
    ] {
        let seen = in_dry_run(&format!("date -s +1hour >/dev/null; {reader}")).out;
        let real = jiff::Timestamp::now().as_second() as f64;
        assert_near(seen.trim().parse::<f64>().unwrap() - real, 3600.0, 300.0);
    }
    assert_eq!(
        in_dry_run("$A --rate 1944 2>/dev/null; $A status --json").json()["rate_ppm"],
        1944
    );
}

#[test]
fn two_dry_runs_share_nothing_and_leave_nothing() {
    let directory = tempfile::tempdir().unwrap();
    let mut run = adjtimex("run --dry-run sh -c");
    let ran = run
        .arg("date -s @2000000000; readlink /proc/$$/fd/${ADJTIMEX_SIMULATION%%,*}")
        .env("TMPDIR", directory.path())
        .ok();
    assert_has(&ran.out, &["/memfd:adjtimex-dry-run (deleted)"]);
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
    let seen: f64 = in_dry_run("date +%s").out.trim().parse().unwrap();
    assert_near(seen, jiff::Timestamp::now().as_second() as f64, 300.0);
}

#[test]
fn records_of_a_dry_run_keep_real_time() {
    let log = file_with("");
    adjtimex("run --dry-run --log")
        .arg(log.path())
        .args(["sh", "-c", "date -s +9years; date -s +1hour"])
        .ok();
    let written: jiff::Timestamp = records(&log)[1]["time"].as_str().unwrap().parse().unwrap();
    assert_near(
        written.as_second(),
        jiff::Timestamp::now().as_second() as f64,
        300.0,
    );
}

#[test]
fn the_variable_alone_leaves_the_time_real() {
    let ran = preloaded("sh", "DRY_RUN=1")
        .args(["-c", "date -s +9years >/dev/null; date +%s"])
        .ok();
    assert_near(
        ran.out.trim().parse::<f64>().unwrap(),
        jiff::Timestamp::now().as_second() as f64,
        300.0,
    );
}

#[test]
fn a_daemon_gets_a_word_on_its_files() {
    assert_has(
        &adjtimex("run --dry-run echo /usr/sbin/chronyd").ok().err,
        &["drift file", "really written"],
    );
    assert_eq!(adjtimex("run --dry-run true").ok().err, "");
}

#[test]
fn a_zone_can_be_read_back() {
    case("zone");
}

#[test]
fn only_a_wall_clock_timer_brings_a_thread_and_that_ends_with_the_program() {
    case("no_thread_without_a_wall_clock_timer");
    case("timer_across_fork");
}

#[test]
fn a_program_that_starts_the_test_clock_has_no_other() {
    for link in [Link::Shared, Link::Static] {
        adjtimex("run --dry-run --log= --")
            .arg(c_program("one_clock", link, ""))
            .ok();
    }
}

#[test]
fn another_processs_step_ends_each_wait_as_on_the_kernel() {
    let program = c_program("stepped_wait", Link::Libc, "");
    std::thread::scope(|scope| {
        for (kind, step) in STEPPED_WAITS {
            let mut run = adjtimex("run --dry-run --log= --");
            run.arg(&program);
            scope.spawn(move || check_stepped_wait(run, kind, step));
        }
    });
}

#[test]
fn a_leap_second_moves_a_timer_and_cancels_another() {
    adjtimex("run --dry-run --log= --")
        .arg(c_program("passing_time", Link::Libc, ""))
        .arg("leaps")
        .ok();
}

#[test]
fn the_program_says_that_it_has_changed_the_simulated_clock() {
    assert_has(
        &in_dry_run("$A --rate 5%").err,
        &["the simulated clock has changed"],
    );
}

#[test]
fn the_manuals_recipe_steps_a_dry_run_from_outside() {
    let manual = read(source("docs/guide/dry-run.md"));
    let (_, section) = manual.split_once("## A step from outside").unwrap();
    let recipe = code_blocks(section, "sh")[0];
    let directory = tempfile::tempdir().unwrap();
    let script = format!(
        "printf '#!/bin/sh\\nuntil date | grep 2039; do sleep 0.1; done' >program; chmod +x program
        (until test -p steps; do sleep 0.1; done; echo 2039-06-01 >steps) & {}",
        recipe.replace("adjtimex", "timeout 60 $0")
    );
    let ran = command("sh")
        .args(["-c", &script])
        .arg(program())
        .current_dir(&directory)
        .ok();
    assert_has(&ran.out, &["Jun", "2039"]);
}
