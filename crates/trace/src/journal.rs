//! A readable warning for each step, where the trace runs as a service.

use crate::tally::with_origin;
use adjtimex::audit::{Observation, Process, Target};
use adjtimex::escaped;
use adjtimex_cli_support::time::size_of_step;
use std::io::Write;
use std::os::unix::fs::MetadataExt;

/// Whether standard error goes straight to systemd's journal.
pub fn is_stderr() -> bool {
    let stderr =
        std::fs::metadata("/proc/self/fd/2").map(|it| format!("{}:{}", it.dev(), it.ino()));
    stderr.is_ok_and(|stderr| std::env::var("JOURNAL_STREAM") == Ok(stderr))
}

/// It holds no command line, since more people may read the journal than the log.
pub fn warn_of_step(seen: &Observation, process: &Process) {
    let clock = match seen.target {
        Target::Ptp(number) => format!("/dev/ptp{number}"),
        Target::Rtc(_) => "the RTC".to_owned(),
        Target::Id(libc::CLOCK_REALTIME) => "the system clock".to_owned(),
        _ => "a clock".to_owned(),
    };
    let size = seen
        .step()
        .map(|step| format!(" by {}", size_of_step(step)));
    let login = process.login_uid.map(|uid| format!(", login uid {uid}"));
    let line = format!(
        "<{}>adjtimex: warning: {clock} was stepped{}: {}, uid {}{}\n",
        libc::LOG_WARNING,
        size.unwrap_or_default(),
        escaped(&with_origin(
            process,
            format!("{}[{}]", process.program, process.pid)
        )),
        process.uid,
        login.unwrap_or_default()
    );
    let _ = std::io::stderr().write_all(line.as_bytes());
}
