//! Prepares a dry run: its clock, its filter, and warnings of its pitfalls.

use crate::raw_calls::{self, RawCalls};
use crate::supervisor::Task;
use adjtimex::Error;
use adjtimex::internal::simulation::{self, InheritedFd};
use adjtimex_cli_support::console::say;
use adjtimex_cli_support::steering;
use adjtimex_scheduler::{Scheduler, shared::Memory};
use adjtimex_seccomp::Policy;
use caps::{CapSet, Capability};
use std::ffi::OsString;
use std::io::IsTerminal;
use std::process::Command;

/// Gives `command` a simulated clock, and keeps it from the real ones.
pub fn begin(task: Task<'_>, command: &mut Command) -> Result<RawCalls, Error> {
    // Inside another dry run, that one's clock, filter and supervisor serve.
    if let Some(memory) = simulation::ask_supervisor() {
        let handle = InheritedFd::copy_of(&memory)
            .map_err(|cause| Error::of_io("cannot share the simulated clock", cause))?;
        command.env(simulation::VARIABLE, handle.to_string());
        if adjtimex::internal::has_guards(&task.settings) {
            say("warning: calls that go around libc meet only the guards of the outer dry run");
        }
        return Ok(RawCalls::Simulated);
    }
    let (handle, memory) = if simulation::is_shared() {
        (std::env::var(simulation::VARIABLE).ok(), None)
    } else {
        let warn = |error: &Error| {
            say(format_args!(
                "warning: {error}: the command will see real time"
            ))
        };
        create_machine()
            .inspect_err(warn)
            .map_or((None, None), |(handle, memory)| (Some(handle), memory))
    };
    command.envs(handle.iter().map(|handle| (simulation::VARIABLE, handle)));
    raw_calls::catch(
        Policy::DryRun,
        &Task {
            simulation: handle.as_deref(),
            scheduler: memory,
            ..task
        },
        command,
    )
}

/// Makes the dry run's machine and starts its scheduler. Gives the handle by which programs find them.
fn create_machine() -> Result<(String, Option<Memory>), Error> {
    /// So many of the command's processes can each start a test's clock.
    const PRIVATE_MACHINES: usize = 16;
    // Under a small limit on the size of files, there is room only for the machine.
    let (handle, mapping) = simulation::create_dry_run(Memory::size_for(PRIVATE_MACHINES))
        .or_else(|_| simulation::create_dry_run(0))?;
    if let Some(memory) = Memory::of(&mapping) {
        let started = handle
            .duplicate()
            .and_then(|file| Ok(Scheduler::start(memory, file, false)?));
        if started.is_err() {
            return simulation::create_dry_run(0).map(|(handle, _)| (handle.to_string(), None));
        }
    }
    Ok((handle.to_string(), Memory::of(&mapping)))
}

/// `kind` is what the warning calls this run.
pub fn warn_of_pitfalls(command: &[OsString], kind: &str) {
    let names = |program: &str| {
        command
            .iter()
            .any(|word| word.to_string_lossy().contains(program))
    };
    // This is for people, and for wherever a time daemon is named. Other scripts get nothing new on
    // stderr.
    if std::io::stderr().is_terminal() || steering::DAEMONS.into_iter().any(names) {
        say(format_args!(
            "{kind}: only the clock is simulated; the command's own files, such as a drift file, are really written"
        ));
    }
    // These daemons insist on keeping the capability when they drop root, though a dry run never
    // uses it.
    let has_capability =
        caps::has_cap(None, CapSet::Permitted, Capability::CAP_SYS_TIME).unwrap_or(true);
    if nix::unistd::geteuid().is_root() && !has_capability {
        let words = command.join(" ".as_ref()).to_string_lossy().into_owned();
        let stays_root = ["-u root", "-uroot", "user root"]
            .iter()
            .any(|it| words.contains(it));
        if names("chronyd") && !stays_root {
            say(
                "warning: without CAP_SYS_TIME, chronyd fails in cap_set_proc when it drops root; give it `-u root`",
            );
        } else if names("ntpd") && command.iter().any(|word| word == "-u") {
            say(
                "warning: without CAP_SYS_TIME, ntpd fails in cap_set_proc when it drops root; leave out its `-u`",
            );
        }
    }
}
