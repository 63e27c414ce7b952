//! Where kernels differ, we say what the running one does.

use crate::*;

/// A dry run must do as the kernel does with a step that fails, and with a slew that is renewed
/// every second.
fn the_model_follows(kernel_series: &str, failed_step_resets: bool) {
    guest(&format!("--warp --kernel {kernel_series}"), || {
        let synchronize = "modes=STATUS|MAXERROR|ESTERROR status=0 maxerror=0 esterror=0";
        for settings in ["DRY_RUN=1", "DRY_RUN=0"] {
            let (replies, log) = ask(
                settings,
                &[
                    synchronize,
                    "modes=SETOFFSET sec=-9000000000 usec=0",
                    "modes=0",
                ],
            );
            assert_eq!(replies[2]["status"] != 0, failed_step_resets, "{settings}");
            assert_eq!(
                codes(&log[1], "warning").contains(&"failed_step_resets"),
                failed_step_resets
            );
        }
        let slews = "import ctypes as c, time
ahead = lambda: time.time_ns() - time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)
time.sleep(1.1 - time.time() % 1); start = ahead()
for _ in range(10): c.CDLL(None).adjtimex((c.c_long * 26)(0x8001, 500)); time.sleep(1)
print((ahead() - start) / 1000)";
        let [simulated, real] = ["--dry-run", ""].map(|flag| {
            let ran = adjtimex(&format!("run {flag} --log log -- python3 -c"))
                .arg(slews)
                .ok();
            ran.out.trim().parse::<f64>().unwrap()
        });
        println!("measured: ten slews gain {real:.0} us, and {simulated:.0} us in a dry run");
        assert_near(simulated, real, real / 10.0);
        assert!(!read("log").contains("slew_replaced"));
    });
}

#[test]
fn linux_6_12() {
    the_model_follows("6.12", true);
}

#[test]
fn linux_6_18() {
    the_model_follows("6.18", false);
}

#[test]
fn the_newest_linux() {
    the_model_follows("newest", false);
}

#[test]
fn nothing_false_is_said_on_linux_5_10() {
    guest("--warp --kernel 5.10", || {
        let calls = [
            "modes=STATUS|OFFSET status=PLL|FREQHOLD offset=-100000",
            "modes=0",
            "sh=sleep 2",
            "modes=MAXERROR|ESTERROR maxerror=20000000 esterror=-5",
            "sh=sleep 2",
            "modes=TIMECONST constant=-2",
        ];
        let (_, log) = ask("LOG_READS=1", &calls);
        assert_eq!(log[1]["after"]["offset_ns"], -100_000_000);
        for record in &log {
            assert!(codes(record, "warning").is_empty(), "{record}");
            assert!(
                codes(record, "note")
                    .iter()
                    .all(|code| ["model_mismatch", "sync_expires"].contains(code)),
                "{record}"
            );
        }
        kernel(&["modes=OFFSET|TIMECONST offset=-100000 constant=6"]);
        assert_has(&adjtimex("status").ok().out, &["with an offset of -"]);
    });
}

#[test]
fn ntpd_and_ntpd_rs_are_audited_on_the_newest_linux() {
    guest("--warp --debian sid --kernel newest", || {
        for daemon in ["ntpd", "ntpd-rs"] {
            reset_clock();
            shell(&format!(
                "rm -f log; $TOOLS/run-daemon {daemon} 400 {STRACE} $A run --log log --"
            ))
            .ok();
            let log = records("log");
            let replaced = log
                .iter()
                .filter(|record| codes(record, "note").contains(&"slew_replaced"))
                .count();
            println!(
                "measured: {daemon} has {} records, {replaced} with slew_replaced",
                log.len()
            );
            assert!(log.len() == writes_in_strace() && replaced * 10 < log.len());
        }
    });
}
