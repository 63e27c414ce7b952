//! Real time daemons under the preload.

use crate::*;
use serde_json::Value;

/// Lets `daemon` steer under `adjtimex run`, and gives its records. None may be refused, failed or
/// doubted.
fn audit(daemon: &str, seconds: u32, tracer: &str, flags: &str) -> Vec<Value> {
    reset_clock();
    shell(&format!(
        "rm -f log; $TOOLS/run-daemon {daemon} {seconds} {tracer} $A run --log log {flags} --"
    ))
    .ok();
    let log = records("log");
    assert!(log.len() >= 4, "{log:?}");
    for (record, seq) in log.iter().zip(1..) {
        let doubts = [codes(record, "error"), codes(record, "warning")].concat();
        let surprises = codes(record, "note")
            .into_iter()
            .filter(|code| ["model_mismatch", "outside_change"].contains(code));
        assert!(
            doubts.is_empty()
                && surprises.count() == 0
                && record["seq"] == seq
                && record["lost"] == 0,
            "{record}"
        );
    }
    log
}

fn is_audited(daemon: &str, seconds: u32) {
    guest("--warp", || {
        let log = audit(daemon, seconds, STRACE, "");
        let traced = writes_in_strace();
        println!(
            "measured: {} writes in the log, {traced} in strace",
            log.len()
        );
        assert_eq!(log.len(), traced);

        for flags in [
            "--strict --enforce --max-step 1s",
            "--strict --units micro",
            "--strict --units nano",
        ] {
            let log = audit(daemon, seconds, "", flags);
            if flags.contains("units") {
                assert!(
                    log.iter().all(|record| record["after"]["unit"] == "micro"),
                    "the machine's unit is left alone"
                );
            }
            if daemon == "chronyd" {
                println!("measured: {flags}: chronyd finds {:.3} ppm", kernel_rate());
                assert_near(kernel_rate(), 30.0, 0.5);
            }
        }
    });
}

#[test]
fn chronyd() {
    is_audited("chronyd", 300);
}

#[test]
fn ntpd() {
    is_audited("ntpd", 400);
}

#[test]
fn timesyncd() {
    is_audited("timesyncd", 200);
}

#[test]
fn ptp4l() {
    is_audited("ptp4l", 40);
}

#[test]
fn report_finds_conflicts_and_only_those() {
    guest("--warp", || {
        let report = |logs: &str| adjtimex(&format!("report --json {logs}")).run().json();
        let chronyd = "$TOOLS/run-daemon chronyd 300 $A run --log";
        shell(&format!("{chronyd} alone --; {chronyd} alone --")).ok();
        let restarted = report("alone");
        assert_eq!(
            (
                restarted["writers"].as_array().unwrap().len(),
                &restarted["conflicts"]
            ),
            (2, &serde_json::json!([]))
        );

        shell(&format!(
            "(until [ -s first ]; do sleep 1; done; sleep 40; $A run --log second adjtimex -f 0) & {chronyd} first --; cat first second >joined"
        ))
        .ok();
        for logs in ["first second", "second first", "joined"] {
            let conflicts = &report(logs)["conflicts"];
            assert_eq!(
                conflicts.as_array().unwrap().len(),
                1,
                "{logs}: {conflicts}"
            );
            assert_eq!(
                [
                    &conflicts[0]["writers"][0]["program"],
                    &conflicts[0]["writers"][1]["program"]
                ],
                ["chronyd", "adjtimex"]
            );
        }
        assert_has(
            &adjtimex("report first second").ok().out,
            &["chronyd[", "] and adjtimex[", "together"],
        );

        let conflicts = &report("first")["conflicts"];
        assert_eq!(
            (&conflicts[0]["kind"], &conflicts[0]["count"]),
            (&"outside_change".into(), &1.into()),
            "{conflicts}"
        );
        assert_has(conflicts[0]["example"].as_str().unwrap(), &["-> 0 ppm"]);

        // No process sees this one: it falls between two that each make one call.
        shell("export ADJTIMEX_LOG=gap; $A -f 1; sleep 1; $A -f 2; sleep 1; date -s '+5 seconds'; $A -f 3")
            .ok();
        let conflicts = &report("gap")["conflicts"];
        assert_eq!(conflicts[0]["count"], 1, "{conflicts}");
        assert_has(conflicts[0]["example"].as_str().unwrap(), &["stepped by +"]);
    });
}

/// A week of chronyd whose server announces a leap second; the errors are against the server's
/// known time.
fn week(wrapper: &str) -> Value {
    shell(&format!("$TOOLS/soak {wrapper}"))
        .within(8 * 86_400)
        .run()
        .json()
}

#[test]
#[ignore = "takes twenty minutes"]
fn soak() {
    guest("--warp --timeout 5000", || {
        let without = week("");
        let with = week("$A run --log /tmp/work/logs/audit --");
        let logs = shell("ls -v logs/*").ok().out;
        let mut log: Vec<_> = logs.lines().flat_map(records).collect();
        log.sort_by_key(|record| record["seq"].as_u64());
        println!(
            "measured: without us {without}; with us {with}; {} records in {} files",
            log.len(),
            logs.lines().count()
        );
        assert!(log.iter().zip(1..).all(|(record, seq)| record["seq"] == seq
            && record["lost"] == 0
            && codes(record, "warning").is_empty()));
        assert!(
            log.iter()
                .all(|record| !codes(record, "note").contains(&"outside_change"))
        );
        assert!(
            logs.lines().count() >= 7
                && log
                    .iter()
                    .any(|record| codes(record, "note").contains(&"leap_armed"))
        );
        assert_eq!([&with["leaps"], &without["leaps"]], [1, 1]);
        assert_near(
            with["rms_us"].clone(),
            without["rms_us"].as_f64().unwrap(),
            2.0,
        );
    });
}
