//! What a record says.

use crate::*;
use serde_json::json;
use std::os::unix::fs::PermissionsExt;

#[test]
fn a_record_holds_the_selected_fields_in_fixed_units() {
    let (_, log) = dry_run(
        "",
        &[
            "modes=FREQUENCY|TICK tick=10001 freq=-98304",
            "modes=OFFSET|STATUS|NANO status=PLL|UNSYNC offset=-1500",
            "modes=SETOFFSET sec=-1 usec=700000",
        ],
    );
    assert_eq!(
        log[0]["request"],
        json!({ "modes": 0x4002, "rate_ppm": 98.5, "freq_ppm": -1.5, "tick_us": 10001 })
    );
    assert_eq!(
        [&log[0]["before"]["rate_ppm"], &log[0]["after"]["rate_ppm"]],
        [0.0, 98.5]
    );
    assert_eq!(
        log[1]["request"],
        json!({ "modes": 0x2011, "offset_ns": -1500, "status": 0x41, "unit": "nano" })
    );
    assert_eq!(log[2]["request"]["step_ns"], -300_000_000);
    let who = json!({
        "v": 1,
        "program": "ask",
        "call": "adjtimex",
        "clock": "CLOCK_REALTIME",
        "result": "TIME_ERROR",
        "dry_run": true,
        "seq": 5,
    });
    who.as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&log[0][key], value));
    let time: jiff::Timestamp = log[0]["time"].as_str().unwrap().parse().unwrap();
    assert_near(
        time.as_second(),
        jiff::Timestamp::now().as_second() as f64,
        60.0,
    );
    let uptime: f64 = read("/proc/uptime")
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert_near(log[0]["boottime_ns"].clone(), uptime * 1e9, 60e9);
}

#[test]
fn reads_are_logged_only_on_request() {
    let calls = [
        "modes=0",
        "modes=OFFSET_SS_READ",
        "gettime=1",
        "clock=1 modes=0",
    ];
    assert_eq!(ask("", &calls).1.len(), 0);
    let (_, log) = ask("LOG_READS=On", &calls);
    assert_eq!(
        log.iter()
            .map(|record| record["call"].as_str().unwrap())
            .collect::<Vec<_>>(),
        ["adjtimex", "adjtimex", "ntp_gettimex", "clock_adjtime"]
    );
    assert!(
        log.iter().all(|record| record["write"] == false) && log[1]["after"]["slew_ns"].is_number()
    );
    assert_eq!(
        (&log[3]["result"], codes(&log[3], "error")),
        (&json!("EOPNOTSUPP"), vec!["clock_not_adjustable"])
    );
}

#[test]
fn the_readable_format_has_request_state_and_findings() {
    let text = preloaded(ask_program(), "DRY_RUN=1 LOG=stderr")
        .args(RESET)
        .arg("modes=FREQUENCY freq=127401984")
        .ok()
        .err;
    assert_has(
        &text,
        &[
            "] adjtimex(CLOCK_REALTIME): freq 1944 ppm = ok (the clock is not marked synchronized) [dry run]\n",
            "rate 0 ppm -> 500 ppm",
            "    warning freq_clamped: ",
        ],
    );
    assert!(
        preloaded(ask_program(), "LOG=stderr LOG_FORMAT=JSON")
            .arg("modes=0x40")
            .ok()
            .err
            .starts_with("{\"v\":1,")
    );
}

#[test]
fn a_programs_name_stays_text() {
    use std::os::unix::process::CommandExt;
    let name = "a\"\\\n\x1b[2J";
    let logged = |format| {
        preloaded(ask_program(), &format!("LOG=stderr LOG_FORMAT={format}"))
            .arg0(name)
            .arg("modes=0x40")
            .ok()
            .err
    };
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&logged("json")).unwrap()["program"],
        name
    );
    assert!(!logged("text").contains('\x1b'));
}

#[test]
fn the_file_is_private_and_a_bad_log_setting_only_warns() {
    let directory = tempfile::tempdir().unwrap();
    let run = |settings: &str| {
        preloaded(ask_program(), &format!("DRY_RUN=1 {settings}"))
            .args(["modes=FREQUENCY freq=7"; 2])
            .current_dir(&directory)
            .ok()
    };
    assert_eq!(run("LOG=log").err, "");
    assert_eq!(
        directory
            .path()
            .join("log")
            .metadata()
            .unwrap()
            .permissions()
            .mode()
            & 0o777,
        0o600
    );
    std::os::unix::fs::symlink("victim", directory.path().join("link")).unwrap();
    for (settings, words) in [
        ("LOG=link", "symbolic link"),
        ("LOG=no/directory", "does not exist"),
        ("LOG_FORMAT=xml", "json or text"),
    ] {
        let ran = run(settings);
        assert!(
            ran.err.lines().count() == 1
                && ran.err.contains(words)
                && ran.out.matches("freq=7").count() == 2,
            "{ran:?}"
        );
    }
    assert!(!directory.path().join("victim").exists());
    assert_eq!(run("LOG=/dev/full").out.matches("freq=7").count(), 2);
}

#[test]
fn the_manual_lists_every_finding() {
    let table = read(source("crates/adjtimex/src/timex/finding.rs"));
    let manual = read(source("docs/reference/findings.md"));
    let mut count = 0;
    for line in table.lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        if let [severity @ ("Error" | "Warning" | "Note"), code, _, _, ..] = words[..] {
            let section = manual
                .split("\n## ")
                .find(|section| section.starts_with(severity))
                .unwrap();
            assert_has(section, &[&format!("| `{}` |", code.trim_matches('"'))]);
            count += 1;
        }
    }
    assert_eq!(
        count,
        manual
            .split_once("\n## Error")
            .unwrap()
            .1
            .matches("\n| `")
            .count()
    );
}

#[test]
fn in_text_a_note_that_repeats_is_shortened_and_a_warning_never() {
    let text = preloaded(ask_program(), "DRY_RUN=1 LOG=stderr")
        .arg("modes=MICRO")
        .args(["modes=FREQUENCY|TIMECONST constant=2 freq=99999999"; 3])
        .ok()
        .err;
    let counts = [
        "note constant_plus_four: time",
        "note constant_plus_four, as before",
        "warning freq_clamped: ",
    ];
    assert_eq!(
        counts.map(|words| text.matches(words).count()),
        [1, 2, 3],
        "{text}"
    );
}

#[test]
fn a_call_that_never_reaches_a_clock_is_explained() {
    let errors = |settings| {
        let log = file_with("");
        preloaded(c_program("misuse", Link::Libc, ""), settings)
            .env("ADJTIMEX_LOG", log.path())
            .ok();
        Vec::from_iter(
            records(&log)
                .iter()
                .map(|record| codes(record, "error").concat()),
        )
    };
    assert_eq!(
        errors("DRY_RUN=1"),
        ["slew_too_large", "time_with_zone", "reply_unwritable"]
    );
    assert_eq!(errors("DRY_RUN=1 MAX_STEP=huge")[2], "bad_setting");

    let read_of_no_clock = preloaded(ask_program(), "LOG=stderr LOG_READS=1")
        .arg("clock=99 modes=0")
        .run();
    assert_has(&read_of_no_clock.err, &["unknown_clock"]);
}

#[test]
fn a_traced_write_by_timedated_is_for_a_client_and_a_command_line_stays_private() {
    use adjtimex::audit::{Destination, Observation, Process, Target, TracerLog};
    use std::os::unix::fs::PermissionsExt;
    let order = adjtimex::Order::SetTime {
        secs: 1_800_000_000,
        nanos: 0,
    };
    let seen = Observation::new("clock_settime", Target::Id(0), Default::default(), order);
    let mut process = Process::default();
    process.program = "systemd-timedated".to_owned();
    process.command = Some("timedated --password \"x\"".repeat(99));
    let file = file_with("");
    let mut log = TracerLog::open(Destination::File(file.path()), None).unwrap();
    log.write(&seen, &process).unwrap();
    file.as_file()
        .set_permissions(PermissionsExt::from_mode(0o640))
        .unwrap();
    log.write(&seen, &process).unwrap();
    log.show_commands_to_all();
    log.write(&seen, &process).unwrap();
    let records = records(&file);
    assert!(codes(&records[0], "note").contains(&"acts_for_client"));
    let is_shown = |record: &serde_json::Value| {
        record["command"]
            .as_str()
            .is_some_and(|it| it.starts_with("timedated --password \"x") && it.len() <= 300)
    };
    assert_eq!(
        Vec::from_iter(records.iter().map(is_shown)),
        [true, false, true]
    );
}
