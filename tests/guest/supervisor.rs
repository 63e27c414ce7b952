//! Programs that go around libc, on a real clock.

use crate::*;

/// Each steps the clock by about so many seconds, and has this name in the log. `$GO` is the Go
/// program.
const RAW_STEPS: [(&str, f64, &str); 4] = [
    ("./date -s '+1 hour'", 3600.0, "date"),
    ("$GO", 7.0, "step-in-go"),
    (
        "env -i /usr/bin/busybox date -s @$(($(date +%s) + 60))",
        60.0,
        "busybox",
    ),
    (
        "TZ=EST5 hwclock --systz --localtime --noadjfile",
        18_000.0,
        "hwclock",
    ),
];

const AS_NOBODY: &str = "setpriv --reuid 65534 --regid 65534 --clear-groups";

fn holds_for_real_programs(kernel: &str) {
    let go = go_program();
    guest(&format!("--warp --debian sid --kernel {kernel}"), || {
        shell("ln -s /usr/bin/coreutils date; chmod 777 .; echo 1 >/proc/sys/kernel/yama/ptrace_scope").ok();
        // It gives the run, how far the real clock has moved, and the last record.
        let run = |launcher: &str, script: &str| {
            let start = clock_ahead();
            let mut shell = shell(&format!(
                "rm -f log; {launcher} --log log -- bash -c \"$0; exit\""
            ));
            let ran = shell.arg(script).env("GO", &go).run();
            (ran, clock_ahead() - start, records("log").pop().unwrap())
        };
        for (script, seconds, name) in RAW_STEPS {
            for launcher in ["$A run --dry-run", &format!("{AS_NOBODY} $A run --dry-run")] {
                // hwclock itself insists on root.
                if name == "hwclock" && launcher.starts_with(AS_NOBODY) {
                    continue;
                }
                let (ran, moved, record) = run(launcher, script);
                assert!(
                    ran.code == Some(0) && moved.abs() < 0.001,
                    "{script}: {ran:?}"
                );
                assert_eq!(
                    [&record["program"], &record["result"]],
                    [name, "TIME_ERROR"]
                );
            }
            let (ran, moved, record) = run("$A run --max-step 1s", script);
            assert!(
                ran.code != Some(0) && moved.abs() < 0.001,
                "{script}: {ran:?}"
            );
            assert_eq!(codes(&record, "error"), ["step_refused"]);

            let (ran, moved, record) = run("$A run --enforce --max-step 6h", script);
            assert_eq!(
                (ran.code, &record["result"]),
                (Some(0), &"unknown".into()),
                "{script}: {ran:?}"
            );
            assert_near(moved, seconds, 1.5);
        }
        let (ran, moved, _) = run("$A run --enforce", &format!("{AS_NOBODY} $GO"));
        assert!(
            ran.code == Some(1) && moved.abs() < 0.001,
            "it gains no privilege: {ran:?}"
        );

        let another_user =
            format!("./date -s 2038-01-19; exec 200>lock; {AS_NOBODY} ./date +year=%Y");
        assert_has(
            &run("$A run --dry-run", &another_user).0.out,
            &["year=2038"],
        );
        shell("$A run --max-step 1s -- hwclock --systohc --utc --noadjfile").ok();
        let said = shell(&format!("{AS_NOBODY} $A run --max-step 1s -- true"))
            .ok()
            .err;
        assert!(
            said.contains("the guards do not reach") && said.lines().count() == 1,
            "{said}"
        );
    });
}

#[test]
fn guards_and_dry_runs_hold_on_linux_6_1() {
    holds_for_real_programs("6.1");
}

#[test]
fn guards_and_dry_runs_hold_on_the_newest_linux() {
    holds_for_real_programs("newest");
}

fn answers_every_kind_of_call(kernel: &str) {
    let program = c_program("supervised", Link::Libc, "");
    guest(&format!("--warp --kernel {kernel}"), || {
        shell("chmod 777 .; echo 1 >/proc/sys/kernel/yama/ptrace_scope").ok();
        for case in [
            "each_call",
            "calls_of_32_bits",
            "in_a_forked_child",
            "signals",
        ] {
            shell(&format!(
                "rm -f log; {AS_NOBODY} $A run --dry-run --log log $0 {case}"
            ))
            .arg(&program)
            .ok();
        }
        assert_eq!(records("log").len(), 500);

        shell("rm log; echo 2 >/proc/sys/kernel/yama/ptrace_scope").ok();
        let script = format!("{AS_NOBODY} $A run --dry-run --log log $0 each_call");
        shell(&script).arg(&program).run();
        assert_has(&read("log"), &["caller_out_of_reach"]);
    });
}

#[test]
fn without_root_under_yama_on_linux_6_1() {
    answers_every_kind_of_call("6.1");
}

#[test]
fn without_root_under_yama_on_linux_5_10() {
    answers_every_kind_of_call("5.10");
}

#[test]
fn raw_requests_get_the_kernels_replies() {
    let program = c_program("differential", Link::Shared, "");
    guest("--warp", || {
        command(&program).arg("record").ok();
        println!(
            "measured: {}",
            adjtimex("run --dry-run --log= --")
                .arg(&program)
                .arg("compare")
                .ok()
                .out
                .trim()
        );
    });
}

#[test]
fn daemons_live_under_a_guard_and_in_a_dry_run() {
    guest("--warp --debian sid --kernel newest", || {
        for (daemon, seconds) in [
            ("chronyd", 100),
            ("ntpd", 400),
            ("timesyncd", 100),
            ("ptp4l", 30),
            ("ntpd-rs", 200),
        ] {
            for flags in ["--dry-run", "--max-step 1s"] {
                reset_clock();
                shell(&format!(
                    "rm -f log; $TOOLS/run-daemon {daemon} {seconds} $A run --log log {flags} --"
                ))
                .ok();
                let log = records("log");
                assert!(
                    log.len() >= 3 && log.iter().all(|record| codes(record, "error").is_empty()),
                    "{daemon}: {log:?}"
                );
            }
        }
        assert_eq!(
            shell("sleep 1; pgrep -r R,S,D adjtimex-superv").run().out,
            "",
            "nothing stays behind"
        );
    });
}

#[test]
fn chronyd_steers_on_after_the_supervisor_is_killed() {
    guest("--warp", || {
        let killer = "until pgrep chronyd; do sleep 0.1; done; pkill -9 adjtimex-superv";
        shell(&format!(
            "({killer}) & $TOOLS/run-daemon chronyd 300 $A run --log log --max-step 1s --; wait $!"
        ))
        .ok();
        assert_near(kernel_rate(), 30.0, 0.5);
    });
}

#[test]
fn run_names_the_option_that_chronyd_needs_without_the_capability() {
    guest("--warp", || {
        let chronyd =
            "setpriv --bounding-set -sys_time $A run --dry-run --log= -- chronyd -d -t 3 'port 0'";
        shell(chronyd).run().fails("give it `-u root`");
        // Its exit status says only that it never had a source.
        assert_has(
            &shell(&format!("{chronyd} -u root")).run().err,
            &["Timeout reached"],
        );
    });
}

#[test]
fn the_command_is_its_units_main_process_and_says_when_it_is_ready() {
    guest("--warp", || {
        let notify = "import os, socket, time; s = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM); \
                      s.sendto(b'READY=1', os.environ['NOTIFY_SOCKET']); time.sleep(1000)";
        std::fs::write("/root/daemon.py", notify).unwrap();
        let unit = format!(
            "[Service]\nType=notify\nExecStart={} run --max-step 1s -- python3 /root/daemon.py\n",
            program().display()
        );
        std::fs::write("/etc/systemd/system/guarded.service", unit).unwrap();
        let said = boot(
            "systemctl start guarded; cat /proc/$(systemctl show -P MainPID guarded)/comm; pgrep -c adjtimex-superv
            systemctl stop guarded; systemctl show -P Result guarded; pgrep -c adjtimex-superv || true",
        );
        assert_eq!(said, "python3\n1\nsuccess\n0\n");
    });
}
