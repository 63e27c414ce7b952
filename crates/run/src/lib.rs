//! `adjtimex run`: becomes a command, with the library preloaded.
//!
//! It is a part of the `adjtimex` program. Its items carry no promise, and may change in any
//! release.
#![allow(missing_docs)]

mod apparmor;
mod dry_run;
mod exec;
pub mod inspect;
mod library;
mod log_file;
mod options;
mod raw_calls;
pub mod simulation;
mod supervisor;
mod trust;

pub use options::Options;

use adjtimex::audit::Destination;
use adjtimex::internal::SettingName;
use adjtimex::{Error, Settings};
use adjtimex_cli_support::Bundled;
use adjtimex_cli_support::console::{Failure, Outcome, say};
use adjtimex_seccomp::Policy;
use library::Library;
use raw_calls::RawCalls;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::{env, process::Command};
use supervisor::Task;

pub fn exec(options: Options, bundled: Option<Bundled>) -> Outcome {
    let Some(program) = options.command.first() else {
        return Ok(());
    };
    let (mut command, settings, log) = with_settings(&options)?;

    let mut libraries = vec![library::find(&Library::main(bundled))?];
    let doubt = inspect::why_preload_may_fail(program, &libraries[0]);
    let log_file = match Destination::parse(log.as_bytes()) {
        Some(Destination::File(path)) => Some(path),
        _ => None,
    };
    if let Some(obstacle) =
        apparmor::obstacle(program, &libraries[0], log_file, settings.is_dry_run())
    {
        say(format_args!("warning: {obstacle}"));
    }
    let task = Task {
        settings,
        log: &log,
        simulation: None,
        scheduler: None,
    };
    let cookie = settings.mark();
    let raw_calls = if settings.is_dry_run() {
        match library::find(&Library::dry_run(bundled)) {
            Ok(library) => libraries.push(library),
            Err(error) => say(format_args!(
                "warning: {error}: the command will see real time"
            )),
        }
        dry_run::warn_of_pitfalls(&options.command, "dry run");
        dry_run::begin(task, &mut command)?
    } else if options.enforce {
        if cookie == 0 {
            return Err(Error::invalid("--enforce needs a log or a guard").into());
        }
        raw_calls::catch(Policy::Enforce { cookie }, &task, &mut command)?
    } else if adjtimex::internal::has_guards(&settings) {
        raw_calls::catch(Policy::Guard { cookie }, &task, &mut command)?
    } else {
        RawCalls::Unseen
    };
    if let Some(doubt) = doubt {
        say(format_args!(
            "warning: {doubt}. {}",
            raw_calls.consequence()
        ));
    }

    preload(&mut command, &libraries);
    Err(failure_to_start(program, command.exec()))
}

/// The command with its settings in its environment, those settings, and the value of `ADJTIMEX_LOG`.
fn with_settings(options: &Options) -> Result<(Command, Settings, OsString), Error> {
    let mut words = options.command.iter();
    let mut command = Command::new(words.next().cloned().unwrap_or_default());
    exec::restore_sigpipe(&mut command).args(words);

    let mut settings = Settings::default();
    let mut log = OsString::new();
    for (setting, value) in options.settings() {
        settings.set(setting.variable(), value.as_bytes())?;
        command.env(setting.variable(), &value);
        if setting == SettingName::Log {
            log = value;
        }
    }
    if let Some(Destination::File(path)) = Destination::parse(log.as_bytes()) {
        log = log_file::hand_over(path, &mut command)?.into();
    }
    Ok((command, settings, log))
}

fn preload(command: &mut Command, libraries: &[PathBuf]) {
    command.env("LD_PRELOAD", preload_list(libraries));
    command.env("ASAN_OPTIONS", sanitizer_options());
}

/// Says why `program` has not started, and gives the exit status that a shell would.
pub fn failure_to_start(program: &OsStr, cause: std::io::Error) -> Failure {
    let error = Error::on_file("run", Path::new(program), cause);
    say(&error);
    Failure::Exit(if error.errno() == libc::ENOENT {
        127
    } else {
        126
    })
}

/// AddressSanitizer refuses to start unless its runtime is loaded first, for fear of another
/// `malloc`. We have none.
fn sanitizer_options() -> OsString {
    const ALLOW_PRELOAD: &str = "verify_asan_link_order=0";
    match env::var_os("ASAN_OPTIONS") {
        // Of two values for one option the later wins, so the user's own come last.
        Some(own) => [OsStr::new(ALLOW_PRELOAD), &own].join(OsStr::new(":")),
        None => ALLOW_PRELOAD.into(),
    }
}

/// Libraries that are preloaded already stay first: a sanitizer's runtime insists on that.
fn preload_list(ours: &[PathBuf]) -> OsString {
    let others = env::var_os("LD_PRELOAD").unwrap_or_default();
    let mut list: Vec<&OsStr> = others
        .as_bytes()
        .split(|byte| b": ".contains(byte))
        .map(OsStr::from_bytes)
        .collect();
    list.retain(|entry| !entry.is_empty());
    for library in ours {
        if !list.contains(&library.as_os_str()) {
            list.push(library.as_os_str());
        }
    }
    list.join(OsStr::new(":"))
}
