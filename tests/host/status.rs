//! `adjtimex status` on this machine's clock, whatever state that is in. The guest suite covers
//! each state.

use crate::*;

#[test]
fn a_bare_adjtimex_is_status_on_one_screen() {
    let screen = adjtimex("").ok().out;
    assert!(
        screen.starts_with("CLOCK_REALTIME: ")
            && screen.lines().count() < 24
            && !screen.contains('\x1b'),
        "{screen}"
    );
    assert!(
        adjtimex("status")
            .env("CLICOLOR_FORCE", "1")
            .ok()
            .out
            .contains('\x1b')
    );
    assert!(
        !adjtimex("status")
            .env("CLICOLOR_FORCE", "1")
            .env("NO_COLOR", "1")
            .ok()
            .out
            .contains('\x1b')
    );
}

#[test]
fn json_has_the_audit_records_names() {
    let status = adjtimex("status --json").run().json();
    let (_, log) = ask("LOG_READS=1", &["modes=OFFSET_SS_READ"]);
    log[0]["after"]
        .as_object()
        .unwrap()
        .keys()
        .for_each(|key| assert!(!status[key].is_null(), "{key}"));
}

#[test]
fn check_exits_as_its_line_says() {
    for line in ["status --check", "status --check --clock /nonexistent"] {
        let ran = adjtimex(line).run();
        assert!(
            ran.out.starts_with(&format!(
                "CLOCK {}: ",
                ["OK", "WARNING", "CRITICAL", "UNKNOWN"][ran.code.unwrap() as usize]
            )),
            "{ran:?}"
        );
    }
    assert_eq!(adjtimex("status --check --bogus").run().code, Some(3));
}

#[test]
fn every_metric_has_our_prefix_help_and_a_type() {
    let text = adjtimex("status --prometheus").ok().out;
    let lines: Vec<_> = text.lines().collect();
    assert!(lines.len() > 50);
    for metric in lines.chunks(3) {
        let [help, kind, sample] = metric else {
            panic!("{metric:?}")
        };
        let (name, value) = sample.split_once("{clock=\"CLOCK_REALTIME\"} ").unwrap();
        assert!(name.starts_with("adjtimex_") && value.parse::<f64>().is_ok());
        assert!(
            help.starts_with(&format!("# HELP {name} "))
                && kind.starts_with(&format!("# TYPE {name} "))
        );
    }
}

#[test]
fn follow_ends_when_its_reader_does() {
    let script = "timeout 60 $0 status --follow | head -1";
    assert_eq!(
        command("bash")
            .args(["-o", "pipefail", "-c", script])
            .arg(program())
            .ok()
            .err,
        ""
    );
}

#[test]
fn a_check_names_its_causes_worst_first() {
    let check = |script: &str| {
        adjtimex("run --dry-run --log= sh -c")
            .arg(script)
            .env("A", program())
            .run()
    };
    let ran = check("$A --step 0s; $A --rate 8.3%; $A status --check");
    assert!(
        ran.out
            .starts_with("CLOCK CRITICAL: the clock runs 8.3% fast; not synchronized"),
        "{ran:?}"
    );
    let ran = check("$A --rate 0 -S 0 -m 300ms; $A status --check -w 100ms -c 1s");
    assert!(
        ran.code == Some(1) && ran.out.starts_with("CLOCK WARNING: it may be 30"),
        "{ran:?}"
    );
}

fn in_a_dry_run(script: &str) -> Ran {
    adjtimex("run --dry-run --log= sh -c")
        .arg(script)
        .env("A", program())
        .run()
}

#[test]
fn a_wait_with_a_limit_waits_for_the_error() {
    in_a_dry_run("$A --step 0s; $A -S 0 -m 10s; $A status --wait 1s").ok();
    in_a_dry_run("$A --step 0s; $A -S 0 -m 10ms; $A status --wait 1s -w 100ms").ok();

    in_a_dry_run("$A --step 0s; $A -S 0 -m 10s; $A status --wait 1s -w 100ms")
        .fails("more than 100 ms");
}

#[test]
fn a_check_shows_its_limit_and_misses_a_daemon() {
    let healthy = "$A --step 0s; $A --rate 0 -S 0 -m 1ms; $A status --check";
    assert_has(
        &in_a_dry_run(&format!("{healthy} -w 100")).ok().out,
        &["within 100 s"],
    );
    in_a_dry_run(&format!("{healthy} --expect-daemon sh")).ok();
    let ran = in_a_dry_run(&format!("{healthy} --expect-daemon nobodys-daemon"));
    assert!(
        ran.code == Some(2) && ran.out.contains("named nobodys-daemon"),
        "{ran:?}"
    );
}

/// A real kernel needs CONFIG_NTP_PPS and a signal for this, so strace replies in its place.
#[test]
#[cfg(all(
    target_env = "gnu",
    target_pointer_width = "64",
    target_endian = "little"
))]
fn time_error_is_a_warning_whatever_its_cause() {
    if !has_tool("strace") {
        return;
    }
    for (status, cause) in [(0x1000, "STA_CLOCKERR"), (0x4, "PPS signal is lost")] {
        let timex_up_to_tick: [u64; 12] = [
            0,
            0,
            0,
            1000,
            100,
            status,
            2,
            1,
            500 << 16,
            1_800_000_000,
            0,
            10_000,
        ];
        let reply =
            String::from_iter(timex_up_to_tick.map(|word| format!("{:016x}", word.swap_bytes())));
        let ask = |flag: &str| {
            command("strace")
                .args(["-o", "/dev/null", "-e"])
                .arg(format!(
                    "inject=clock_adjtime:retval=5:poke_exit=@arg2={reply}"
                ))
                .arg(program())
                .args(["status", flag])
                .run()
        };
        let ran = ask("--check");
        assert!(ran.code == Some(1) && ran.out.contains(cause), "{ran:?}");
        assert_has(
            &ask("--prometheus").out,
            &["adjtimex_time_error{clock=\"CLOCK_REALTIME\"} 1"],
        );
    }
}
