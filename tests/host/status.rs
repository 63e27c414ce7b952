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
