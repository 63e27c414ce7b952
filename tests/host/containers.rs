//! `run` among other programs: under an outer filter, beside strace and pgrep, and short of room.

use crate::*;

/// Runs `script` with our program as `$A`, a dry run as `$D`, and C programs under their names.
fn shell(script: &str) -> Ran {
    let directory = tempfile::tempdir().unwrap();
    command("bash")
        .args(["-c", script])
        .env("A", program())
        .env("D", format!("{} run --dry-run --", program().display()))
        .env("ASK", c_program("ask", Link::Libc, "-static"))
        .env("SUPERVISED", c_program("supervised", Link::Libc, ""))
        .env("CONTAINER", c_program("container", Link::Libc, ""))
        .env("PIDFD_GETFD", libc::SYS_pidfd_getfd.to_string())
        .env("CLOCK_SETTIME", libc::SYS_clock_settime.to_string())
        .current_dir(&directory)
        .ok()
}

#[test]
fn the_supervisor_is_no_child_and_does_not_bear_the_commands_words() {
    shell("$D $SUPERVISED no_child && $A run --enforce $SUPERVISED no_child");
    // The list is taken before any pipeline starts, whose processes would bear the words too.
    let count = "cat /proc/[0-9]*/cmdline >words 2>/dev/null; tr '\\0' ' ' <words | grep -ao \"script-$1 $1\" | wc -l";
    let script =
        format!("cat >script-$$ <<'END'\n{count}\nEND\n$A run --enforce -- sh script-$$ $$ | cat");
    let without_us = script.replace("$A run --enforce --", "");
    assert_eq!(shell(&without_us).out, "1\n");
    assert_eq!(shell(&script).out, shell(&without_us).out);
    if has_tool("strace") {
        shell("timeout 60 $D strace -o /dev/null true");
    }
}

#[test]
fn only_ioctls_that_read_reach_a_device() {
    shell("$D $SUPERVISED ioctls");
}

#[test]
fn records_of_raw_calls_arrive_where_descriptors_cannot_be_copied() {
    for script in [
        "$CONTAINER $PIDFD_GETFD $D $ASK settime_by=3600",
        "$CONTAINER $PIDFD_GETFD $D sh -c '$ASK settime_by=3600; echo end >&2' 2>file; cat file >&2",
        "$D $SUPERVISED after_the_main_thread",
    ] {
        let said = shell(script).err;
        assert!(
            said.contains("Z ") && said.contains("(1 h)"),
            "{script}: {said}"
        );
    }
}

#[test]
fn an_outer_filter_is_told_once() {
    let said =
        shell("$CONTAINER $CLOCK_SETTIME $D sh -c '$ASK settime_by=1; $ASK settime_by=1'").err;
    assert_has(
        &said,
        &["an outer seccomp filter", "refuses clock_settime."],
    );
    assert_eq!(said.lines().count(), 1);
}

#[test]
fn a_caller_is_named_anew_after_exec() {
    let said = shell("$D $SUPERVISED across_exec renamed").err;
    assert_has(&said, &[" supervised[", " renamed["]);
}

#[test]
fn records_that_a_slow_reader_loses_are_told() {
    let calls = "modes=FREQUENCY ".repeat(2000);
    for ask in [ask_program().display().to_string(), "$ASK".to_owned()] {
        let script = format!(
            "mkfifo done; {{ $D {ask} {calls} >/dev/null; echo >done; }} 2>&1 | {{ read <done; cat; }}"
        );
        assert_has(
            &shell(&script).out,
            &["records are lost", "does not keep up"],
        );
    }
}

#[test]
fn a_limit_on_processor_time_does_not_end_the_supervisor() {
    shell("ulimit -t 1; $A run --dry-run --log /dev/null $SUPERVISED many_short_callers");
}
