//! `adjtimex run`.

use crate::args::Run;
use crate::output::{Failure, Outcome, say};
use adjtimex::tool::launch::{Launch, why_preload_may_fail};

/// For where only the program is installed, as by `cargo install`.
static CARRIED: &[u8] = include_bytes!(concat!(env!("LIBADJTIMEX_BUILT_IN"), "/libadjtimex.so"));

pub fn exec(run: Run) -> Outcome {
    let switch = |on: bool| on.then(|| "1".into());
    let flags = [
        ("ADJTIMEX_LOG", run.log),
        ("ADJTIMEX_LOG_FORMAT", run.log_format),
        ("ADJTIMEX_LOG_READS", switch(run.log_reads)),
        ("ADJTIMEX_DRY_RUN", switch(run.dry_run)),
        ("ADJTIMEX_STRICT", switch(run.strict)),
        ("ADJTIMEX_UNITS", run.units),
        ("ADJTIMEX_MAX_STEP", run.max_step),
        ("ADJTIMEX_MAX_RATE", run.max_rate),
    ];
    let Some((program, arguments)) = run.command.split_first() else { return Ok(()) };
    let launch = Launch::prepare(program, arguments, &flags, CARRIED)?;
    if let Some(warning) = why_preload_may_fail(program) {
        say(format_args!("warning: {warning}"));
    }
    let error = launch.exec();
    say(&error);
    // As a shell would.
    Err(Failure::Exit(if error.errno() == libc::ENOENT { 127 } else { 126 }))
}
