//! Real leap seconds, which must not look like another writer.

use crate::*;

#[track_caller]
fn assert_no_false_finding(log: &str) {
    let found: std::collections::BTreeSet<String> = records(log)
        .iter()
        .flat_map(|record| {
            ["note", "warning", "error"]
                .map(|severity| codes(record, severity))
                .concat()
        })
        .map(str::to_owned)
        .collect();
    let false_here = [
        "outside_change",
        "model_mismatch",
        "leap_not_armed",
        "step_loses_leap",
        "pll_off_cancels_leap",
    ];
    assert!(
        found.contains("leap_armed") && !false_here.iter().any(|code| found.contains(*code)),
        "{found:?}"
    );
    let report = adjtimex(&format!("report --json {log}")).run().json();
    assert_eq!(
        [&report["conflicts"], &report["unexplained_steps"]],
        [&serde_json::json!([]); 2]
    );
}

#[test]
fn a_program_that_calls_every_millisecond_sees_no_outsider() {
    let program = c_program("leap", Link::Libc, "");
    guest("--warp", || {
        for (arguments, tai) in [
            ("insert", 38),
            ("delete", 36),
            ("insert unsynchronized", 38),
            ("delete unsynchronized", 36),
        ] {
            reset_clock();
            shell(&format!("rm -f log; $A run --log log $0 {arguments}"))
                .arg(&program)
                .ok();
            assert_eq!(kernel(&["modes=0"])["tai"], tai);
            assert_no_false_finding("log");
        }
    });
}

#[test]
fn chronyd_goes_through_an_insertion_and_a_deletion() {
    guest("--warp", || {
        for (leap, jump) in [("1", -1.0), ("2", 1.0)] {
            reset_clock();
            shell("date -s '2027-06-30 23:57'").ok();
            let start = clock_ahead();
            shell("rm -f log; $TOOLS/run-daemon chronyd 400 $A run --log log --log-reads --")
                .env("LEAP", leap)
                .ok();
            assert_near(clock_ahead(), start + jump, 0.001);
            assert_no_false_finding("log");
        }
    });
}

#[test]
fn the_model_knows_what_the_kernel_hides_or_ignores() {
    guest("--warp", || {
        let said = shell("$A -S INS,UNSYNC; sleep 2; $A -V --step 1ms")
            .ok()
            .err;
        assert_has(&said, &["the step unschedules the armed leap second"]);

        reset_clock();
        let start = shell("date -s '2027-06-30 23:59:55'; $A -S INS -m 0; sleep 9; $A -V -S DEL")
            .ok()
            .err;
        assert_has(&start, &["no leap second is armed"]);
        assert_eq!(
            kernel(&["sh=sleep 3", "modes=0"])["result"],
            i64::from(libc::TIME_WAIT)
        );
    });
}
