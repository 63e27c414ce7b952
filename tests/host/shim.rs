//! Units and guards, on the simulated clock.

use crate::*;

#[test]
fn an_offset_in_a_unit_that_was_never_asked_for_names_the_setting() {
    let directory = tempfile::tempdir().unwrap();
    let write = |settings: &str, calls: &[&str]| {
        let log = directory.path().join(calls.len().to_string() + settings);
        // An earlier process of the same dry run leaves the machine in nanoseconds.
        adjtimex(&format!("run --dry-run {settings} --log"))
            .arg(&log)
            .args(["sh", "-c", "ADJTIMEX_LOG= ADJTIMEX_UNITS= $0 'modes=STATUS|NANO status=PLL|UNSYNC|FREQHOLD'; exec $0 \"$@\""])
            .arg(ask_program())
            .args(calls)
            .ok();
        records(log).pop().unwrap()
    };
    let misread = write("", &["modes=OFFSET offset=100000"]);
    assert_eq!(
        (&misread["after"]["offset_ns"], codes(&misread, "warning")),
        (&100_000.into(), vec!["offset_unit_unasked"])
    );
    assert_has(
        misread["findings"][0]["message"].as_str().unwrap(),
        &["ADJTIMEX_UNITS=micro"],
    );
    assert!(
        codes(
            &write("", &["modes=NANO", "modes=OFFSET offset=100000"]),
            "warning"
        )
        .is_empty()
    );
    let mended = write("--units micro", &["modes=OFFSET offset=100000"]);
    assert_eq!(
        (&mended["after"]["offset_ns"], &mended["after"]["unit"]),
        (&100_000_000.into(), &"nano".into())
    );
    assert_eq!(mended["findings"], serde_json::json!([]));
}

#[test]
fn a_process_has_a_unit_of_its_own() {
    for (configured, other, start) in [("micro", "modes=NANO", 0), ("nano", "modes=MICRO", 0x2000)]
    {
        let calls = [
            "modes=STATUS status=PLL|UNSYNC",
            other,
            "modes=0",
            "modes=STATUS status=UNSYNC",
        ];
        let (replies, log) = ask(&format!("DRY_RUN=1 UNITS={configured}"), &calls);
        let units: Vec<_> = replies
            .iter()
            .map(|reply| reply["status"] & 0x2000)
            .collect();
        assert_eq!(units, [start, start ^ 0x2000, start ^ 0x2000, start]);
        assert!(
            log.iter()
                .all(|record| record["after"]["unit"] == log[0]["before"]["unit"]
                    && !codes(record, "note").contains(&"unit_changed"))
        );
    }
}

#[test]
fn strict_mode_refuses_a_warning_and_changes_nothing() {
    let (replies, log) = dry_run(
        "STRICT=true",
        &[
            "modes=FREQUENCY|TICK tick=10001 freq=40000000",
            "modes=0",
            "modes=TIMECONST constant=2",
        ],
    );
    assert_eq!(
        [
            replies[0]["errno"],
            replies[1]["tick"],
            replies[2]["constant"]
        ],
        [libc::EINVAL.into(), 10000, 6]
    );
    assert_eq!(
        (
            &log[0]["refused"],
            codes(&log[0], "warning"),
            codes(&log[0], "error")
        ),
        (&true.into(), vec!["freq_clamped"], vec!["strict_refused"])
    );
}

#[test]
fn max_step_holds_for_every_way_to_step() {
    let refused = [
        "modes=SETOFFSET sec=-61 usec=999999",
        "modes=SETOFFSET sec=-9000000000 usec=0",
        "modes=OFFSET_SS_READ|SETOFFSET sec=60 usec=1",
        "settime_by=70",
        "settimeofday_by=-70",
        "zone=2",
        "clock=0 modes=SETOFFSET sec=99 usec=0",
    ];
    let (replies, log) = dry_run(
        "MAX_STEP=1min",
        &[
            &refused[..],
            &[
                "modes=SETOFFSET sec=-60 usec=0",
                "modes=OFFSET_SINGLESHOT offset=99000000",
            ],
        ]
        .concat(),
    );
    for (reply, record) in replies.iter().zip(&log).take(refused.len()) {
        assert_eq!(
            (reply["errno"], codes(record, "error")),
            (libc::EPERM.into(), vec!["step_refused"])
        );
    }
    assert_near(
        replies[refused.len() + 1]["sec"] - jiff::Timestamp::now().as_second(),
        -60.0,
        9.0,
    );
    assert!(
        replies[refused.len()..]
            .iter()
            .all(|reply| reply.contains_key("result"))
    );
}

#[test]
fn max_rate_counts_tick_and_frequency_together() {
    let calls = [
        "modes=TICK tick=10001",
        "modes=FREQUENCY freq=3276801",
        "modes=FREQUENCY freq=3276800",
        "modes=TICK tick=10002",
        "modes=FREQUENCY|TICK tick=9996 freq=19660800",
    ];
    let (replies, log) = dry_run("MAX_RATE=150ppm", &calls);
    assert_eq!(
        replies
            .iter()
            .map(|reply| reply.get("errno").copied())
            .collect::<Vec<_>>(),
        [None, Some(1), None, Some(1), None]
    );
    assert_eq!(
        (codes(&log[3], "error"), &log[3]["after"]["rate_ppm"]),
        (vec!["rate_refused"], &150.into())
    );
}

#[test]
fn a_bad_value_warns_and_refuses_writes() {
    for setting in [
        "DRY_RUN=ture",
        "STRICT=2",
        "UNITS=pico",
        "MAX_STEP=5",
        "MAX_STEP=-1s",
        "MAX_RATE=fast",
    ] {
        let ran = preloaded(ask_program(), setting)
            .args(["modes=FREQUENCY freq=1", "settime_by=1", "modes=0"])
            .ok();
        assert!(
            ran.out.starts_with("errno=22\nerrno=22\nresult=") && ran.err.lines().count() == 1,
            "{ran:?}"
        );
        assert_has(
            &ran.err,
            &[setting.split_once('=').unwrap().0, "expected", "refused"],
        );
    }
    let ran = preloaded(
        ask_program(),
        "DRY_RUN=YES STRICT=Off UNITS= MAX_STEP= LOG=",
    )
    .arg("modes=FREQUENCY freq=40000000")
    .ok();
    assert_eq!(
        (fields(&ran.out)["freq"], ran.err.as_str()),
        (32_768_000, "")
    );
}

#[test]
fn the_rust_api_logs_to_a_callback() {
    static RECORDS: std::sync::Mutex<Vec<String>> = std::sync::Mutex::new(Vec::new());
    give_up_the_clock().unwrap();
    adjtimex::set_log_callback(Some(|record| {
        RECORDS.lock().unwrap().push(record.to_owned())
    }));
    let error = adjtimex::Clock::system().set_tai(37).unwrap_err();
    adjtimex::set_log_callback(None);
    assert_eq!(error.errno(), libc::EPERM);
    assert_has(&error.to_string(), &["CAP_SYS_TIME"]);
    assert_has(
        &RECORDS.lock().unwrap().concat(),
        &["\"call\":\"adjtimex_set_tai\"", "\"tai_s\":37"],
    );
    let request = adjtimex::Timex {
        modes: 2,
        ..Default::default()
    };
    assert_eq!(
        adjtimex::Clock::system().check(&request)[0].code(),
        "needs_cap_sys_time"
    );
}

#[test]
fn a_misspelt_setting_gets_a_warning_that_names_the_right_one() {
    let said = |name: &str| {
        preloaded(ask_program(), &format!("{name}=1"))
            .arg("modes=0")
            .ok()
            .err
    };
    for (typed, meant) in [
        ("DRYRUN", "DRY_RUN"),
        ("dry_run", "DRY_RUN"),
        ("DRY", "DRY_RUN"),
        ("DRY_RNU", "DRY_RUN"),
        ("MAXSTEP", "MAX_STEP"),
        ("MAX_RATES", "MAX_RATE"),
        ("UNIT", "UNITS"),
        ("LOGFILE", "LOG"),
        ("LOG_READ", "LOG_READS"),
        ("STRICT_MODE", "STRICT"),
    ] {
        assert_has(
            &said(typed),
            &[
                &format!("ADJTIMEX_{typed} is no"),
                &format!("mean ADJTIMEX_{meant}?"),
            ],
        );
    }
    assert_eq!(
        [said("HOME"), said("VERSION"), said("INHERITED_LOG")],
        ["", "", ""]
    );
}
