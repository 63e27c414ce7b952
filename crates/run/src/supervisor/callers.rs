//! What the supervisor remembers of each process, and where that process's records go.

use super::identity::{ProcFiles, unknown_process};
use super::thread::{Thread, borrow_descriptor};
use adjtimex::audit::{Destination, Process, TracerLog};
use adjtimex::raw_call::RawCall;
use adjtimex::{Settings, Unit};
use std::collections::HashMap;
use std::fs::File;

const MOST_KEPT: usize = 1024;

#[derive(Default)]
pub struct Caller {
    pub process: Process,
    pub chosen_unit: Option<Unit>,
    /// As in the library, it knows the standard error that the process had at first, and writes to
    /// no other.
    stderr_log: Option<TracerLog>,
    last_call: u64,
}

#[derive(Default)]
pub struct Callers {
    by_pid: HashMap<u32, Caller>,
    calls: u64,
    last_files: Option<ProcFiles>,
}

impl Callers {
    fn process_of(&mut self, thread: Thread) -> Option<Process> {
        let read = |files: &Option<ProcFiles>| files.as_ref()?.process_of(thread);
        read(&self.last_files).or_else(|| {
            self.last_files = ProcFiles::open(thread);
            read(&self.last_files)
        })
    }

    pub fn of(&mut self, thread: Thread) -> &mut Caller {
        self.calls += 1;
        if self.by_pid.len() > MOST_KEPT {
            self.by_pid
                .retain(|_, caller| self.calls - caller.last_call < MOST_KEPT as u64 / 2);
        }
        let mut process = self
            .process_of(thread)
            .unwrap_or_else(|| unknown_process(thread));
        let caller = self.by_pid.entry(process.pid).or_default();
        if caller.process.program != process.program {
            *caller = Caller::default();
        }
        process.seq = caller.process.seq;
        caller.process = process;
        caller.last_call = self.calls;
        caller
    }
}

pub enum Log {
    None,
    Shared(Box<TracerLog>),
    /// The supervisor holds no standard error of its own: whoever reads that would never see its
    /// end.
    CallersStderr {
        null: File,
    },
}

impl Log {
    pub fn open(destination: Option<Destination<'_>>, settings: &Settings, null: File) -> Self {
        match destination {
            Some(Destination::Stderr) => Self::CallersStderr { null },
            Some(other) => TracerLog::for_supervisor(other, settings)
                .map_or(Self::None, |log| Self::Shared(Box::new(log))),
            None => Self::None,
        }
    }

    pub fn write(&self, call: &RawCall, caller: &mut Caller, settings: &Settings) {
        caller.process.seq += 1;
        match self {
            Self::None => {}
            Self::Shared(log) => call.record(log, &caller.process),
            Self::CallersStderr { null } => {
                if borrow_descriptor(caller.process.pid, libc::STDERR_FILENO)
                    .and_then(nix::unistd::dup2_stderr)
                    .is_err()
                {
                    return;
                }
                if caller.stderr_log.is_none() {
                    caller.stderr_log = TracerLog::for_supervisor(Destination::Stderr, settings);
                }
                if let Some(log) = &caller.stderr_log {
                    call.record(log, &caller.process);
                }
                let _ = nix::unistd::dup2_stderr(null);
            }
        }
    }
}
