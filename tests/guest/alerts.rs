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
        let check = || shell("$A report --check --since -1h /var/log/adjtimex").run();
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

const RECIPES: [&str; 3] = ["## A jump", "## A dead daemon", "## A runaway rate"];
const LOG: &str = "/var/log/adjtimex/trace.jsonl";

fn start_the_trace() -> Trace {
    shell("mkdir -p /var/log/adjtimex").ok();
    Trace::start(&format!("--log {LOG}"))
}

#[track_caller]
fn assert_recipe(heading: &str, code: i32, words: &str) {
    let ran = shell(&recipe(heading)).run();
    assert!(ran.code == Some(code) && ran.out.contains(words), "{ran:?}");
}

fn wait(seconds: u64) {
    std::thread::sleep(std::time::Duration::from_secs(seconds));
}

/// The daemon finds the clock 5 s off, and is restarted at noon.
fn a_healthy_day_raises_no_alarm(daemon: &str, options: &str) {
    const CHECKS: u64 = 71;
    guest(&format!("--warp --timeout 3000 {options}"), || {
        let trace = start_the_trace();
        let mut day = shell(&format!(
            "$TOOLS/run-daemon {daemon} 86400 env >/dev/null 2>&1"
        ))
        .envs([("POLLS", "default"), ("RESTART", "1"), ("OFFSET", "5")])
        .spawn()
        .unwrap();
        shell("$A status --wait 1h -w 1s").within(4000).ok();
        for check in 0..CHECKS {
            RECIPES
                .iter()
                .for_each(|heading| assert_recipe(heading, 0, "CLOCK OK"));
            if check == 20 {
                shell(&format!("mv {LOG} {LOG}.1")).ok();
            }
            // One check comes five minutes after the restart.
            wait(if check == 0 { 300 } else { 1200 });
        }
        assert!(day.wait().unwrap().success());
        trace.stop();
        let notes = shell(&format!("cat {LOG}* | grep '\"call\":\"trace_' | wc -c")).ok();
        let bytes: u64 = notes.out.trim().parse().unwrap();
        println!("measured: {CHECKS} quiet checks of each recipe; {bytes} bytes of notes");
        assert!((50_000..200_000).contains(&bytes));
    });
}

#[test]
fn a_healthy_day_of_chronyd_raises_no_alarm() {
    a_healthy_day_raises_no_alarm("chronyd", "");
}

#[test]
fn a_healthy_day_of_ntpd_raises_no_alarm() {
    a_healthy_day_raises_no_alarm("ntpd", "");
}

#[test]
fn a_healthy_day_of_ntpd_rs_raises_no_alarm() {
    a_healthy_day_raises_no_alarm("ntpd-rs", "--debian sid --kernel newest");
}

#[test]
fn a_healthy_day_of_timesyncd_raises_no_alarm() {
    a_healthy_day_raises_no_alarm("timesyncd", "");
}

#[test]
fn a_trace_that_is_killed_hangs_or_has_no_disk_is_missed_within_ten_minutes() {
    guest("--warp", || {
        shell("mkdir -p /var/log/adjtimex; mount -t tmpfs -o size=16k none /var/log/adjtimex").ok();
        let fill = format!("truncate -s %4096 {LOG}; ! cat /dev/zero >/var/log/adjtimex/filler");
        for fault in ["kill -KILL $0", "kill -STOP $0", &fill] {
            let trace = start_the_trace();
            let pid = trace.pid().to_string();
            wait(700);
            assert_recipe("## A jump", 0, "still watching");
            shell(fault).arg(&pid).ok();
            wait(600);
            assert_recipe("## A jump", 3, "has been silent since");
            shell("kill -KILL $0; rm /var/log/adjtimex/*")
                .arg(&pid)
                .run();
        }
    });
}

#[test]
fn a_step_and_a_slew_raise_the_alert_and_a_mistyped_date_passes() {
    guest("--warp", || {
        let trace = start_the_trace();
        shell("date -s '+1 second'").ok();
        assert_recipe("## A jump", 1, "by date");
        shell("date -s '+1 year'; sleep 60; date -s '-1 year'").ok();
        assert_recipe("## A jump", 2, "by date");
        wait(3700);
        assert_recipe("## A jump", 0, "no step");

        let slewing = "sed 's/makestep 1 3/makestep 1000 3/' $TOOLS/run-daemon >run-daemon; cp $TOOLS/ntp-reference .
            OFFSET=120 bash ./run-daemon chronyd 1800 env";
        shell(slewing).ok();
        assert_recipe("## A jump", 2, "a slew of +1");
        let found = adjtimex(&format!("report --json --since -1h {LOG}"))
            .run()
            .json();
        println!("measured: of 120 s, {} ns were found", found["moved_ns"]);
        assert_near(found["moved_ns"].clone(), 120e9, 0.5e9);
        trace.stop();
    });
}

#[test]
fn an_ntpd_that_no_server_answers_is_not_synchronized() {
    guest("--warp", || {
        shell("echo 'server 127.0.0.9 iburst' >ntp.conf; date -s 2020-01-01; ntpd -g -c $PWD/ntp.conf; sleep 5").ok();
        assert_eq!(kernel(&["modes=0"])["esterror"], 16);
        shell("$A status --wait 20s")
            .run()
            .fails("not synchronized");
        assert_recipe(
            "## A dead daemon",
            2,
            "ntpd has marked the clock at its start",
        );
    });
}

#[test]
fn a_dead_daemon_and_a_runaway_rate_raise_an_alert() {
    guest("--warp", || {
        let mut run = shell("$TOOLS/run-daemon chronyd 11000 env")
            .spawn()
            .unwrap();
        wait(300);
        assert_recipe("## A dead daemon", 0, "OK");
        shell("pkill -STOP -x chronyd").ok();
        wait(3 * 3600 - 600);
        assert_recipe("## A dead daemon", 1, "more than 5 s");
        shell("pkill -CONT -x chronyd").ok();
        assert!(run.wait().unwrap().success());
        assert_recipe("## A dead daemon", 2, "no time daemon is visible");
        assert_recipe("## A runaway rate", 0, "OK");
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
