//! `adjtimex report`.

use crate::*;
use serde_json::{Value, json};

/// A write of `freq_ppm` at `second`, with `more` laid over it.
pub fn record(program: &str, pid: u32, second: i64, more: Value) -> String {
    let time = jiff::Timestamp::from_second(1_800_000_000 + second)
        .unwrap()
        .to_string();
    let mut record = json!({
        "v": 1,
        "time": time,
        "boottime_ns": second * 1_000_000_000,
        "pid": pid,
        "uid": 0,
        "program": program,
        "call": "adjtimex",
        "clock": "CLOCK_REALTIME",
        "request": { "freq_ppm": second },
        "before": null,
        "after": { "rate_ppm": second },
        "result": "TIME_OK",
        "findings": [],
    });
    record
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    format!("{record}\n")
}

pub fn report(lines: &[String], flags: &str) -> Value {
    adjtimex(&format!("report --json {flags}"))
        .feed(&lines.concat())
        .json()
}

fn chronyd_around(middle: String) -> [String; 3] {
    [
        record("chronyd", 1, 10, json!({})),
        middle,
        record("chronyd", 1, 30, json!({})),
    ]
}

#[test]
fn it_sums_up_a_log_that_version_1_wrote() {
    let report = adjtimex("report --json")
        .arg(source("tests/data/audit-v1.jsonl"))
        .run()
        .json();
    let writers: Vec<_> = report["writers"]
        .as_array()
        .unwrap()
        .iter()
        .map(|writer| writer["program"].as_str().unwrap())
        .collect();
    assert_eq!(
        (writers, &report["skipped"]),
        (vec!["chronyd", "adjtimex", "date"], &json!(0))
    );
    assert_eq!(
        report["records"],
        read(source("tests/data/audit-v1.jsonl")).lines().count()
    );
    assert_eq!(report["conflicts"].as_array().unwrap().len(), 3);
    let text = adjtimex("report")
        .arg(source("tests/data/audit-v1.jsonl"))
        .ok()
        .out;
    assert_has(
        &text,
        &[
            "Writers",
            " s by date[",
            "warning freq_clamped, 1 time",
            "together",
            "a writer outside the log",
        ],
    );
}

#[test]
fn it_tells_writers_steps_and_findings() {
    let finding = json!([{ "code": "step_resets", "severity": "note", "message": "words" }]);
    let step = |second, result| {
        record(
            "date",
            2,
            second,
            json!({
                "request": { "step_ns": -5 },
                "result": result,
                "findings": finding,
                "lost": 2,
                "new": [1],
            }),
        )
    };
    let report = report(
        &[
            &chronyd_around(step(20, "TIME_ERROR"))[..],
            &[step(40, "EPERM")],
        ]
        .concat(),
        "",
    );
    let chronyd = &report["writers"][0];
    assert_eq!(
        [
            &chronyd["writes"],
            &chronyd["rate_min_ppm"],
            &chronyd["rate_max_ppm"],
            &report["writers"][1]["failed"],
            &report["lost"]
        ],
        [2.0, 10.0, 30.0, 1.0, 4.0]
    );
    assert_eq!(
        (&chronyd["sets"], report["steps"].as_array().unwrap().len()),
        (&json!(["freq"]), 1)
    );
    assert_eq!(
        (
            &report["steps"][0]["step_ns"],
            &report["steps"][0]["program"]
        ),
        (&json!(-5), &json!("date"))
    );
    assert_eq!(
        report["findings"],
        json!([{ "code": "step_resets", "severity": "note", "count": 2, "example": "words" }])
    );
}

#[test]
fn only_writers_of_one_clock_at_one_time_conflict() {
    let conflicts = |lines: &[String]| report(lines, "")["conflicts"].as_array().unwrap().len();
    assert_eq!(
        conflicts(&chronyd_around(record("ntpd", 2, 20, json!({})))),
        1
    );
    assert_eq!(
        conflicts(&chronyd_around(record("chronyd", 2, 20, json!({})))),
        1
    );
    assert_eq!(
        conflicts(&chronyd_around(record("chronyd", 2, 40, json!({})))),
        0
    );
    for harmless in [
        json!({ "host": "other" }),
        json!({ "clock": "/dev/ptp0" }),
        json!({ "time": "2030-01-01T00:00:00Z" }),
        json!({ "dry_run": true }),
        json!({ "result": "EPERM" }),
        json!({ "request": {} }),
        json!({ "request": { "tai_s": 37 } }),
    ] {
        assert_eq!(
            conflicts(&chronyd_around(record("ntpd", 2, 20, harmless.clone()))),
            0,
            "{harmless}"
        );
    }
    // A sandbox may hide the boot id from one of them.
    let booted = |program, second, boot| record(program, 1, second, json!({ "boot": boot }));
    for (boot, expected) in [("a", 1), ("", 1), ("b", 0)] {
        assert_eq!(
            conflicts(&[
                booted("chronyd", 10, boot),
                booted("ntpd", 20, "a"),
                booted("chronyd", 30, boot)
            ]),
            expected
        );
    }
    // In a container, a restarted daemon has its old pid.
    let first = |second| record("chronyd", 1, second, json!({ "seq": 1 }));
    assert_eq!(
        conflicts(&[first(10), record("date", 2, 20, json!({})), first(30)]),
        0
    );
}

#[test]
fn since_and_until_narrow_it() {
    let lines = chronyd_around(record("ntpd", 2, 20, json!({})));
    assert_eq!(report(&lines, "--since 2027-01-15T08:00:20Z")["records"], 2);
    assert_eq!(
        report(
            &lines,
            "--since 2027-01-15 --until 2027-01-15T09:00:19+01:00"
        )["records"],
        1
    );
}

#[test]
fn names_stay_text_and_the_plot_stays_small() {
    let directory = tempfile::tempdir().unwrap();
    let name = "<script>&\x1b[2J\u{202e}";
    let mut lines: Vec<_> = (0..30_000)
        .map(|second| {
            record(
                name,
                1,
                second,
                json!({ "after": { "rate_ppm": second * 7919 % 100 } }),
            )
        })
        .collect();
    lines.push(record(
        "date",
        2,
        500,
        json!({ "request": { "step_ns": 1 } }),
    ));
    let text = adjtimex("report --plot plot.svg")
        .current_dir(&directory)
        .feed(&lines.concat())
        .ok()
        .out;
    let svg = read(directory.path().join("plot.svg"));
    assert_has(&svg, &["&lt;script&gt;&amp;\\u001b", "step by date[2]"]);
    assert!(svg.len() < 30_000 && !format!("{text}{svg}").contains(['\x1b', '\u{202e}']));
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    let steps: String = (0..30_000)
        .map(|second| {
            record(
                "date",
                2,
                second,
                json!({ "request": { "step_ns": second } }),
            )
        })
        .collect();
    assert_eq!(
        report(std::slice::from_ref(&steps), "")["steps"][29_999]["step_ns"],
        29_999
    );
    let ran = command("bash")
        .args(["-o", "pipefail", "-c", "$0 report | head -1"])
        .arg(program())
        .feed(&steps)
        .ok();
    assert_eq!((ran.out.lines().count(), ran.err.as_str()), (1, ""));
}

#[test]
fn one_boot_id_is_one_machine_whatever_its_name() {
    let on = |host, program, pid, second| {
        record(program, pid, second, json!({ "boot": "a", "host": host }))
    };
    let lines = [
        on("web1.example.org", "timed", 1, 10),
        on("web1", "other", 2, 20),
        on("web1.example.org", "timed", 1, 30),
    ];
    assert_eq!(
        report(&lines, "")["conflicts"][0]["kind"],
        "concurrent_writers"
    );
}

#[test]
fn a_year_of_hourly_steps_fits_a_screen_or_two() {
    let step = |hour: i64| {
        record(
            "date",
            hour as u32 + 100,
            hour * 3600,
            json!({ "request": { "step_ns": 5 } }),
        )
    };
    let text = adjtimex("report")
        .feed(&(0..8760).map(step).collect::<String>())
        .ok()
        .out;
    assert_has(&text, &["date, run 8760 times", "8745 more"]);
    assert!(text.lines().count() < 40, "{text}");
}

#[test]
fn a_trace_explains_an_outside_change_and_its_twin_counts_once() {
    let outside = json!({ "findings": [{ "code": "outside_change", "message": "stepped" }] });
    let traced =
        json!({ "traced": true, "parent": "nightly", "cgroup": "/system.slice/cron.service" });
    let mut twin = traced.clone();
    twin["boottime_ns"] = 10_000_020_000i64.into();
    let logged = [
        record("chronyd", 1, 10, json!({})),
        record("chronyd", 1, 30, outside),
    ];
    assert_eq!(
        report(&logged, "")["conflicts"][0]["kind"],
        "outside_change"
    );

    let both = report(
        &[
            &logged[..],
            &[
                record("chronyd", 1, 10, twin),
                record("date", 2, 20, traced),
            ],
        ]
        .concat(),
        "",
    );
    assert_eq!(
        (
            &both["writers"][0]["writes"],
            both["conflicts"].as_array().unwrap().len()
        ),
        (&json!(2), 1)
    );
    assert_eq!(
        both["conflicts"][0]["writers"][1]["service"],
        "cron.service"
    );
}

#[test]
fn the_plot_leaves_out_an_empty_panel_and_is_not_flattened_by_one_slew() {
    let rate = |second| {
        record(
            "chronyd",
            1,
            second,
            json!({ "after": { "rate_ppm": if second == 3 { 83_333 } else { 30 + second % 2 } } }),
        )
    };
    let mut lines: Vec<_> = (0..40).map(rate).collect();
    lines.push(record(
        "date",
        2,
        50,
        json!({ "request": { "step_ns": -20e9 } }),
    ));
    let directory = tempfile::tempdir().unwrap();
    adjtimex("report --plot plot.svg")
        .current_dir(&directory)
        .feed(&lines.concat())
        .ok();
    let svg = read(directory.path().join("plot.svg"));
    assert_has(&svg, &["off the scale: 83333.0", ">30.4<", ">-20 s<"]);
    assert!(!svg.contains("Offset or slew"));
}

#[test]
fn times_are_taken_as_people_and_programs_write_them() {
    let since = |text: &str, lines: &[String]| {
        adjtimex("report --json --since")
            .arg(text)
            .feed(&lines.concat())
            .json()["records"]
            .take()
    };
    let lines = chronyd_around(record("ntpd", 2, 20, json!({})));
    for text in [
        "2027-01-15 08:00:20 UTC",
        "@1800000020",
        "Fri Jan 15 08:00:20 UTC 2027",
        "Fri, 15 Jan 2027 09:00:20 +0100",
        "2027/01/15 08:00:20",
    ] {
        assert_eq!(since(text, &lines), 2, "{text}");
    }
    let now = jiff::Timestamp::now().as_second() - 1_800_000_000;
    let lines = [3 * 86_400, 7200, 0].map(|ago| record("chronyd", 1, now - ago, json!({})));
    for (text, count) in [
        ("yesterday", 2),
        ("-30m", 1),
        ("3 hours ago", 2),
        ("\u{2212}1 week", 3),
    ] {
        assert_eq!(since(text, &lines), count, "{text}");
    }
    adjtimex("report --since 2h").run().fails("write -2h");
}
