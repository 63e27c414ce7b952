//! Calls that go around libc, under a dry run or a guard.

use crate::*;
use serde_json::Value;

fn supervised() -> std::path::PathBuf {
    c_program("supervised", Link::Libc, "")
}

/// `ask`, linked so that no preload reaches it.
fn static_ask() -> std::path::PathBuf {
    c_program("ask", Link::Libc, "-static")
}

fn log_of_case(name: &str) -> Vec<Value> {
    let log = file_with("");
    adjtimex("run --dry-run --log")
        .arg(log.path())
        .arg(supervised())
        .arg(name)
        .ok();
    records(&log)
}

/// Runs `script` with our program as `$A`, and the static `ask` as `$ASK`.
fn script_under(flags: &str, script: &str) -> Ran {
    adjtimex(&format!("run {flags} -- bash -c"))
        .arg(script)
        .env("A", program())
        .env("ASK", static_ask())
        .ok()
}

#[test]
fn each_raw_call_reaches_the_simulated_clock_and_the_log() {
    let log = log_of_case("each_call");
    let raw: Vec<_> = log
        .iter()
        .filter(|record| record["supervised"] == true)
        .collect();
    let calls: Vec<_> = raw
        .iter()
        .take(4)
        .map(|record| record["call"].as_str().unwrap())
        .collect();
    assert_eq!(
        calls,
        ["adjtimex", "clock_settime", "settimeofday", "settimeofday"]
    );
    assert!(
        raw.iter()
            .zip(1..)
            .all(|(record, seq)| record["seq"] == seq && record["dry_run"] == true)
    );
    assert!(
        log.iter()
            .all(|record| record["program"] == "supervised" && record["pid"] == log[0]["pid"])
    );
    assert_eq!(codes(raw.last().unwrap(), "error"), ["bad_pointer"]);
}

#[test]
#[cfg(target_arch = "x86_64")]
fn a_32_bit_call_has_its_own_struct() {
    assert_eq!(
        codes(&log_of_case("calls_of_32_bits")[0], "warning"),
        ["freq_clamped"]
    );
}

#[test]
fn a_signal_never_makes_a_call_happen_twice() {
    assert_eq!(log_of_case("signals").len(), 500);
}

#[test]
fn a_record_for_stderr_goes_to_the_callers_own() {
    let ran = script_under(
        "--dry-run",
        "env -i $ASK settime_by=3600 2>&1; $ASK settime_by=7200 2>/dev/null",
    );
    assert_has(&ran.out, &[" ask[", "(1 h)", "[dry run]"]);
    assert!(!ran.out.contains("(2 h)") && ran.err.is_empty(), "{ran:?}");
}

#[test]
fn under_enforce_a_raw_call_is_judged_and_gains_no_privilege() {
    let log = file_with("");
    let mut run = adjtimex("run --enforce --max-step 1min --log");
    let ran = run
        .arg(log.path())
        .arg(static_ask())
        .args(["modes=0", "settime_by=3600", "settime_by=5"])
        .ok();
    let replies: Vec<_> = ran.out.lines().map(fields).collect();
    assert!(replies[0].contains_key("tick"), "{ran:?}");
    assert_eq!(
        [replies[1]["errno"], replies[2]["errno"]],
        [libc::EPERM as i64; 2]
    );
    let log = records(&log);
    assert_eq!(
        (&log[0]["refused"], codes(&log[0], "error")),
        (&true.into(), vec!["step_refused"])
    );
    assert_eq!(
        (&log[1]["result"], &log[1]["after"]),
        (&"unknown".into(), &Value::Null)
    );
}

#[test]
fn no_process_falls_out_of_a_dry_run() {
    let closing =
        "python3 -c 'import os, sys; os.closerange(3, 4096); os.execvp(sys.argv[1], sys.argv[1:])'";
    let orphan = format!("({closing} setsid -f sh -c 'sleep 0.3; exec date +%Y' &) | cat");
    let reused = "eval \"exec ${ADJTIMEX_SIMULATION%%,*}</dev/null\"; date +%Y; true";
    for reader in [reused, &orphan, "env -i $A run --dry-run -- /bin/date +%Y"] {
        let ran = script_under(
            "--dry-run --log=",
            &format!("date -s 2038-01-19 >/dev/null; {reader}"),
        );
        assert_eq!(ran.out, "2038\n", "{reader}: {ran:?}");
    }
}

/// The supervisor of the script's own run.
const FIND_SUPERVISOR: &str = "for supervisor in $(grep -lx adjtimex-superv /proc/[0-9]*/comm 2>/dev/null | cut -d/ -f3); do
    test /proc/$supervisor/fd/${ADJTIMEX_SIMULATION%%,*} -ef /proc/$$/fd/${ADJTIMEX_SIMULATION%%,*} && break; done";

#[test]
fn the_library_goes_on_without_the_supervisor_and_raw_calls_fail_closed() {
    let script = format!(
        "$ASK modes=0 >/dev/null; {FIND_SUPERVISOR}; kill -STOP $supervisor; $A --rate 7; kill -KILL $supervisor
         $A status --json; $ASK modes=0"
    );
    assert_has(
        &script_under("--dry-run --log=", &script).out,
        &["\"rate_ppm\":7,", "errno=38"],
    );
}

#[test]
fn the_supervisor_holds_no_pipe_and_ends_with_the_last_process() {
    let script = format!(
        "$ASK modes=0 >/dev/null; {FIND_SUPERVISOR}; sleep 600 <&- >&- 2>&- & echo $supervisor $!"
    );
    let pids = script_under("--dry-run", &script).out;
    let (supervisor, daemon) = pids.trim().split_once(' ').unwrap();
    let is_alive = || std::fs::read_link(format!("/proc/{supervisor}/cwd")).is_ok();
    assert!(is_alive());
    command("sh").args(["-c", "kill $0", daemon]).ok();
    let start = std::time::Instant::now();
    while is_alive() {
        assert!(
            start.elapsed().as_secs() < 60,
            "the supervisor has stayed behind"
        );
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
}

#[test]
fn without_a_listener_the_filter_refuses_and_a_guard_stays_a_preload() {
    for (flags, words, reply) in [
        (
            "--dry-run",
            "get EPERM: another seccomp listener",
            "errno=1",
        ),
        (
            "--enforce",
            "get EPERM: another seccomp listener",
            "errno=1",
        ),
        ("--strict", "the guards do not reach", "result="),
    ] {
        let mut run = command(supervised());
        let ran = run
            .arg("hold_a_listener")
            .arg(program())
            .args(["run", flags, "env"])
            .arg(static_ask())
            .arg("modes=0")
            .ok();
        assert!(
            ran.out.starts_with(reply) && ran.err.contains(words) && ran.err.lines().count() == 1,
            "{ran:?}"
        );
    }
}

#[test]
fn with_only_a_log_there_is_no_filter() {
    let filters = "grep Seccomp /proc/self/status";
    assert_eq!(
        script_under("", filters).out,
        command("sh").args(["-c", filters]).ok().out
    );
}

#[test]
fn a_program_with_the_address_sanitizer_starts() {
    adjtimex("run --")
        .arg(c_program("ask", Link::Libc, "-fsanitize=address"))
        .arg("modes=0")
        .ok();
}
