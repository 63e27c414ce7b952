//! `adjtimex trace`.

use crate::*;
use serde_json::{Value, json};

/// The records of what happens during `script`, which must succeed.
#[track_caller]
pub fn traced(script: &str) -> Vec<Value> {
    let _ = std::fs::remove_file("traced");
    let trace = Trace::start("--log traced");
    shell(script).ok();
    let said = trace.stop();
    assert!(!said.contains("warning"), "{said}");
    records("traced")
}

fn agrees_with_the_preload(kernel: &str) {
    guest(&format!("--warp --kernel {kernel}"), || {
        for (daemon, seconds) in [
            ("chronyd", 200),
            ("ntpd", 400),
            ("timesyncd", 200),
            ("ptp4l", 30),
        ] {
            reset_clock();
            shell("rm -f log traced").ok();
            let mut running = shell(&format!(
                "$TOOLS/run-daemon {daemon} {seconds} {STRACE} $A run --log log --"
            ));
            let running = std::thread::spawn(move || running.ok());
            shell("until [ -s log ]; do sleep 1; done").ok();
            let trace = Trace::start("--log traced");
            let since = adjtimex::model::Moment::now().boottime.as_nanos() as i64;
            running.join().unwrap();
            trace.stop();

            let logged = records("log");
            assert_eq!(logged.len(), writes_in_strace());
            let is_the_daemons = |record: &Value| {
                record["pid"] == logged[logged.len() - 1]["pid"]
                    && record["boottime_ns"].as_i64() > Some(since)
            };
            let [ours, theirs] = [records("traced"), logged.clone()]
                .map(|log| Vec::from_iter(log.into_iter().filter(is_the_daemons)));
            println!(
                "measured: {daemon}: {} writes traced, {} in the preload's log and strace",
                ours.len(),
                theirs.len()
            );
            assert!(ours.len() == theirs.len() && ours.len() >= 4);
            for (ours, theirs) in ours.iter().zip(&theirs) {
                for key in ["program", "uid", "clock", "request", "result", "after"] {
                    assert_eq!(ours[key], theirs[key], "{key} of\n{ours}\n{theirs}");
                }
                assert!(
                    !codes(ours, "note").contains(&"model_mismatch")
                        && codes(ours, "warning").is_empty(),
                    "{ours}"
                );
            }
            let report = adjtimex("report --json log traced").run().json();
            let writer = report["writers"]
                .as_array()
                .unwrap()
                .iter()
                .find(|it| it["pid"] == ours[0]["pid"])
                .unwrap();
            let own = logged
                .iter()
                .filter(|record| record["pid"] == ours[0]["pid"])
                .count();
            assert_eq!(
                (&writer["writes"], &report["conflicts"]),
                (&own.into(), &json!([])),
                "{report}"
            );
        }
    });
}

#[test]
fn running_daemons_are_traced_as_the_preload_logs_them_on_linux_6_1() {
    agrees_with_the_preload("6.1");
}

#[test]
fn running_daemons_are_traced_as_the_preload_logs_them_on_linux_6_12() {
    agrees_with_the_preload("6.12");
}

fn names_every_kind_of_writer(kernel: &str) {
    let go = go_program();
    let narrow = c_program("calls32", Link::Libc, "-m32 -nostdlib -static -fno-pie");
    guest(&format!("--warp --ptp --kernel {kernel}"), || {
        let go = go.display().to_string();
        let more = [
            (go.as_str(), "step-in-go"),
            ("$TOOLS/ask-qemu-ga -50", "qemu-ga"),
            ("unshare -pfm --mount-proc date -s '-20 seconds'", "date"),
        ];
        for (script, program) in WAYS_AROUND.into_iter().chain(more) {
            let before = clock_ahead();
            let log = traced(script);
            assert_eq!(
                [&log[0]["program"], &log[0]["clock"]],
                [program, "CLOCK_REALTIME"],
                "{log:?}"
            );
            assert_near(
                log[0]["request"]["step_ns"].clone(),
                (clock_ahead() - before) * 1e9,
                1e6,
            );
        }

        let log = traced(&narrow.display().to_string());
        let calls = Vec::from_iter(log.iter().map(|record| record["call"].as_str().unwrap()));
        assert_eq!(
            calls,
            ["stime", "settimeofday", "clock_settime", "adjtimex"]
        );
        assert_eq!(
            (&log[0]["program"], &log[3]["request"]),
            (&json!("calls32"), &json!({ "modes": 2, "freq_ppm": 1 }))
        );
        assert_near(log[2]["request"]["step_ns"].clone(), 100e9, 1e6);

        let set = traced("hwclock --systohc --utc --noadjfile").pop().unwrap();
        assert_eq!(
            [&set["program"], &set["clock"], &set["call"]],
            ["hwclock", "/dev/rtc0", "RTC_SET_TIME"]
        );
        assert_near(
            set["request"]["time_ns"].clone(),
            jiff::Timestamp::now().as_nanosecond() as f64,
            5e9,
        );

        shell("phc_ctl /dev/ptp0 set 1000").ok();
        let log = traced("phc_ctl /dev/ptp0 set 2000 freq 5000 adj 0.25 set 3000");
        assert!(
            log.iter()
                .all(|record| record["program"] == "phc_ctl" && record["clock"] == "/dev/ptp0"),
            "{log:?}"
        );
        assert_eq!(
            [&log[1]["after"]["rate_ppm"], &log[2]["request"]["step_ns"]],
            [5, 250_000_000]
        );
        assert_near(log[3]["request"]["step_ns"].clone(), 999.75e9, 2e6);

        let log =
            traced("setpriv --reuid 65534 sh -c 'adjtimex -f 5; date -s +1hour; adjtimex -p'");
        let told = |record: &Value| {
            (
                record["uid"].as_i64().unwrap(),
                codes(record, "error").concat(),
            )
        };
        assert_eq!(told(&log[0]), (65534, "needs_cap_sys_time".to_owned()));
        assert_eq!(
            (told(&log[1]), &log[1]["result"]),
            (told(&log[0]), &json!("EPERM"))
        );
    });
}

#[test]
fn every_kind_of_writer_is_named_on_linux_6_1() {
    names_every_kind_of_writer("6.1");
}

#[test]
fn every_kind_of_writer_is_named_on_linux_6_12() {
    names_every_kind_of_writer("6.12");
}

/// A script whose service is gone, like itself, before the trace can look.
const NIGHTLY: &str = include_str!("../scripts/nightly-job.sh");

#[test]
fn a_process_that_is_gone_is_named_with_parent_and_service() {
    guest("--warp", || {
        std::fs::write("job", NIGHTLY).unwrap();
        let record = traced("bash job").remove(0);
        let who = json!({
            "parent": "nightly",
            "exe": "/usr/bin/date",
            "cgroup": "/system.slice/cron.service",
            "call": "clock_settime",
        });
        who.as_object()
            .unwrap()
            .iter()
            .for_each(|(key, value)| assert_eq!(&record[key], value));
        assert_eq!(record["ppid"].to_string(), read("pid").trim());
        assert_has(
            &adjtimex("report traced").ok().out,
            &["date[", "from nightly, cron.service"],
        );

        let trace = Trace::start("--steps --ignore busybox");
        shell("adjtimex -f 1; busybox date -s 12:00; bash job").ok();
        let said = trace.stop();
        println!("measured: {}", said.replace('\n', "\nmeasured: "));
        assert_has(
            &said,
            &[
                "] (from nightly[",
                "], cron.service) clock_settime(CLOCK_REALTIME): step -20",
                "3 writes seen, 0 lost",
            ],
        );
        assert_eq!(said.matches("(CLOCK_REALTIME)").count(), 1, "{said}");
    });
}

fn tells_the_kernels_own_changes(kernel: &str) {
    // Only a new rtc0 sets the clock, and alarm timers would hold on to the old one.
    guest(
        &format!("--warp --kernel {kernel} --boot initcall_blacklist=alarmtimer_init"),
        || {
            let own = |script: &str, reason: &str| {
                let log = traced(script);
                let record = log
                    .iter()
                    .find(|record| record["reason"] == reason)
                    .unwrap_or_else(|| panic!("{log:?}"))
                    .clone();
                assert!(
                    record["program"] == "kernel"
                        && codes(&record, "note").contains(&"kernel_change"),
                    "{record}"
                );
                assert!(
                    log.iter()
                        .all(|record| !codes(record, "note").contains(&"model_mismatch")),
                    "{log:?}"
                );
                record
            };
            shell("date -s '2027-06-30 23:59:40'").ok();
            let leap = own("adjtimex -S 16 -m 0; sleep 30", "leap_second");
            assert_eq!(
                [
                    &leap["request"]["step_ns"],
                    &leap["before"]["tai_s"],
                    &leap["after"]["tai_s"]
                ],
                [-1_000_000_000, 0, 1]
            );
            assert_eq!(
                own("adjtimex -S 0 -m 0; sleep 700", "rtc_sync")["clock"],
                "/dev/rtc0"
            );
            let rebind = "cd /sys/bus/pnp/drivers/rtc_cmos; device=$(echo 0*); echo $device >unbind; echo $device >bind";
            assert!(own(rebind, "driver")["request"]["step_ns"].is_number());
            let slept = own(
                "echo core >/sys/power/pm_test; echo mem >/sys/power/state",
                "resume",
            );
            assert_near(slept["request"]["step_ns"].clone(), 5e9, 2e9);
        },
    );
}

#[test]
fn the_kernels_own_changes_have_their_reasons_on_linux_6_1() {
    tells_the_kernels_own_changes("6.1");
}

#[test]
fn the_kernels_own_changes_have_their_reasons_on_linux_6_12() {
    tells_the_kernels_own_changes("6.12");
}

fn accounts_for_a_flood(kernel: &str) {
    let flood = c_program("flood", Link::Libc, "");
    guest(&format!("--cpus 2 --kernel {kernel}"), || {
        for (arguments, writes, may_lose) in
            [("1 5000 1000", 5000, false), ("2 50000 0", 100_000, true)]
        {
            let trace = Trace::start("--log flood");
            command(&flood).args(arguments.split(' ')).ok();
            let status = read(format!("/proc/{}/status", trace.pid()));
            let peak_kb: u64 = status
                .split_once("VmHWM:")
                .unwrap()
                .1
                .split_whitespace()
                .next()
                .unwrap()
                .parse()
                .unwrap();
            trace.stop();
            let report = adjtimex("report --json flood").run().json();
            let [kept, lost] = ["records", "lost"].map(|key| report[key].as_u64().unwrap());
            println!(
                "measured: flood {arguments}: {kept} recorded, {lost} lost, {peak_kb} KB at most"
            );
            assert!(kept + lost == writes && (may_lose || lost == 0) && peak_kb < 20_000);
            std::fs::remove_file("flood").unwrap();
        }
    });
}

#[test]
fn a_flood_is_recorded_or_counted_on_linux_6_1() {
    accounts_for_a_flood("6.1");
}

#[test]
fn a_flood_is_recorded_or_counted_on_linux_6_12() {
    accounts_for_a_flood("6.12");
}

#[test]
fn it_sleeps_when_idle_and_leaves_nothing_behind() {
    guest("--warp", || {
        let probes = || {
            read("/sys/kernel/debug/kprobes/list").lines().count()
                + read("/proc/kallsyms").matches("bpf_prog_").count()
        };
        shell("mount -t debugfs none /sys/kernel/debug").ok();
        let before = probes();
        let trace = Trace::start("");
        let work = || {
            shell(&format!("sleep 100; cat /proc/{}/schedstat", trace.pid()))
                .ok()
                .out
        };
        assert!(work() == work() && probes() > before + 10);
        shell(&format!("kill -9 {}; sleep 10", trace.pid())).ok();
        assert_eq!(probes(), before);
        let beside = Trace::start("");
        assert_has(
            &adjtimex("trace --duration 2s").ok().err,
            &["0 writes seen"],
        );
        assert_has(&beside.stop(), &["0 writes seen"]);
    });
}

#[test]
fn it_does_without_btf_and_says_why_when_it_cannot_run() {
    guest("--warp", || {
        shell("mount -t tmpfs none /sys/kernel/btf").ok();
        let log = traced(&format!(
            "{} 'modes=FREQUENCY freq=5' 'sh=sleep 5'; date -s +1hour",
            ask_program().display()
        ));
        assert_eq!(
            [
                &log[0]["program"],
                &log[0]["parent"],
                &log[0]["cgroup"],
                &log[1]["program"]
            ],
            ["ask", "bash", "/", "date"]
        );

        shell("setpriv --reuid 65534 $A trace")
            .run()
            .fails("Run it as root");
        shell("unshare -Ur $A trace").run().fails("In a container");
        shell("unshare -m sh -c 'mount -t tmpfs none /sys/bus/event_source; $A trace'")
            .run()
            .fails("no kprobes");
        shell("echo integrity >/sys/kernel/security/lockdown; $A trace --duration 1").ok();
        let ran = shell("echo confidentiality >/sys/kernel/security/lockdown; $A trace")
            .run()
            .fails("lockdown");
        assert_has(&ran.err, &["status --follow", "auditd"]);
    });
}

#[test]
fn the_manuals_audit_rule_names_a_writer() {
    guest("", || {
        let manual = read(source("docs/guide/tracing.md"));
        let rules = Vec::from_iter(
            manual
                .lines()
                .map(str::trim)
                .filter(|line| line.starts_with("-a always")),
        );
        std::fs::write("rules", rules.join("\n") + "\n").unwrap();
        let script = "mkdir -p /var/log/audit; echo adm:x:4: >>/etc/group; auditd; auditctl -R rules; \
                      adjtimex -f 5; date -s +1hour; until grep -q '\"date\"' /var/log/audit/audit.log; do sleep 1; done; cat /var/log/audit/audit.log";
        assert_has(
            &shell("timeout 60 sh -c \"$0\"").arg(script).ok().out,
            &["comm=\"adjtimex\"", "TIME_ADJNTPVAL", "key=\"clock\""],
        );
    });
}
