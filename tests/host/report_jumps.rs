//! "Did the clock jump, and who did it?", on logs whose truth is known.

use crate::*;
use serde_json::{Value, json};

/// 2027-06-30T23:00:00Z.
pub const START: i64 = 1_814_396_400;

/// A write by chronyd, `uptime` seconds after `START`, on a clock that has been stepped by `stepped`.
pub fn record(uptime: f64, stepped: f64, more: Value) -> Value {
    let time = jiff::Timestamp::from_nanosecond(
        i128::from(START) * 1_000_000_000 + ((uptime + stepped) * 1e9) as i128,
    )
    .unwrap();
    let mut record = json!({
        "v": 1, "time": time.to_string(), "boottime_ns": (uptime * 1e9) as i64, "host": "h", "boot": "b",
        "pid": 7, "uid": 0, "program": "chronyd", "call": "adjtimex", "clock": "CLOCK_REALTIME", "write": true,
        "request": {"freq_ppm": 1}, "result": "TIME_OK",
    });
    record
        .as_object_mut()
        .unwrap()
        .extend(more.as_object().unwrap().clone());
    record
}

pub fn plain(uptime: f64, stepped: f64) -> Value {
    record(uptime, stepped, json!({}))
}

pub fn note(call: &str, uptime: f64, stepped: f64) -> Value {
    record(
        uptime,
        stepped,
        json!({"call": call, "write": false, "request": {}, "traced": true, "tracer": 5, "pid": 5}),
    )
}

pub fn traced_step(uptime: f64, size: f64, tracer: u32) -> Value {
    let who = json!({
        "request": {"step_ns": size * 1e9}, "traced": true, "tracer": tracer, "program": "python3", "pid": 9,
        "parent": "bash", "login_uid": 1000, "command": "python3 fix_time.py",
    });
    record(uptime, 0.0, who)
}

pub fn report(flags: &str, records: &[Value]) -> Ran {
    let lines = String::from_iter(records.iter().map(|record| format!("{record}\n")));
    adjtimex(&format!("report {flags}")).feed(&lines)
}

fn jumps(flags: &str, records: &[Value]) -> Vec<f64> {
    let found = report(&format!("--json {flags}"), records).json();
    let sizes = found["unexplained_steps"].as_array().unwrap().iter();
    sizes
        .map(|jump| (jump["step_ns"].as_f64().unwrap() / 1e6).round() / 1e3)
        .collect()
}

#[test]
fn a_step_while_nobody_watched_is_listed() {
    let log = [
        note("trace_start", 1.0, 0.0),
        note("trace_end", 5.0, 0.0),
        note("trace_start", 9.0, 100.0),
        note("trace_end", 12.0, 100.0),
    ];
    assert_eq!(jumps("", &log), [100.0]);
    let found = report("--json", &log).json();
    assert_eq!(
        (
            found["watched"].as_array().unwrap().len(),
            &found["writers"]
        ),
        (2, &json!([]))
    );
    assert_has(
        &report("", &log).ok().out,
        &["WARNING: a step of +100 s by an unknown author", "Watched"],
    );
    assert_eq!(
        jumps(
            "",
            &[
                plain(1.0, 0.0),
                plain(2.0, 0.01),
                plain(3.0, 0.01),
                plain(4.0, -1.0)
            ]
        ),
        [0.01, -1.01]
    );
}

#[test]
fn what_is_explained_is_no_unexplained_step() {
    let armed = json!({"after": {"status": 16}});
    let reboot = json!({"boot": "another"});
    let unknown = json!({"request": {"step_ns": 5e9}, "result": "unknown"});
    let none: [f64; 0] = [];
    for log in [
        vec![
            traced_step(1.0, 7.0, 5),
            plain(1.0001, 0.0),
            plain(9.0, 6.99),
        ],
        vec![record(3000.0, 0.0, armed), plain(4000.0, -1.0)],
        vec![plain(50.0, 0.0), record(1.0, 900.0, reboot)],
        vec![plain(1.0, 0.0), plain(2.0, 0.03), plain(3.0, 0.0)],
        vec![record(1.0, 0.0, unknown), plain(9.0, 0.0)],
        vec![
            plain(1.0, 0.0),
            record(2.0, 50.0, json!({"dry_run": true})),
            plain(3.0, 0.0),
        ],
    ] {
        assert_eq!(jumps("", &log), none, "{log:?}");
    }
    assert_eq!(
        jumps("", &[plain(1.0, 0.0), plain(9.0, -1.0)]),
        [-1.0],
        "a second at another time is no leap"
    );
}

#[test]
fn a_step_counts_if_either_of_its_ends_is_inside() {
    const THREE_DAYS: f64 = 259_200.0;
    let log = [plain(1.0, 0.0), traced_step(2.0, THREE_DAYS, 5)];
    let said = report("--since 2027-07-02T00:00:00Z", &log).ok().out;
    assert!(
        said.starts_with("WARNING: a step of +3 days by python3[9]"),
        "{said}"
    );
    assert_has(
        &said,
        &[
            "to 2027-07-03 23:00:02 UTC",
            "login uid 1000, command: python3 fix_time.py",
        ],
    );
    assert_eq!(report("--json", &log).json()["steps"][0]["login_uid"], 1000);
    let log = [
        plain(1.0, 0.0),
        plain(2.0, 0.0),
        plain(3.0, THREE_DAYS),
        plain(4.0, THREE_DAYS),
    ];
    assert_eq!(jumps("--since 2027-07-02T00:00:00Z", &log), [THREE_DAYS]);
    assert_eq!(jumps("--until 2027-07-01T00:00:00Z", &log), [THREE_DAYS]);
    assert!(jumps("--since 2027-07-05T00:00:00Z", &log).is_empty());
}

#[test]
fn one_step_that_three_traces_saw_is_one() {
    let log = [1, 2, 3].map(|tracer| traced_step(1.0 + f64::from(tracer) / 1e6, 9.0, tracer));
    assert_eq!(
        report("--json", &log).json()["steps"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
}

#[test]
fn check_exits_as_a_monitoring_plugin() {
    let start = note("trace_start", 1.0, 0.0);
    let mut loss = note("trace_loss", 2.0, 0.0);
    loss["lost"] = 3.into();
    let refused = record(2.0, 0.0, json!({"refused": true, "result": "EPERM"}));
    for (flags, log, code, words) in [
        (
            "",
            vec![start.clone(), note("trace_end", 9.0, 0.0)],
            0,
            "CLOCK OK: no step until",
        ),
        (
            "--since 2027-01-01",
            vec![start.clone(), note("trace_end", 9.0, 0.0)],
            3,
            "nothing has watched since",
        ),
        (
            "",
            vec![start.clone(), traced_step(2.0, 0.0, 5)],
            0,
            "CLOCK OK",
        ),
        ("", vec![plain(1.0, 0.0)], 0, "only a preload"),
        (
            "",
            vec![start.clone(), traced_step(2.0, 9.0, 5)],
            1,
            "CLOCK WARNING: a step of +9 s by python3[9]",
        ),
        ("", vec![start.clone(), loss], 1, "3 records lost"),
        ("", vec![refused], 1, "1 write refused"),
        ("", vec![], 3, "CLOCK UNKNOWN"),
        (
            "--since 2030-01-01",
            vec![start, traced_step(2.0, 9.0, 5)],
            3,
            "no trace watched",
        ),
        ("/missing", vec![], 3, "CLOCK UNKNOWN: cannot read"),
    ] {
        let ran = report(&format!("--check {flags}"), &log);
        assert!(
            ran.code == Some(code) && ran.out.contains(words) && ran.out.lines().count() == 1,
            "{ran:?}"
        );
        assert!(!ran.out.contains("fix_time"));
    }
}

#[test]
fn records_are_found_in_a_large_document_and_beside_our_own_remarks() {
    let lines = Vec::from_iter((0..500).map(|second| plain(second.into(), 0.0).to_string()));
    let events = Vec::from_iter(
        lines
            .iter()
            .map(|line| json!({"timestamp": 1, "message": line})),
    );
    let banner = "Jun 30 23:00:00 h adjtimex[5]: adjtimex: watching every write\n";
    for text in [
        format!("{:#}", json!({"events": events})),
        format!("{:#}", json!(lines)),
        banner.to_owned() + &lines.join("\n"),
    ] {
        let found = adjtimex("report --json").feed(&text).json();
        assert_eq!([&found["records"], &found["skipped"]], [500, 0]);
    }
}

#[test]
fn frames_that_pzstd_adds_are_passed_over() {
    let compressed = std::fs::read(source("tests/data/audit-v1.jsonl.zstd")).unwrap();
    let skippable = [0x50, 0x2a, 0x4d, 0x18, 4, 0, 0, 0, 1, 2, 3, 4];
    let records = |bytes: &[u8]| {
        adjtimex("report --json")
            .arg(file_with(bytes).path())
            .run()
            .json()["records"]
            .clone()
    };
    assert_eq!(
        records(&[&skippable[..], &compressed, &skippable].concat()),
        records(&compressed)
    );
}
