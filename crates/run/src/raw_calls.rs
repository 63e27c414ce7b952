//! Decides what becomes of the clock calls that go around the library, and sets that up.

use crate::supervisor::{self, Task};
use adjtimex::Error;
use adjtimex::internal::supervisor::{PTRACER, let_supervisor_read};
use adjtimex_cli_support::console::say;
use adjtimex_seccomp::{self as filter, Policy};
use caps::{CapSet, Capability};
use std::process::Command;

#[derive(Clone, Copy, PartialEq)]
pub enum RawCalls {
    /// They reach the kernel unseen.
    Unseen,
    Refused,
    Judged,
    Simulated,
}

impl RawCalls {
    /// What follows for a program in which the preload does not take hold.
    pub fn consequence(self) -> &'static str {
        match self {
            Self::Unseen => {
                "--enforce guards and logs calls that go around it, and adjtimex trace shows them"
            }
            Self::Refused => "Calls that go around it get EPERM",
            Self::Judged => {
                "Calls that go around it are still guarded and logged, without their results"
            }
            Self::Simulated => {
                "Calls that go around it still change the simulated clock, but it reads real time"
            }
        }
    }
}

/// Puts this process under `policy`: with a supervisor if one can be had, and else as far as a
/// filter alone goes.
pub fn catch(policy: Policy, task: &Task<'_>, command: &mut Command) -> Result<RawCalls, Error> {
    let cause = match supervisor::start(policy, task) {
        Ok(supervisor) => {
            // The supervisor ends with the command's last process, whether or not that has loaded us.
            task.scheduler
                .inspect(|memory| memory.keep_scheduler_for(supervisor.pid));
            if yama_stands_in_the_way() {
                let_supervisor_read(supervisor.pid);
                command.env(PTRACER, supervisor.pid.to_string());
            }
            if !supervisor.refused_outside.is_empty() {
                task.note_warning_of_raw_calls();
                say(format_args!(
                    "warning: an outer seccomp filter, such as a container's, refuses {}. Calls through libc are simulated all the same, but a program that makes such a call itself gets an error",
                    supervisor.refused_outside.join(" and ")
                ));
            }
            return Ok(if policy == Policy::DryRun {
                RawCalls::Simulated
            } else {
                RawCalls::Judged
            });
        }
        Err(cause) => cause,
    };
    let why = match cause.raw_os_error() {
        Some(libc::EACCES) if nix::unistd::geteuid().is_root() => "that takes CAP_SYS_ADMIN, which this root lacks, or --enforce".to_owned(),
Some(libc::EPERM) => "an outer seccomp filter, such as a container's, refuses a call that the supervisor needs".to_owned(),
Some(libc::EACCES) => "that takes root, or --enforce".to_owned(),
        Some(libc::EBUSY) => {
            "another seccomp listener is in force, as in WSL2 and some containers".to_owned()
        }
        Some(libc::ENOSYS | libc::EINVAL) => {
            "that takes seccomp's user notification of Linux 5.9".to_owned()
        }
        _ => Error::of_io("no supervisor can be started", cause).to_string(),
    };
    if matches!(policy, Policy::Guard { .. }) {
        say(format_args!(
            "warning: the guards do not reach calls that go around libc: {why}"
        ));
        return Ok(RawCalls::Unseen);
    }
    task.note_warning_of_raw_calls();
    filter::install_refusing(policy)
        .map_err(|errno| Error::of_io("cannot install the seccomp filter", errno))?;
    say(format_args!(
        "warning: calls that go around libc cannot be supervised, and get EPERM: {why}"
    ));
    Ok(RawCalls::Refused)
}

/// In Yama's scope 1, only an ancestor may read a process's memory, unless that process names
/// another.
fn yama_stands_in_the_way() -> bool {
    let scope = std::fs::read_to_string("/proc/sys/kernel/yama/ptrace_scope").unwrap_or_default();
    let may_trace_any =
        caps::has_cap(None, CapSet::Effective, Capability::CAP_SYS_PTRACE).unwrap_or(false);
    scope.trim() == "1" && !may_trace_any
}
