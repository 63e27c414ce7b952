//! `adjtimex run`: becomes a command, with the library preloaded.

mod exec;
mod inspect;
mod library;
mod log_file;
mod options;
mod sandbox;
mod trust;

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
            log_file::hand_over(path, &mut command)?;
        }
    }
    let library = library::find()?;
    command.env("LD_PRELOAD", preload_list(&library));
    let is_filtered = settings.is_dry_run() || options.enforce;
    if let Some(doubt) = inspect::why_preload_may_fail(program, &library) {
        let way_out = if is_filtered {
            "Calls that go around it get EPERM"
        } else {
            "--enforce refuses calls that go around it, and adjtimex trace shows them"
        };
        say(format_args!("warning: {doubt}. {way_out}"));
    }
    if settings.is_dry_run() {
        command.envs(adjtimex::simulation::variable());
        close_clocks(None)?;
    } else if options.enforce {
        if settings.mark() == 0 {
            return Err(Error::invalid("--enforce needs a log or a guard").into());
        }
        close_clocks(Some(settings.mark()))?;
    }

    let error = Error::on_file("run", Path::new(program), exec::exec(&mut command));
    say(&error);
    // As a shell would.
    Err(Failure::Exit(if error.errno() == libc::ENOENT { 127 } else { 126 }))
}

fn close_clocks(mark: Option<u32>) -> Result<(), Error> {
    sandbox::close_clocks(mark).map_err(|errno| Error::of_io("cannot install the seccomp filter", errno))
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
