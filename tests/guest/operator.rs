//! `adjtimex status` on real kernel states, and the installed files.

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
            json!({ "rate_ppm": 0, "synchronized": false, "error_bounded": false, "kernel_writes_rtc": false, "pps": null }),
        );
        assert_eq!(check(), 2);
        explains(
            &["modes=0x4000 tick=10700"],
            &["+70000.000 ppm, 7.00% faster", "gains 6048.000 s/day"],
            json!({ "rate_ppm": 70000 }),
        );
        assert_has(
            &adjtimex("status --prometheus").ok().out,
            &["adjtimex_rate_ratio{clock=\"CLOCK_REALTIME\"} 1.07\n"],
        );
        explains(
            &["modes=2 freq=-99999999"],
            &["-500.000 ppm slower", "loses 43.200 s/day", "at its limit"],
            json!({ "freq_at_limit": true }),
        );

        let bounded = ["no by the status bit", "yes by maxerror", "ceiling in 8.3 h"];
        explains(
            &["modes=4 maxerror=1000000"],
            &bounded,
            json!({ "error_limit_in_ns": 30_000_000_000_000i64 }),
        );
        assert_eq!(check(), 1);
        explains(
            &["modes=0x14 status=0 maxerror=0"],
            &["yes by the status bit", "every 11 minutes"],
            json!({ "kernel_writes_rtc": true }),
        );
        assert_eq!(check(), 0);
        explains(
            &["modes=0x10 status=0"],
            &["yes by the status bit", "no by maxerror"],
            json!({ "synchronized": true, "error_bounded": false }),
        );

        let pll = ["on, with an offset of +1.5 ms", "nanoseconds", "37 s"];
        explains(
            &["modes=0x2091 status=1 offset=1500000 constant=37"],
            &pll,
            json!({ "offset_ns": 1_500_000, "unit": "nano", "tai_s": 37 }),
        );
        explains(
            &["modes=0x8001 offset=-300000"],
            &["-300 ms pending; it ends in 10 min, at 2026-12-31 12:1"],
            json!({ "slew_ns": -300_000_000 }),
        );
        let leap = json!({ "leap": { "seconds": 1, "time": "2027-01-01T00:00:00.000000Z" } });
        explains(
            &["modes=0x10 status=0x50"],
            &["inserted in 12 h, just before 2027-01-01 00:00:00 UTC"],
            leap,
        );
        explains(
            &["modes=0x10 status=0x46"],
            &["steer frequency and phase; there is no signal", "jitter"],
            json!({}),
        );
        assert_eq!(adjtimex("status --check --clock /dev/ptp9").run().code, Some(3));

        // Debian's program is not preloaded, and `date` could as well be static.
        reset_clock();
        let changes = "sleep 2; adjtimex -t 10001; sleep 2; adjtimex -s 9000; sleep 30; date -s '+1 hour' >/dev/null; sleep 2";
        let followed = shell(&format!(
            "$A status --follow >out & until [ -s out ]; do sleep 1; done; {changes}; kill %1; cat out"
        ))
        .ok()
        .out;
        let lines: Vec<_> = followed.lines().filter(|line| line.starts_with("2026")).collect();
        assert_eq!(lines.len(), 3, "{followed}");
        assert_has(
            &lines.join("\n"),
            &["rate 0 ppm -> 100 ppm; tick 10000 -> 10001", "slew set to ", "stepped by +3"],
        );
    });
}

#[test]
fn the_package_serves_python_and_the_shell() {
    let deb = built("packages");
    if !in_guest() {
        command("make")
            .args(["-s", "deb"])
            .arg(format!("BUILD={}", built("").display()))
            .arg(format!("PACKAGES={}", deb.display()))
            .current_dir(ROOT)
            .ok();
    }
    guest("", || {
        kernel(&["modes=0x4002 tick=10001 freq=65536"]);
        shell("dpkg -i $0/*.deb").arg(&deb).ok();
        assert_eq!(kernel_rate(), 101.0, "installing leaves the clock alone");
        let python = read(source("docs/c-api.md"));
        let python = python.split_once("```python\n").unwrap().1.split_once("```").unwrap().0;
        assert_has(&command("python3").args(["-c", python]).ok().out, &["101.0 ppm"]);
        let ran = shell("adjtimex run --dry-run -- sh -c 'echo $LD_PRELOAD; date -s \"+1 hour\"'").ok();
        assert_has(&(ran.out + &ran.err), &["/usr/lib/x86_64-linux-gnu/libadjtimex.so.1", "(1 h)"]);
    });
}
