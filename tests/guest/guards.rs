//! What keeps a guard from failing open, and the log from harming a real daemon.

use crate::*;

fn under(flags: &str, script: &str) -> Ran {
    adjtimex(&format!("run {flags} -- sh -c")).arg(script).run()
}

#[test]
fn enforce_refuses_every_way_around_the_guards() {
    let raw_calls = c_program("raw_calls", Link::Libc, "-static");
    guest("--warp", || {
        let start = clock_ahead();
        let without_the_guard =
            format!("env -u ADJTIMEX_MAX_STEP {} --step 1h", program().display());
        let after_our_call = "python3 -c 'import ctypes as c; t = (c.c_long * 26)(); c.CDLL(None).adjtimex(t); \
                              t[:] = [0x100] + [0] * 8 + [3600] + [0] * 16; c.CDLL(\"libc.so.6\").adjtimex(t)'";
        let others = [
            "date -s +1hour",
            "ADJTIMEX_MAX_STEP=2h date -s +1hour",
            &without_the_guard,
            after_our_call,
        ];
        for script in WAYS_AROUND.map(|(script, _)| script).iter().chain(&others) {
            for flags in ["--enforce --max-step 1s", "--max-step 1s"] {
                let ran = under(flags, script);
                assert!(
                    (clock_ahead() - start).abs() < 0.001,
                    "{flags} {script}: {ran:?}"
                );
            }
        }
        assert_eq!(
            adjtimex("run --enforce --max-step 1s --max-rate 0")
                .arg(&raw_calls)
                .ok()
                .out,
            "0\n"
        );

        under(
            "--enforce --max-step 1s",
            &format!("{} --step 500ms", program().display()),
        )
        .ok();
        assert_near(clock_ahead(), start + 0.5, 0.001);
        for (script, _) in WAYS_AROUND {
            let before = clock_ahead();
            under("", script).ok();
            assert!(
                clock_ahead() > before + 3000.0,
                "with only a log, as ever: {script}"
            );
        }
    });
}

#[test]
fn a_command_that_drops_root_is_still_guarded_and_logged() {
    guest(
        concat!("--warp --copy ", env!("CARGO_BIN_EXE_adjtimex")),
        || {
            let start = clock_ahead();
            let as_nobody = "setpriv --reuid 65534 --inh-caps +sys_time --ambient-caps +sys_time date -s +1hour";
            // The lone program takes the library that it carries.
            shell("mkdir /root/lone /root/whole; cp $0 /root/lone; cp $A $LIB.1 /root/whole")
                .arg(env!("CARGO_BIN_EXE_adjtimex"))
                .ok();
            for directory in ["lone", "whole"] {
                let script = format!(
                    "umask 077; /root/{directory}/adjtimex run --max-step 1s --log /root/{directory}/log -- {as_nobody}"
                );
                assert_eq!(shell(&script).run().code, Some(1));
                let log = records(format!("/root/{directory}/log"));
                assert_eq!(
                    (&log[0]["uid"], codes(&log[0], "error")),
                    (&65534.into(), vec!["step_refused"])
                );
            }
            assert_near(clock_ahead(), start, 0.001);
        },
    );
}

#[test]
fn run_says_when_apparmor_keeps_the_library_out() {
    guest("", || {
        enforce_apparmor();
        let ran = adjtimex("run --log /var/log/audit.jsonl -- chronyd --version").ok();
        assert_has(
            &ran.err,
            &[
                "AppArmor confines /usr/sbin/chronyd",
                "/etc/apparmor.d/local",
                "cannot be preloaded",
            ],
        );

        // The two lines that the manual gives.
        let lines = "/usr/local/lib/libadjtimex.so.1 mr,\n/var/log/clock-audit.jsonl w,\n";
        lines
            .lines()
            .for_each(|line| assert_has(&read(source("docs/guide/auditing.md")), &[line]));
        std::fs::write("/etc/apparmor.d/local/usr.sbin.chronyd", lines).unwrap();
        shell("apparmor_parser -r /etc/apparmor.d/usr.sbin.chronyd; install -Dt /usr/local/lib $LIB.1; install -Dt /usr/local/bin $A").ok();
        shell("/usr/local/bin/adjtimex run --log /var/log/clock-audit.jsonl -- chronyd -q -t 1 'port 0'")
            .run();
        assert_eq!(
            records("/var/log/clock-audit.jsonl")[0]["program"],
            "chronyd"
        );
    });
}

#[test]
fn chronyd_steers_on_beside_a_terminal_that_nobody_reads() {
    guest("--warp", || {
        let terminal = "import os, pty, sys; ours, theirs = pty.openpty(); os.set_inheritable(ours, True); \
                        os.dup2(theirs, 2); os.execv(sys.argv[1], sys.argv[1:] + ['-n'])";
        shell("$TOOLS/run-daemon chronyd 900 python3 -c \"$0\" $A run --")
            .arg(terminal)
            .ok();
        assert_near(kernel_rate(), 30.0, 0.5);
    });
}

#[test]
fn a_lack_of_privilege_is_explained_for_whoever_asks() {
    guest("", || {
        for (wrapper, words) in [
            ("unshare -Ur", "even root can never set the clock"),
            (
                "setpriv --bounding-set -sys_time",
                "This process is root, but",
            ),
            ("setpriv --reuid 65534", "Run it as root"),
        ] {
            shell(&format!("{wrapper} $A -f 0")).run().fails(words);
        }
    });
}
