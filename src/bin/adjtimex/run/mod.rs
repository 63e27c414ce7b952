//! `adjtimex run`: becomes a command, with the library preloaded.

mod exec;
mod inspect;
mod library;
mod options;
mod sandbox;

pub use options::Options;

use crate::output::{Failure, Outcome, say};
use adjtimex::audit::Destination;
use adjtimex::{Error, Settings};
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::{env, path::Path, process::Command};

pub fn exec(options: Options) -> Outcome {
    let Some((program, arguments)) = options.command.split_first() else { return Ok(()) };
    let (mut command, mut settings) = (Command::new(program), Settings::default());
    command.args(arguments);
    for (name, value) in options.variables() {
        settings.set(name, value.as_bytes())?;
        command.env(name, &value);
        if let ("ADJTIMEX_LOG", Some(Destination::File(path))) = (name, Destination::parse(value.as_bytes()))
        {
            // Its children may start in another folder.
            command
                .env(name, std::path::absolute(path).map_err(|cause| Error::on_file("find", path, cause))?);
        }
    }
    command.env("LD_PRELOAD", preload_list(&library::find()?));
    if settings.is_dry_run() {
        command.envs(adjtimex::simulation::variable());
        sandbox::forbid_clock_writes()
            .map_err(|errno| Error::of_io("cannot install the dry run's seccomp filter", errno))?;
    }
    if let Some(warning) = inspect::why_preload_may_fail(program) {
        say(format_args!("warning: {warning}"));
    }

    let error = Error::on_file("run", Path::new(program), exec::exec(&mut command));
    say(&error);
    // As a shell would.
    Err(Failure::Exit(if error.errno() == libc::ENOENT { 127 } else { 126 }))
}

/// Libraries that are preloaded already stay first: a sanitizer's runtime insists on that.
fn preload_list(ours: &Path) -> OsString {
    let others = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut list: Vec<&OsStr> =
        others.as_bytes().split(|byte| b": ".contains(byte)).map(OsStr::from_bytes).collect();
    list.retain(|entry| !entry.is_empty());
    if !list.contains(&ours.as_os_str()) {
        list.push(ours.as_os_str());
    }
    list.join(OsStr::new(":"))
}
