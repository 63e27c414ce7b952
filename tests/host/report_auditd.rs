//! `report` on logs that a real auditd wrote.

use crate::*;
use serde_json::{Value, json};

fn sample(name: &str) -> String {
    read(source(&format!("tests/data/{name}.log")))
}

fn report(log: &str) -> Value {
    adjtimex("report --json").feed(log).json()
}

fn steps(log: &str) -> Vec<i64> {
    let found = report(log);
    let steps = found["steps"].as_array().unwrap().iter();
    steps
        .map(|step| step["step_ns"].as_i64().unwrap())
        .collect()
}

fn as_the_kernel_prints(log: &str) -> String {
    let types = [
        ("SYSCALL", 1300),
        ("PROCTITLE", 1327),
        ("TIME_INJOFFSET", 1332),
        ("TIME_ADJNTPVAL", 1333),
    ];
    let lines = log.lines().map(|line| {
        let raw = line.split('\x1d').next().unwrap().to_owned();
        let numbered = types.iter().fold(raw, |line, (name, number)| {
            line.replace(&format!("type={name} msg="), &format!("type={number} "))
        });
        format!("[   12.5] audit: {numbered}\n[   12.6] usb 1-1: new device {{3}}\n")
    });
    lines.collect()
}

#[test]
fn every_form_tells_the_step_and_the_writers() {
    let log = sample("auditd");
    let other = "type=USER_CMD msg=audit(1798194737.120:4): msg='type=TIME_INJOFFSET msg=audit(1.0:1): sec=9 nsec=0'\n";
    let in_json = |line: &str| format!("{}\n", json!({"MESSAGE": line}));
    for form in [
        format!("{other}{log}{other}"),
        as_the_kernel_prints(&log),
        as_the_kernel_prints(&log).lines().map(in_json).collect(),
        log.replace("type=", "node=web1 type=")
            .replace('\n', "\r\n"),
        log.replace("TIME_INJOFFSET", "UNKNOWN[1332]"),
        log.replace('\n', "\r"),
    ] {
        let found = report(&form);
        assert_eq!(steps(&form), [-300_000_120_898], "{form}");
        assert_eq!([&found["records"], &found["skipped"]], [2, 0], "{form}");
        assert_eq!(found["steps"][0]["command"], "date -s -300 seconds");
        assert_has(
            &adjtimex("report").feed(&form).ok().out,
            &[
                "-300.0001 s by date[146], login uid 1000",
                "adjtimex[147]",
                "frequency +10.000 ppm",
            ],
        );
    }
}

#[test]
fn a_repeated_record_is_no_second_step() {
    const STEP: i64 = -15_999_890_591;
    let log = sample("auditd-chronyd");
    assert_eq!(steps(&log), [STEP]);
    let rotated = &log[log
        .find("type=SYSCALL msg=audit(1798200010.831:13)")
        .unwrap()..];
    assert!(steps(rotated).is_empty());

    // The stamp after event 16 falls by 16 s, so that one has stepped the clock again.
    let (before, after) = log.split_at(
        log.find("type=SYSCALL msg=audit(1798200011.851:17)")
            .unwrap(),
    );
    let earlier = after.lines().map(|line| {
        let seconds = &line.split_once("audit(").unwrap().1[..10];
        line.replace(seconds, &(seconds.parse::<i64>().unwrap() - 16).to_string()) + "\n"
    });
    assert_eq!(
        steps(&(before.to_owned() + &String::from_iter(earlier))),
        [STEP, STEP]
    );
}

#[test]
fn it_never_shows_that_anybody_watched() {
    let log = sample("auditd");
    let without_the_step = String::from_iter(log.split_inclusive('\n').skip(3));
    let ran = adjtimex("report --check").feed(&without_the_step);
    assert!(ran.code == Some(3) && ran.out.contains("auditd"), "{ran:?}");
    for damaged in [
        log.replace(" nsec=999879102", " nse"),
        "type=TIME_INJOFFSET msg=audit(12/25/2026 10:32:17.122:5) : sec=-301 nsec=999879102\n"
            .to_owned(),
    ] {
        assert_has(
            &adjtimex("report --json").feed(&damaged).out,
            &["\"damaged\":1"],
        );
    }
}

#[test]
fn a_step_that_we_logged_too_counts_once() {
    let ours = |time: &str, uptime: f64, request: Value| {
        let record = json!({
            "v": 1, "time": time, "boottime_ns": uptime * 1e9, "host": "guest", "boot": "b", "pid": 146,
            "program": "date", "clock": "CLOCK_REALTIME", "request": request, "result": "TIME_OK", "traced": true,
        });
        format!("{record}\n")
    };
    let audited = sample("auditd");
    let step = ours(
        "2026-12-25T10:32:17.125Z",
        9.0,
        json!({"step_ns": -300_000_100_000i64}),
    );
    let found = report(&(step + &audited));
    assert_eq!(
        ["steps", "writers"].map(|list| found[list].as_array().unwrap().len()),
        [1, 2]
    );

    let around = ours("2026-12-25T10:32:10Z", 2.0, json!({}))
        + &ours("2026-12-25T10:27:20Z", 12.0, json!({}));
    assert_eq!(
        report(&around)["unexplained_steps"]
            .as_array()
            .unwrap()
            .len(),
        1
    );
    let found = report(&(around + &audited));
    assert_eq!(
        (&found["unexplained_steps"], &found["steps"][0]["program"]),
        (&json!([]), &json!("date"))
    );

    let files = [
        file_with(&audited),
        file_with(as_the_kernel_prints(&audited)),
    ];
    let found = adjtimex("report --json")
        .args(files.each_ref().map(|file| file.path()))
        .run()
        .json();
    assert_eq!(found["steps"].as_array().unwrap().len(), 1);
}
