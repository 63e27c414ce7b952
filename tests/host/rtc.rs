//! `adjtimex rtc` from boot to boot, on a simulated machine.

use crate::test_library::python;
use crate::*;
use serde_json::Value;

/// Stands in for the kernel's write, which is not simulated. As the guest shows, that is in local time if the
/// first zone after boot was not zero, and then in the latest zone.
const KERNEL_WRITES: &str = r#"
    west=$(grep -o '"zone_minutes_west":[-0-9]*' log | cut -d: -f2)
    [ "$(echo "$west" | head -1)" != 0 ] || west=0
    west=$(echo "$west" | tail -1)
    TZ=$(printf 'KERNEL%+d:%02d' $((west / 60)) $((${west#-} % 60))) "$A" rtc set --localtime --adjfile /dev/null >/dev/null 2>&1"#;

fn can_mount() -> bool {
    let can = command("unshare").args(["-rm", "true"]).run().code == Some(0);
    assert!(can || std::env::var_os("LIBADJTIMEX_TEST_ALL").is_none());
    can
}

#[test]
fn every_restore_is_right_or_says_what_it_assumed() {
    if !can_mount() || !has_tool("hwclock") {
        return;
    }
    let program = program().display().to_string();
    let slow_the_chip = format!(
        "{} -c 'import ctypes as c; exit(c.CDLL(None).adjtimex_simulation_set_oscillator(b\"/dev/rtc0\", c.c_double({DRIFTING_PPM})))'",
        python()
    );
    for row in RtcCycle::all() {
        let directory = tempfile::tempdir().unwrap();
        let prepare = if row.has_drift() { &slow_the_chip } else { ":" };
        let script = format!("{prepare} && exec \"$0\" \"$@\"");
        let mut wrapper = vec![
            "unshare",
            "-rm",
            &program,
            "simulate",
            "--start",
            row.night.start,
        ];
        wrapper.extend([
            "--summary",
            "summary",
            "--log",
            "log",
            "--",
            "sh",
            "-c",
            &script,
        ]);
        row.command(&wrapper, directory.path())
            .env("KERNEL_WRITES", KERNEL_WRITES)
            .ok();
        let summary: Value = serde_json::from_str(&read(directory.path().join("summary"))).unwrap();
        row.check(
            directory.path(),
            summary["offset_ns"].as_f64().unwrap() / 1e9,
        );
    }
}

/// Runs `script` in June 2027 and New York. `rtc` is our command with the file `adjtime`, `chip DATE` puts that
/// UTC into the chip, and `synchronized` marks the clock so. Gives how far the clock ends from true time, too.
fn on_a_board(script: &str) -> (Ran, f64) {
    let directory = tempfile::tempdir().unwrap();
    let functions = r#"rtc() { "$A" rtc --adjfile adjtime "$@"; }
        chip() { by=$(($(date -ud "$1" +%s) - $(date +%s)))
            "$A" --step=${by}s && "$A" rtc set --force --utc --adjfile /dev/null && "$A" --step=$((-by))s; } >/dev/null 2>&1
        synchronized() { "$A" --maxerror 0 --status 0; }"#;
    let ran = adjtimex("simulate --start 2027-06-01T12:00:00Z --summary summary -- sh -ec")
        .arg(format!("{functions}\n{script}"))
        .env("A", program())
        .env("TZ", "EST5EDT,M3.2.0,M11.1.0")
        .current_dir(&directory)
        .run();
    let summary: Value = serde_json::from_str(&read(directory.path().join("summary"))).unwrap();
    (ran, summary["offset_ns"].as_f64().unwrap() / 1e9)
}

#[test]
fn an_implausible_chip_is_refused_by_the_rule_that_applies_and_leaves_no_shift() {
    // 1900000000 is in March 2030.
    for (stamp, date, rule) in [
        (0, "2151-01-01", "15 years after the start of 2026"),
        (0, "2041-01-03", "15 years after the start of 2026"),
        (0, "2000-01-01", "before 2026"),
        (
            1_900_000_000,
            "2045-04-01",
            "15 years after the RTC was last set",
        ),
        (1_900_000_000, "2030-01-01", "before the RTC was last set"),
    ] {
        for kind in ["UTC", "LOCAL"] {
            let prepare = format!("chip {date}; printf '0 {stamp} 0\\n0\\n{kind}\\n' >adjtime");
            let (ran, error_s) = on_a_board(&format!("{prepare}; rtc restore"));
            ran.fails(rule);
            assert_near(error_s, 0.0, 0.001);
            let shown = on_a_board(&format!("{prepare}; rtc; rtc --check")).0;
            assert_eq!(shown.code, Some(2));
            assert_has(&shown.err, &[rule]);
            assert_has(&shown.out, &["RTC CRITICAL", rule]);
            let (ran, error_s) = on_a_board(&format!("{prepare}; rtc restore --force"));
            assert!(
                ran.code == Some(0) && error_s.abs() > 1e7,
                "{date}: {ran:?}"
            );
        }
    }
    on_a_board("chip 2040-12-30; rtc restore").0.ok();
    on_a_board("chip 2045-03-01; echo 0 1900000000 0 >adjtime; rtc restore")
        .0
        .ok();
}

#[test]
fn only_a_synchronized_clock_moves_the_window_or_repairs_a_stamp() {
    on_a_board("date -s 2151-01-01; rtc set")
        .0
        .fails("15 years");
    on_a_board("date -s 2020-01-01; rtc set")
        .0
        .fails("before 2026");
    on_a_board("date -s 2020-01-01; synchronized; rtc set")
        .0
        .fails("before 2026");
    let boot = "date -s 2001-01-01; rtc restore";
    on_a_board(&format!(
        "date -s 2051-01-01; synchronized; rtc set; {boot}"
    ))
    .0
    .ok();
    let (ran, error_s) = on_a_board(&format!(
        "echo 0 5700000000 0 >adjtime; ! rtc set || exit 9; synchronized; rtc set; {boot}"
    ));
    ran.ok();
    assert_near(error_s, 0.0, 0.004);
}

#[test]
fn guards_judge_the_net_step_and_the_clock_is_shifted_at_most_once() {
    let local = "chip '2027-06-01 08:00:20'; printf '0 0 0\\n0\\nLOCAL\\n' >adjtime";
    let (ran, error_s) = on_a_board(&format!(
        "{local}; ADJTIMEX_MAX_STEP=1min rtc restore; rtc restore"
    ));
    ran.ok();
    assert_near(error_s, 20.0, 1.0);
    let (ran, error_s) = on_a_board(&format!("{local}; ADJTIMEX_MAX_STEP=5s rtc restore"));
    ran.fails("ADJTIMEX_MAX_STEP");
    assert_near(error_s, 0.0, 0.001);
    let (ran, _) = on_a_board(&format!(
        "{local}; synchronized; ADJTIMEX_LOG=stderr rtc restore"
    ));
    assert!(!ran.ok().err.contains("zone"));
}

#[test]
fn the_options_override_the_file_and_a_set_notes_them() {
    let (ran, error_s) = on_a_board(
        "rtc set --localtime; cat adjtime; rtc --utc --json; rtc set --utc; cat adjtime; date -s 2001-01-01; rtc restore",
    );
    assert_has(&ran.ok().out, &["\nLOCAL\n", "\"ahead_ns\":-1", "\nUTC\n"]);
    assert_near(error_s, 0.0, 0.004);
}

#[test]
fn the_check_follows_its_limits() {
    for (step, code, verdict) in [
        ("0.5s", 0, "OK"),
        ("-3s", 1, "WARNING"),
        ("20s", 2, "CRITICAL"),
    ] {
        let ran = on_a_board(&format!("$A --step={step}; rtc --check -w 1s -c 10s")).0;
        assert_eq!(ran.code, Some(code));
        assert_has(&ran.out, &[&format!("RTC {verdict}: "), ";1;10"]);
    }
    let ran = adjtimex("rtc --check --rtc /missing").run();
    assert!(
        ran.code == Some(3) && ran.out.starts_with("RTC UNKNOWN: "),
        "{ran:?}"
    );
}
