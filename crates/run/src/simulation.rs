//! Prepares the command of `adjtimex simulate`. It is a dry run's, but with the test library.

use crate::library::{self, Library};
use crate::supervisor::Task;
use crate::{Options, apparmor, dry_run, inspect, raw_calls};
use adjtimex::audit::Destination;
use adjtimex::internal::{SettingName, simulation};
use adjtimex::{Error, Settings};
use adjtimex_cli_support::console::say;
use adjtimex_cli_support::{Bundled, inherited};
use adjtimex_scheduler::shared::Memory;
use adjtimex_seccomp::Policy;
use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::process::Command;

pub struct Launch {
    command: Command,
    settings: Settings,
    log: OsString,
}

impl Launch {
    /// Refuses a command that would not see the simulated time. Nothing is started yet.
    pub fn new(
        words: &[OsString],
        log: Option<OsString>,
        bundled: Option<Bundled>,
    ) -> Result<Self, Error> {
        let program = words.first().cloned().unwrap_or_default();
        let library = library::find(&Library::test(bundled)).map_err(|error| {
            Error::new(
                error.errno(),
                format_args!("{error}. The Debian package libadjtimex-dev has it"),
            )
        })?;
        if let Some(why) = inspect::why_preload_must_fail(&program, &library) {
            return Err(Error::invalid(format_args!(
                "{why}, so it would read and wait in real time. It cannot be simulated"
            )));
        }
        let (mut command, settings, log) = crate::with_settings(&Options {
            log: Some(
                log.or_else(|| inherited(SettingName::Log))
                    .unwrap_or_default(),
            ),
            dry_run: true,
            command: words.to_owned(),
            ..Options::default()
        })?;
        let log_file = match Destination::parse(log.as_bytes()) {
            Some(Destination::File(path)) => Some(path),
            _ => None,
        };
        if let Some(obstacle) = apparmor::obstacle(&program, &library, log_file, true) {
            say(format_args!("warning: {obstacle}"));
        }
        dry_run::warn_of_pitfalls(words, "simulate");
        crate::preload(&mut command, &[library]);
        Ok(Self {
            command,
            settings,
            log,
        })
    }

    /// Keeps this process and its children from every real clock, and gives the command that is to run
    /// on the machine in `memory`. The process must still have only one thread.
    pub fn enter(mut self, handle: &str, memory: Memory) -> Result<Command, Error> {
        self.command.env(simulation::VARIABLE, handle);
        let task = Task {
            settings: self.settings,
            log: &self.log,
            simulation: Some(handle),
            scheduler: Some(memory),
        };
        raw_calls::catch(Policy::DryRun, &task, &mut self.command)?;
        Ok(self.command)
    }
}
