//! `adjtimex trace` misses nothing, blames nobody falsely, and shows what matters.

use crate::trace::traced;
use crate::*;
use serde_json::json;

#[test]
fn every_step_is_named_in_a_crowd_of_readers() {
    let crowd = c_program("crowd", Link::Libc, "");
    guest("--cpus 2 --kernel newest", || {
        let log = traced(&crowd.display().to_string());
        let unknown = log
            .iter()
            .filter(|record| record["result"] == "unknown")
            .count();
        println!(
            "measured: {} of 30 steps are named, {unknown} without their result",
            log.len()
        );
        assert_eq!(log.len(), 30);
        assert!(log.iter().all(
            |record| record["program"] == "crowd" && record["request"]["step_ns"] == 1_000_000
        ));
    });
}

#[test]
fn the_culprit_is_named_and_not_the_messenger() {
    guest("--warp --ptp --kernel newest", || {
        let job = "python3 -c 'import os; os.system(\"date -s +1hour; true\")'; true";
        let record = traced(job).remove(0);
        let above = record["ancestors"].as_array().unwrap();
        assert_eq!(
            [
                &above[0]["program"],
                &above[1]["program"],
                &above[2]["program"]
            ],
            ["sh", "python3", "bash"]
        );
        assert_eq!((above.len(), &above[0]["pid"]), (4, &record["ppid"]));
        let trace = Trace::start("");
        shell(job).ok();
        assert_has(
            &trace.stop(),
            &[
                "(from sh[",
                "], run by python3[",
                " = ok (the clock is not marked",
            ],
        );

        let source = "/sys/devices/system/clocksource/clocksource0/current_clocksource";
        let log = traced(&format!(
            "adjtimex -S 0 -m 0; echo acpi_pm >{source}; adjtimex -f 1"
        ));
        let change = log
            .iter()
            .find(|record| record["reason"] == "clock_source")
            .unwrap();
        assert_eq!(
            [&change["program"], &change["after"]["status"]],
            [&json!("kernel"), &json!(64)]
        );

        let bounce = "for link in $(ls /sys/class/net | grep -v '^lo$'); do ip link set $link up; ip link set $link down; done";
        let log = traced(&format!(
            "phc_ctl /dev/ptp0 set 1000; {bounce}; phc_ctl /dev/ptp0 set 2000"
        ));
        assert_eq!(
            log[1]["request"],
            json!({ "time_ns": 2_000_000_000_000i64 })
        );

        shell(
            "mkdir full; mount -t tmpfs -o size=4k none full; head -c 4096 /dev/zero >full/filler",
        )
        .ok();
        let trace = Trace::start("--log full/log");
        shell("adjtimex -f 2").ok();
        assert_has(&trace.stop(), &["1 record could not be written"]);
    });
}

#[test]
fn stime_is_not_blamed_on_linux_5_10() {
    let narrow = c_program("calls32", Link::Libc, "-m32 -nostdlib -static -fno-pie");
    guest("--warp --kernel 5.10", || {
        let log = traced(&narrow.display().to_string());
        assert_eq!(log.len(), 4);
        assert!(
            log[0]["call"] == "stime" && log.iter().all(|record| record["program"] == "calls32"),
            "{log:?}"
        );
    });
}

#[test]
fn an_hour_beside_chronyd_fits_a_screen_or_two() {
    guest("--warp", || {
        let hour = "$A trace --duration 3610 & (sleep 1800; $A -q --rate 5) & $TOOLS/run-daemon chronyd 3600 >/dev/null 2>&1; wait";
        let on_a_terminal = "import pty, sys; pty.spawn(['bash', '-c', sys.argv[1]])";
        let screen = shell("TERM=xterm python3 -c \"$0\" \"$1\" </dev/null")
            .args([on_a_terminal, hour])
            .ok()
            .out;
        println!("measured: {} lines", screen.lines().count());
        assert!(screen.lines().count() <= 80, "{screen}");
        assert_has(
            &screen,
            &[
                "rate 5 ppm",
                "\x1b[1m",
                "routine writes by chronyd",
                "`--log stderr` shows them all",
            ],
        );
    });
}

#[test]
fn a_step_during_boot_is_named_and_a_failure_delays_nothing() {
    let unit =
        include_str!("../../packaging/adjtimex-trace.service").replace("@PREFIX@", "/usr/local");
    guest("--warp", || {
        std::fs::write("/etc/systemd/system/adjtimex-trace.service", unit).unwrap();
        shell(include_str!("../scripts/timesyncd-steps-at-boot.sh")).ok();
        boot("systemctl is-active adjtimex-trace systemd-timesyncd; systemctl stop adjtimex-trace");
        let log = records("/var/log/adjtimex/trace.jsonl");
        let step = log
            .iter()
            .find(|record| record["request"]["step_ns"].as_f64() > Some(8e13))
            .unwrap();
        assert_eq!(step["program"], "systemd-timesyncd");

        shell("echo confidentiality >/sys/kernel/security/lockdown").ok();
        let start = adjtimex::model::Moment::now().boottime;
        assert_eq!(
            boot("systemctl show -P Result adjtimex-trace"),
            "exit-code\n"
        );
        assert!(
            (adjtimex::model::Moment::now().boottime - start).as_secs_f64() < 25.0,
            "it waited for a timeout"
        );
    });
}

fn the_verifiers_reason_is_told(options: &str) {
    guest(options, || {
        // Lockdown takes a helper away. With its file hidden, only the verifier can tell.
        let hidden_lockdown =
            "echo confidentiality >/sys/kernel/security/lockdown; umount /sys/kernel/security";
        shell(hidden_lockdown).ok();
        let ran = adjtimex("trace --duration 1")
            .run()
            .fails("verifier refuses");
        assert_has(&ran.err, &["bpf_probe_read"]);
    });
}

#[test]
fn the_verifiers_reason_is_told_on_linux_6_1() {
    the_verifiers_reason_is_told("--warp");
}

#[test]
fn the_verifiers_reason_is_told_on_the_newest_linux() {
    the_verifiers_reason_is_told("--warp --kernel newest");
}
