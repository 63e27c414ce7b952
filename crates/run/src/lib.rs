//! `adjtimex run`: becomes a command, with the library preloaded.
//!
//! It is a part of the `adjtimex` program. Its items carry no promise, and may change in any release.
#![allow(missing_docs)]

mod abi;
mod exec;
mod filter;
pub mod inspect;
mod library;
mod log_file;
mod options;
mod trust;

pub use library::Bundled;
pub use options::Options;

use adjtimex::internals::Setting;
use library::Library;

use adjtimex::audit::Destination;
use adjtimex::{Error, Settings};
use adjtimex_common::console::{Failure, Outcome, say};
use adjtimex_common::steering;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{env, io::IsTerminal, process::Command};

pub fn exec(options: Options, bundled: Option<Bundled>) -> Outcome {
    let Some((program, arguments)) = options.command.split_first() else { return Ok(()) };
    let (mut command, mut settings) = (Command::new(program), Settings::default());
    command.args(arguments);
    for (setting, value) in options.settings() {
        let name = setting.variable();
        settings.set(name, value.as_bytes())?;
        command.env(name, &value);
        if let (Setting::Log, Some(Destination::File(path))) = (setting, Destination::parse(value.as_bytes()))
        {
            log_file::hand_over(path, &mut command)?;
        }
    }
    let library = library::find(&Library::main(bundled))?;
    let is_filtered = settings.is_dry_run() || options.enforce;
    if let Some(doubt) = inspect::why_preload_may_fail(program, &library) {
        let way_out = if is_filtered {
            "Calls that go around it get EPERM"
        } else {
            "--enforce refuses calls that go around it, and adjtimex trace shows them"
        };
        say(format_args!("warning: {doubt}. {way_out}"));
    }
    let mut libraries = vec![library];
    if settings.is_dry_run() {
        match simulate_time(&mut command, bundled) {
            Ok(library) => libraries.push(library),
            Err(error) => say(format_args!("warning: {error}: the command will see real time")),
        }
        warn_of_real_files(&options.command);
        close_clocks(None)?;
    } else if options.enforce {
        if settings.mark() == 0 {
            return Err(Error::invalid("--enforce needs a log or a guard").into());
        }
        close_clocks(Some(settings.mark()))?;
    }

    command.env("LD_PRELOAD", preload_list(&libraries));
    let error = Error::on_file("run", Path::new(program), exec::exec(&mut command));
    say(&error);
    // These are the exit statuses that a shell would give.
    Err(Failure::Exit(if error.errno() == libc::ENOENT { 127 } else { 126 }))
}

/// Creates the simulated clock, and finds the library that shows its time to the command.
fn simulate_time(command: &mut Command, bundled: Option<Bundled>) -> Result<PathBuf, Error> {
    command.envs(adjtimex::simulation::start()?);
    library::find(&Library::dry_run(bundled))
}

/// To people, and wherever a time daemon is named. Other scripts get nothing new on stderr.
fn warn_of_real_files(command: &[OsString]) {
    let names_a_daemon =
        |word: &OsString| steering::DAEMONS.iter().any(|name| word.to_string_lossy().contains(name));
    if std::io::stderr().is_terminal() || command.iter().any(names_a_daemon) {
        say(
            "dry run: only the clock is simulated; the command's own files, such as a drift file, are really written",
        );
    }
}

fn close_clocks(mark: Option<u32>) -> Result<(), Error> {
    filter::close_clocks(mark).map_err(|errno| Error::of_io("cannot install the seccomp filter", errno))
}

/// Libraries that are preloaded already stay first: a sanitizer's runtime insists on that.
fn preload_list(ours: &[PathBuf]) -> OsString {
    let others = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut list: Vec<&OsStr> =
        others.as_bytes().split(|byte| b": ".contains(byte)).map(OsStr::from_bytes).collect();
    list.retain(|entry| !entry.is_empty());
    for library in ours {
        if !list.contains(&library.as_os_str()) {
            list.push(library.as_os_str());
        }
    }
    list.join(OsStr::new(":"))
}
