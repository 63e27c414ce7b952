//! Time that was slewed, in logs whose truth is known.

use crate::report_alerts::{alive, assert_check, now_at, with};
use crate::report_jumps::{record, report, traced_step};
use crate::*;
use serde_json::{Value, json};

fn rate(uptime: f64, ppm: f64) -> Value {
    record(uptime, 0.0, json!({"after": {"rate_ppm": ppm}}))
}

fn slews(flags: &str, log: &[Value]) -> Vec<f64> {
    let found = report(&format!("--json {flags}"), log).json();
    let slews = found["slews"].as_array().unwrap().iter();
    slews
        .map(|slew| (slew["slew_ns"].as_f64().unwrap() / 1e6).round() / 1e3)
        .collect()
}

/// 8% for 1500 true seconds, which the slewed clock counts as 1620.
fn two_minutes_slewed() -> Vec<Value> {
    vec![
        rate(10.0, 0.0),
        rate(100.0, 80_000.0),
        rate(1720.0, 0.0),
        rate(2000.0, 0.0),
    ]
}

#[test]
fn a_fast_slew_is_listed_and_alerts_only_under_a_limit() {
    let log = two_minutes_slewed();
    assert_eq!(slews("", &log), [120.0]);
    assert_has(
        &report("", &log).ok().out,
        &["Fast slews", "+120 s by chronyd[7]"],
    );
    assert_check("", &log, 0, "a slew of +120 s by chronyd");
    assert_check("-w 1s", &log, 1, "a slew of +120 s by chronyd");
    assert_check(
        "-w 1s -c 1min --ignore chronyd",
        &log,
        2,
        "a slew of +120 s",
    );
}

#[test]
fn only_the_part_inside_the_window_counts() {
    let log = two_minutes_slewed();
    // The middle of the slew is at second 910, and none of its records is in the last window.
    assert_eq!(slews("--since 2027-06-30T23:15:10Z", &log), [60.0]);
    assert_eq!(slews("--until 2027-06-30T23:15:10Z", &log), [60.0]);
    assert_eq!(
        slews(
            "--since 2027-06-30T23:10:00Z --until 2027-06-30T23:11:48Z",
            &log
        ),
        [8.0]
    );
    assert!(slews("--since 2027-06-30T23:30:00Z", &log).is_empty());
}

#[test]
fn the_usual_rate_is_no_slew_however_large() {
    let day = |ppm: f64| {
        Vec::from_iter((1..1350).map(|poll| rate(f64::from(poll * 64), ppm + f64::from(poll % 7))))
    };
    for ppm in [-490.0, 30.0, 2000.0] {
        assert!(slews("", &day(ppm)).is_empty(), "{ppm}");
        assert!(
            slews("--since 2027-07-01T22:30:00Z", &day(ppm)).is_empty(),
            "{ppm}"
        );
        let mut log = day(ppm);
        log[700] = rate(701.0 * 64.0, ppm + 3.0 - 1000.0);
        assert_eq!(slews("", &log), [-0.064], "{ppm}");
    }
    assert_eq!(slews("", &day(80_000.0)).len(), 1);
}

#[test]
fn a_rate_that_was_left_behind_goes_on_but_not_in_a_suspend() {
    let left = with(rate(0.0, 1000.0), json!({"traced": true, "tracer": 5}));
    assert_eq!(slews("", &[left.clone(), alive(300.3)]), [0.3]);
    let resume = with(traced_step(100.0, 5000.0, 5), json!({"reason": "resume"}));
    let after = with(alive(5300.3), json!({"suspended_ns": 5000e9}));
    assert_eq!(slews("", &[left.clone(), resume, after]), [0.1, 0.2]);
    assert_check(
        "-w 100ms",
        &now_at(310.0, &[left, alive(300.3)]),
        1,
        "a slew of +300 ms",
    );
}

#[test]
fn the_fast_part_of_the_plls_work_counts() {
    // With this time constant an eighth goes in each second, so the last 4 ms take less than 500 ppm.
    let offset = |ns: f64| {
        let state = json!({"rate_ppm": 0, "tick_us": 10_000, "offset_ns": ns, "status": 1, "time_constant": 1});
        record(
            10.0,
            0.0,
            json!({"request": {"offset_ns": ns}, "after": state}),
        )
    };
    assert_eq!(slews("", &[offset(-300e6), rate(200.0, 0.0)]), [-0.296]);
    assert!(slews("", &[offset(3e6), rate(200.0, 0.0)]).is_empty());
}
