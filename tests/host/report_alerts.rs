//! `report --check` says OK only of what it knows, and is quiet about what does no harm.

use crate::report_jumps::{START, note, record, report, traced_step};
use crate::*;
use adjtimex::model::Moment;
use serde_json::{Value, json};

pub fn with(mut record: Value, more: Value) -> Value {
    let keys = more.as_object().unwrap().clone();
    record.as_object_mut().unwrap().extend(keys);
    record
}

/// A note that promises the next within five minutes.
pub fn alive(uptime: f64) -> Value {
    let promise =
        json!({"interval_ns": 300e9, "only_steps": false, "ignored": [], "suspended_ns": 0});
    with(note("trace_alive", uptime, 0.0), promise)
}

fn alive_from_to(first: u32, last: u32) -> Vec<Value> {
    (first..=last)
        .step_by(300)
        .map(|at| alive(at.into()))
        .collect()
}

/// Moves a log so that its second `uptime` is now. It stays that of another machine.
pub fn now_at(uptime: f64, log: &[Value]) -> Vec<Value> {
    let shift = jiff::Timestamp::now().as_second() - START - uptime as i64;
    let moved = |record: &Value| {
        let time: jiff::Timestamp = record["time"].as_str().unwrap().parse().unwrap();
        let time = time + jiff::SignedDuration::from_secs(shift);
        with(record.clone(), json!({"time": time.to_string()}))
    };
    log.iter().map(moved).collect()
}

#[track_caller]
pub fn assert_check(flags: &str, log: &[Value], code: i32, words: &str) {
    let ran = report(&format!("--check {flags}"), log);
    let is_one_line = ran.out.lines().count() == 1;
    assert!(
        ran.code == Some(code) && ran.out.contains(words) && is_one_line,
        "{ran:?}"
    );
}

#[test]
fn a_trace_that_falls_silent_is_unknown_within_ten_minutes() {
    let log = alive_from_to(0, 7200);
    for flags in ["", "--since -1h"] {
        assert_check(flags, &now_at(7500.0, &log), 0, "no step until");
        assert_check(flags, &now_at(7801.0, &log), 3, "has been silent since");
        assert_check(flags, &now_at(90_000.0, &log), 3, "has been silent since");
        assert_check(flags, &now_at(0.0, &log), 3, "in the future");
    }
    assert_check("--until -1h", &now_at(9000.0, &log), 0, "no step until");

    let elsewhere = alive_from_to(0, 9000).into_iter();
    let elsewhere = elsewhere.map(|note| with(note, json!({"host": "web", "boot": "c"})));
    let fleet = [log, elsewhere.collect()].concat();
    assert_check(
        "--since -10min",
        &now_at(9000.0, &fleet),
        3,
        "the trace on h has been silent",
    );
}

#[test]
fn a_gap_counts_inside_the_window_and_while_the_machine_ran() {
    let restart = |more: Value| {
        let later = alive_from_to(1800, 7200).into_iter();
        let later = later.map(|note| with(note, more.clone()));
        now_at(7200.0, &[alive_from_to(0, 900), later.collect()].concat())
    };
    let log = restart(json!({"tracer": 6}));
    assert_check(
        "--since -2h",
        &log,
        3,
        "no trace is known to have watched from",
    );
    assert_check("--since -1h", &log, 0, "no step");
    let log = restart(json!({"suspended_ns": 700e9}));
    assert_check("--since -2h", &log, 0, "resumed after 700 s in suspend");
    let log = restart(json!({"boot": "next"}));
    assert_check("--since -2h", &log, 0, "this boot was watched from");
}

#[test]
fn the_log_of_an_older_trace_is_judged_as_before() {
    let log = [
        note("trace_start", 1.0, 0.0),
        note("trace_alive", 3601.0, 0.0),
    ];
    assert_check(
        "--since -2h",
        &now_at(7000.0, &log),
        0,
        "before 0.4 cannot show",
    );
}

#[test]
fn limits_hold_the_sum_of_all_sizes() {
    let back = with(
        record(20.0, 0.06, json!({})),
        json!({"request": {"step_ns": -60e6}}),
    );
    let log = now_at(30.0, &[alive(1.0), traced_step(10.0, 0.06, 5), back]);
    assert_check("", &log, 1, "the largest of 2, with 120 ms in all");
    assert_check("-w 130ms", &log, 0, "| moved=0.120000s;0.13;;0");
    assert_check("-w 100ms -c 1s", &log, 1, "the limit is 100 ms");
    assert_check("-w 10ms -c 100ms", &log, 2, "CLOCK CRITICAL");
    assert_check("-c 1s", &log, 1, "CLOCK WARNING");
    assert_check("-w 100ms --ignore python3", &log, 0, "there was a step");
    assert_check("--ignore python3", &log, 1, "-60 ms by chronyd");
    assert_check("--ignore python3 --ignore chronyd", &log, 0, "CLOCK OK");
    assert_check(
        "-c 100ms --ignore python3 --ignore chronyd",
        &log,
        2,
        "CRITICAL",
    );
    assert_check("-w 2s -c 1s", &log, 3, "--warning is above --critical");

    let set = json!({"program": "hwclock", "clock": "/dev/rtc0", "request": {"time_ns": 5}});
    let log = now_at(30.0, &[alive(1.0), record(2.0, 0.0, set)]);
    assert_check("-w 1h", &log, 1, "unknown size by hwclock[7] on /dev/rtc0");
    assert_check("-w 1h --ignore hwclock", &log, 0, "CLOCK OK");
}

#[test]
fn a_filtered_log_is_not_ok_under_a_limit() {
    for filter in [json!({"only_steps": true}), json!({"ignored": ["chronyd"]})] {
        let log = now_at(30.0, &[with(alive(1.0), filter)]);
        assert_check("", &log, 0, "filter hides slews");
        assert_check("-w 1s", &log, 3, "hide slews");
        assert_check("-c 1s", &log, 3, "hide slews");
    }
}

#[test]
fn a_small_step_beside_a_daemon_is_no_conflict_but_a_second_daemon_is() {
    let beside = |middle: Value| {
        let [first, last] = [2.0, 20.0].map(|at| record(at, 0.0, json!({})));
        now_at(30.0, &[alive(1.0), first, middle, last])
    };
    assert_check("-w 1ms", &beside(traced_step(9.0, 26e-6, 5)), 0, "+26 us");
    let rival = beside(record(9.0, 0.0, json!({"program": "ntpd", "pid": 8})));
    assert_check("-w 1s --ignore chronyd", &rival, 1, "a conflict");
}

#[test]
fn a_leap_second_a_failed_step_and_a_resume_are_named() {
    let check = |more: Value, code, words| {
        let log = [alive(1.0), with(traced_step(9.0, 100.0, 5), more)];
        assert_check("", &now_at(30.0, &log), code, words);
        log
    };
    check(json!({"reason": "leap_second"}), 1, "a leap second");
    check(
        json!({"result": "EPERM"}),
        1,
        "a failed step of +100 s (EPERM) by python3",
    );
    check(
        json!({"result": "EINVAL"}),
        0,
        "a failed step of +100 s (EINVAL)",
    );
    let log = check(json!({"reason": "resume"}), 0, "resumed after 100 s");
    let found = report("--json", &log).json();
    assert_eq!(found["steps"], json!([]));
    assert_eq!(found["resumes"][0]["suspended_ns"], 100e9);
}

#[test]
fn a_relative_window_goes_by_the_uptime_in_this_boot() {
    const YEAR: f64 = 365.0 * 86_400.0;
    let uptime = Moment::now().boottime.as_secs_f64();
    let mistyped = |boot: &str| {
        let undone = json!({"request": {"step_ns": -YEAR * 1e9}, "traced": true, "tracer": 5});
        let log = [
            traced_step(uptime - 86_400.0, YEAR, 5),
            record(uptime - 86_340.0, YEAR, undone),
            alive(uptime),
        ];
        now_at(
            uptime,
            &log.map(|record| with(record, json!({"boot": boot}))),
        )
    };
    let this_boot = mistyped(read("/proc/sys/kernel/random/boot_id").trim());
    assert_check("--since -1h", &this_boot, 0, "no step");
    assert_check("--since -25h", &this_boot, 1, "the largest of 2");
    assert_check("--since -1h", &mistyped("another"), 1, "a step of");
}

#[test]
fn damage_counts_only_inside_the_window() {
    let log = now_at(9000.0, &alive_from_to(0, 9000));
    let lines = Vec::from_iter(log.iter().map(|record| format!("{record}\n")));
    let [old, new] = [lines[..4].concat(), lines[4..].concat()];
    let torn = "{\"v\":1,\"time\":\"20\n";
    let check = |files: &[(&str, &[u8])]| {
        let directory = tempfile::tempdir().unwrap();
        for (name, content) in files {
            std::fs::write(directory.path().join(name), content).unwrap();
        }
        let ran = adjtimex("report --check --since -1h")
            .arg(directory.path())
            .run();
        (ran.code.unwrap(), ran.out)
    };
    let one_file = |parts: [&str; 3]| check(&[("log", parts.concat().as_bytes())]).0;
    assert_eq!(one_file([torn, &old, &new]), 0);
    assert_eq!(one_file([&old, torn, &new]), 0);
    assert_eq!(one_file([&old, &new, torn]), 3);
    assert_eq!(
        one_file([&lines[..28].concat(), torn, &lines[28..].concat()]),
        3
    );

    let cut = old.clone() + torn;
    let beside = |name, content: &[u8]| check(&[("trace.jsonl", new.as_bytes()), (name, content)]);
    assert_eq!(beside("trace.jsonl.1", cut.as_bytes()).0, 0);
    assert_eq!(beside("chronyd.jsonl", cut.as_bytes()).0, 3);
    let (code, line) = beside("README", b"These are the logs {of the clock}.\n");
    assert!(code == 0 && line.contains("README is no log"), "{line}");
    let in_text = b"2026-12-21T10:00:00Z date[5] adjtimex(CLOCK_REALTIME): freq 1 = TIME_OK\n";
    for unreadable in [
        torn.as_bytes(),
        in_text,
        b"\x1f\x8b\x08",
        b"\x04\x22\x4d\x18lz4",
    ] {
        assert_eq!(beside("other", unreadable).0, 3, "{unreadable:?}");
    }
}

#[test]
fn after_a_step_back_things_stay_in_the_order_in_which_they_happened() {
    let log = [
        note("trace_start", 1.0, 0.0),
        record(2.0, 0.0, json!({"after": {"rate_ppm": 1}})),
        traced_step(3.0, -1000.0, 5),
        record(4.0, -1000.0, json!({"after": {"rate_ppm": 2}})),
        note("trace_end", 5.0, -1000.0),
    ];
    let plot = tempfile::Builder::new().suffix(".svg").tempfile().unwrap();
    let flags = format!("--plot {}", plot.path().display());
    let text = report(&flags, &log).ok().out;
    assert_has(
        &text,
        &["from 2027-06-30 23:00:01 UTC to 2027-06-30 22:43:25 UTC"],
    );
    assert!(
        !text.contains("CLOCK_REALTIME") && !text.contains("none"),
        "{text}"
    );
    let svg = read(plot.path());
    assert!(svg.contains("22:43:2") && !svg.contains("23:00"), "{svg}");
}
