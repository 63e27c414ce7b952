//! `adjtimex status` on real kernel states, and the setters that serve an operator.

use crate::*;
use serde_json::json;

/// Puts the kernel in a state without our help, and checks the words and the JSON for it.
#[track_caller]
fn explains(calls: &[&str], words: &[&str], keys: serde_json::Value) {
    reset_clock();
    shell("date -s '2026-12-31 12:00'").ok();
    kernel(&[&["settime_by=0"], calls].concat());
    assert_has(&adjtimex("").ok().out, words);
    let status = adjtimex("status --json").run().json();
    keys.as_object()
        .unwrap()
        .iter()
        .for_each(|(key, value)| assert_eq!(&status[key], value, "{key} in {status}"));
}

#[test]
fn status_explains_each_state() {
    guest("--warp", || {
        let check = || adjtimex("status --check").run().code.unwrap();
        let unset = [
            "a ceiling and not a measurement",
            "offset of 0 means nothing",
            "unset (0)",
            "microseconds",
            "does not write it",
        ];
        explains(
            &[],
            &unset,
            json!({
                "rate_ppm": 0,
                "synchronized": false,
                "error_bounded": false,
                "kernel_writes_rtc": false,
                "pps": null,
            }),
        );
        assert_eq!(check(), 2);
        explains(
            &["modes=TICK tick=10700"],
            &[
                "70000.000 ppm, 7.00% faster",
                "+6048.000 s/day",
                "nothing seems to steer",
            ],
            json!({ "rate_ppm": 70000 }),
        );
        assert_has(
            &adjtimex("status --prometheus").ok().out,
            &["adjtimex_rate_ratio{clock=\"CLOCK_REALTIME\"} 1.07\n"],
        );
        explains(
            &["modes=FREQUENCY freq=-99999999"],
            &[" 500.000 ppm slower", "-43.200 s/day", "at its limit"],
            json!({ "freq_at_limit": true }),
        );

        let bounded = [
            "no by the status bit",
            "yes by maxerror",
            "ceiling in 8.3 h",
        ];
        explains(
            &["modes=MAXERROR maxerror=1000000"],
            &bounded,
            json!({ "error_limit_in_ns": 30_000_000_000_000i64 }),
        );
        assert_eq!(check(), 1);
        explains(
            &["modes=MAXERROR|STATUS status=0 maxerror=0"],
            &["yes by the status bit", "every 11 minutes"],
            json!({ "kernel_writes_rtc": true }),
        );
        assert_eq!(check(), 0);
        explains(
            &["modes=STATUS status=0"],
            &["yes by the status bit", "no by maxerror"],
            json!({ "synchronized": true, "error_bounded": false }),
        );

        let pll = ["on, with an offset of +1.5 ms", "nanoseconds", "37 s"];
        explains(
            &["modes=OFFSET|STATUS|TAI|NANO status=PLL offset=1500000 constant=37"],
            &pll,
            json!({ "offset_ns": 1_500_000, "unit": "nano", "tai_s": 37 }),
        );
        explains(
            &["modes=OFFSET_SINGLESHOT offset=-300000"],
            &["-300 ms pending; it ends in 10 min, at 2026-12-31 12:1"],
            json!({ "slew_ns": -300_000_000 }),
        );
        let leap = json!({ "leap": { "seconds": 1, "time": "2027-01-01T00:00:00.000000Z" } });
        explains(
            &["modes=STATUS status=INS|UNSYNC"],
            &["inserted in 12 h, just before 2027-01-01 00:00:00 UTC"],
            leap,
        );
        explains(
            &["modes=STATUS status=UNSYNC|0x6"],
            &["steer frequency and phase; there is no signal", "jitter"],
            json!({}),
        );
        assert_eq!(
            adjtimex("status --check --clock /dev/ptp9").run().code,
            Some(3)
        );

        // Debian's program is not preloaded, and `date` could as well be static.
        reset_clock();
        let changes = "sleep 2; adjtimex -t 10001; sleep 2; adjtimex -s 9000; sleep 30; date -s '+1 hour' >/dev/null; sleep 2";
        let followed = shell(&format!(
            "$A status --follow >out & until [ -s out ]; do sleep 1; done; {changes}; kill %1; cat out"
        ))
        .ok()
        .out;
        let lines: Vec<_> = followed
            .lines()
            .filter(|line| line.starts_with("2026"))
            .collect();
        assert_eq!(lines.len(), 3, "{followed}");
        assert_has(
            &lines.join("\n"),
            &[
                "rate 0 ppm -> 100 ppm; tick 10000 -> 10001",
                "slew set to ",
                "stepped by +3",
            ],
        );
    });
}

#[test]
fn status_and_setters_know_of_daemons() {
    guest("--warp", || {
        assert_eq!(adjtimex("status --json").run().json()["daemons"], json!([]));
        adjtimex("status --wait 3s")
            .run()
            .fails("still not synchronized after 3 s");
        let script =
            "$TOOLS/run-daemon chronyd 200 & $A status --wait 100 --json >waited; sleep 100
            pgrep -o chronyd >pid; $A >beside; $A --rate 5 2>warned
            cp /usr/bin/sleep ntpd; ./ntpd 9 & sleep 1; $A >two; wait";
        shell(script).ok();
        let waited: serde_json::Value = serde_json::from_str(&read("waited")).unwrap();
        let pid: u32 = read("pid").trim().parse().unwrap();
        assert_eq!(
            waited["daemons"],
            json!([{ "program": "chronyd", "pid": pid }])
        );
        assert_eq!(waited["error_bounded"], true);
        assert_has(&read("beside"), &[&format!("chronyd[{pid}]"), "correct"]);
        assert!(!read("beside").contains("gains"), "{}", read("beside"));
        assert_has(&read("warned"), &["chronyd", "undo"]);
        assert_has(&read("two"), &["chronyd[", "ntpd[", "fight"]);
    });
}

#[test]
fn status_sees_the_rtc_a_ptp_clock_and_limits() {
    guest("--warp --ptp", || {
        kernel(&["modes=SETOFFSET sec=-3000 usec=0"]);
        assert_near(
            adjtimex("status --json").run().json()["rtc_ahead_ns"].clone(),
            3000e9,
            2e9,
        );
        std::fs::write("/etc/adjtime", "4000.0 1700000000 0\n1700000000\nUTC\n").unwrap();
        assert_has(&adjtimex("status").ok().out, &["/etc/adjtime"]);

        shell("phc_ctl /dev/ptp0 set $(($(date +%s) + 500))").ok();
        let ptp = adjtimex("status --clock /dev/ptp0 --json").run().json();
        assert_near(ptp["system_offset_ns"].clone(), 500e9, 2e9);

        kernel(&[
            "modes=MAXERROR|STATUS status=0 maxerror=10000",
            "modes=OFFSET_SINGLESHOT offset=200000",
        ]);
        for (limits, code) in [
            ("--warning 1s", 0),
            ("--warning 100ms --critical 1s", 1),
            ("--critical 100ms", 2),
        ] {
            assert_eq!(
                adjtimex(&format!("status --check {limits}")).run().code,
                Some(code),
                "{limits}"
            );
        }
    });
}

#[test]
fn follow_notices_the_smallest_step_and_one_that_is_undone() {
    let ask = ask_program();
    guest("--warp", || {
        for steps in [
            "'modes=SETOFFSET sec=0 usec=1'",
            "'modes=SETOFFSET sec=5 usec=0' 'modes=SETOFFSET sec=-5 usec=0'",
        ] {
            let script = format!(
                "rm -f out; $A status --follow >out & until [ -s out ]; do sleep 1; done; $0 {steps}; sleep 1; kill $!; cat out"
            );
            assert_has(&shell(&script).arg(&ask).ok().out, &["stepped by"]);
        }
    });
}

#[test]
fn a_leap_second_is_armed_and_cleared_beside_other_bits() {
    guest("--warp", || {
        kernel(&["modes=STATUS status=PLL|UNSYNC|FREQHOLD"]);
        for (what, status) in [("insert", 0xd1), ("delete", 0xe1), ("none", 0xc1)] {
            adjtimex(&format!("--leap {what}")).ok();
            assert_eq!(kernel(&["modes=0"])["status"], status);
        }
    });
}

#[test]
fn a_saved_rate_comes_back_and_a_bad_one_changes_nothing() {
    guest("--warp", || {
        let file = "/etc/default/adjtimex";
        std::fs::write(file, "# mine\r\nTICK=10000\r\nOTHER=$(touch ran)\r\n").unwrap();
        adjtimex("--rate 1944 --save").ok();
        assert_has(
            &read(file),
            &[
                "# mine\r\nTICK=10019\r\nOTHER=$(touch ran)\r\n",
                "FREQ=2883584",
            ],
        );
        reset_clock();
        adjtimex("--restore").ok();
        assert_eq!(
            (kernel_rate(), std::fs::exists("ran").unwrap()),
            (1944.0, false)
        );
        std::fs::write(file, "TICK=10001\nFREQ=fast\n").unwrap();
        adjtimex("--restore").run().fails("FREQ");
        assert_eq!(kernel_rate(), 1944.0);
    });
}
