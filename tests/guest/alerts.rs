//! From a step on a running system to an alert.

use crate::*;

/// The shell block of the guide that follows `heading`.
fn recipe(heading: &str) -> String {
    let guide = read(source("docs/guide/alerts.md"));
    let (_, section) = guide.split_once(heading).unwrap();
    code_blocks(section, "sh")[0].replace("adjtimex ", "$A ")
}

fn a_step_is_never_missed(options: &str) {
    guest(options, || {
        let log = "/var/log/adjtimex/trace.jsonl";
        shell("mkdir -p /var/log/adjtimex; echo 'import time; time.clock_settime(0, time.time() + 259200)' >fix_time.py").ok();
        let check = || shell(&recipe("## A jump")).run();
        assert_eq!(check().code, Some(3));
        let trace = Trace::start(&format!("--steps --log {log}"));
        assert_has(&check().ok().out, &["still watching"]);
        trace.stop();
        shell("date -s '+100 seconds'").ok();
        let trace = Trace::start(&format!("--steps --log {log}"));
        let ran = check();
        assert!(
            ran.code == Some(1) && ran.out.contains("unknown author"),
            "{ran:?}"
        );
        shell("echo 1000 >/proc/self/loginuid; env -i /usr/bin/python3 fix_time.py").ok();
        trace.stop();

        let found = adjtimex(&format!("report --json {log}")).run().json();
        assert_near(found["unexplained_steps"][0]["step_ns"].clone(), 100e9, 1e9);
        assert_eq!(
            [&found["unexplained_steps"], &found["watched"]].map(|it| it.as_array().unwrap().len()),
            [1, 2]
        );
        let said = adjtimex(&format!("report --since yesterday {log}"))
            .ok()
            .out;
        assert_has(
            &said,
            &[
                "+3 days",
                "login uid 1000, command: /usr/bin/python3 fix_time.py\n",
            ],
        );
    });
}

#[test]
fn a_step_is_never_missed_on_linux_6_1() {
    a_step_is_never_missed("--warp");
}

#[test]
fn a_step_is_never_missed_on_the_newest_linux() {
    a_step_is_never_missed("--warp --kernel newest");
}

#[test]
fn a_trace_outlives_a_hangup_under_nohup_and_logs_its_loss() {
    let flood = c_program("timing", Link::Libc, "");
    guest("--warp", || {
        let script = "nohup $A trace --steps --json >log 2>said & until grep -q watching said; do sleep 1; done
            kill -HUP $!; sleep 1; kill -STOP $!; $0 write 400; date -s +1hour; kill -CONT $!; sleep 30; kill $!; wait $!";
        shell(script).arg(flood).ok();
        let calls = Vec::from_iter(
            all_records("log")
                .into_iter()
                .map(|record| record["call"].clone()),
        );
        assert_eq!(calls, ["trace_start", "trace_loss", "trace_end"]);
        let found = adjtimex("report --json log").run().json();
        assert!(
            found["lost"].as_u64() > Some(1000) && found["unexplained_steps"][0].is_object(),
            "{found}"
        );
    });
}

#[test]
fn a_dead_daemon_and_a_runaway_rate_raise_an_alert() {
    guest("--warp", || {
        shell("$TOOLS/run-daemon chronyd 300 env").ok();
        shell(&recipe("## A dead daemon")).ok();
        shell(&recipe("## A runaway rate")).ok();
        let ran = shell(&format!("sleep 300; {}", recipe("## A dead daemon"))).run();
        assert!(
            ran.code == Some(1) && ran.out.contains("no time daemon is visible"),
            "{ran:?}"
        );
        kernel(&["modes=TICK tick=10833"]);
        let ran = shell(&recipe("## A runaway rate")).run();
        assert!(
            ran.code == Some(1) && ran.out.contains("WARNING: the clock runs 8.3% fast"),
            "{ran:?}"
        );
    });
}

#[test]
fn a_day_of_each_daemon_has_no_unexplained_step() {
    guest("--warp --timeout 5000", || {
        for daemon in ["chronyd", "ntpd", "timesyncd", "ptp4l"] {
            reset_clock();
            shell("rm -f log traced").ok();
            // In an hour ptp4l writes five times as often as chronyd does in a day.
            let seconds = if daemon == "ptp4l" { 3600 } else { 86_400 };
            let trace = Trace::start("--log traced");
            shell(&format!(
                "$TOOLS/run-daemon {daemon} {seconds} $A run --log log --"
            ))
            .ok();
            trace.stop();
            for logs in ["log", "traced", "log traced"] {
                let found = adjtimex(&format!("report --json {logs}")).run().json();
                println!(
                    "measured: {daemon}, {logs}: {} records, {} steps",
                    found["records"],
                    found["steps"].as_array().unwrap().len()
                );
                assert_eq!(
                    found["unexplained_steps"],
                    serde_json::json!([]),
                    "{daemon}, {logs}"
                );
            }
        }
    });
}

#[test]
fn after_a_refused_step_chronyd_slews_and_timesyncd_stays_off() {
    guest("--warp", || {
        let refusals = |daemon: &str| {
            let script = format!(
                "rm -f log; $TOOLS/run-daemon {daemon} 300 $A run --max-step 1s --log log --"
            );
            shell(&script).env("OFFSET", "100").ok();
            assert_eq!(adjtimex("report --check log").run().code, Some(1));
            let log = records("log");
            let rates = log.iter().filter_map(|it| it["after"]["rate_ppm"].as_f64());
            let refused = log.iter().filter(|it| it["refused"] == true).count();
            (refused, log.len(), rates.fold(0.0, f64::max))
        };
        let (refused, writes, _) = refusals("timesyncd");
        assert!(refused > 5 && refused == writes, "{refused} of {writes}");
        let (refused, _, fastest) = refusals("chronyd");
        assert_eq!(refused, 3);
        assert_near(fastest, 83_333.0, 100.0);
    });
}
