//! What the supervisor remembers of each process, and where that process's records go.

use super::identity::{Identity, is_proc_ours, unknown_process};
use super::thread::{Thread, copy_descriptor};
use adjtimex::audit::{Destination, Process, TracerLog};
use adjtimex::internal::raw_call::RawCall;
use adjtimex::{Settings, Unit};
use nix::errno::Errno;
use std::collections::HashMap;
use std::fs::File;
use std::os::fd::{OwnedFd, RawFd};
use std::os::unix::fs::MetadataExt;

const MAX_KEPT: usize = 1024;

#[derive(Default)]
pub struct Caller {
    pub process: Process,
    pub chosen_unit: Option<Unit>,
    /// As in the library, it knows the standard error that the process had at first, and writes to
    /// no other.
    stderr_log: Option<TracerLog>,
    last_call: u64,
    /// The thread that made the last call, if /proc tells of it.
    thread: Option<Thread>,
}

impl Caller {
    /// A copy of its descriptor `fd`. Docker's filter forbids making one, and the kernel makes none
    /// once the main thread has ended. The file is then opened again.
    pub fn descriptor(&self, fd: RawFd) -> Result<OwnedFd, Errno> {
        copy_descriptor(self.process.pid, fd).or_else(|errno| {
            self.thread
                .ok_or(errno)?
                .open_again(fd)
                .map_err(|cause| match cause.kind() {
                    std::io::ErrorKind::NotFound => Errno::EBADF,
                    _ => errno,
                })
        })
    }

    fn has_as_stderr(&self, file: &File) -> bool {
        let id = |info: std::fs::Metadata| (info.dev(), info.ino());
        let own = self
            .thread
            .and_then(|thread| thread.link_to(libc::STDERR_FILENO).metadata().ok());
        own.map(id) == file.metadata().ok().map(id)
    }
}

pub struct Callers {
    by_pid: HashMap<u32, Caller>,
    calls: u64,
    identities: HashMap<Thread, Identity>,
    is_proc_ours: bool,
}

impl Callers {
    pub fn new() -> Self {
        Self {
            by_pid: HashMap::new(),
            calls: 0,
            identities: HashMap::new(),
            is_proc_ours: is_proc_ours(),
        }
    }

    fn process_of(&mut self, thread: Thread) -> Option<Process> {
        /// Each takes two descriptors.
        const MAX_IDENTITIES: usize = 16;
        if let Some(process) = self.identities.get(&thread).and_then(Identity::process) {
            return Some(process);
        }
        if self.identities.len() >= MAX_IDENTITIES {
            self.identities.clear();
        }
        let identity = self.is_proc_ours.then(|| Identity::open(thread))??;
        self.identities
            .entry(thread)
            .insert_entry(identity)
            .get()
            .process()
    }

    pub fn of(&mut self, thread: Thread) -> &mut Caller {
        self.calls += 1;
        if self.by_pid.len() > MAX_KEPT {
            self.by_pid
                .retain(|_, caller| self.calls - caller.last_call < MAX_KEPT as u64 / 2);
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
        caller.thread = self.is_proc_ours.then_some(thread);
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
        /// That of the launcher, where it had to be kept.
        launchers: Option<File>,
    },
}

impl Log {
    pub fn open(
        destination: Option<Destination<'_>>,
        settings: &Settings,
        null: File,
        launchers: Option<File>,
    ) -> Self {
        match destination {
            Some(Destination::Stderr) => Self::CallersStderr { null, launchers },
            Some(other) => adjtimex::internal::supervisor_log(other, settings)
                .map_or(Self::None, |log| Self::Shared(Box::new(log))),
            None => Self::None,
        }
    }

    pub fn write(&self, call: &RawCall, caller: &mut Caller, settings: &Settings) {
        caller.process.seq += 1;
        match self {
            Self::None => {}
            Self::Shared(log) => call.record(log, &caller.process),
            Self::CallersStderr { null, launchers } => {
                // If this fails, so does the write, and the log tells syslog of the loss.
                let _ = match launchers.as_ref().filter(|file| caller.has_as_stderr(file)) {
                    Some(file) => nix::unistd::dup2_stderr(file),
                    None => caller
                        .descriptor(libc::STDERR_FILENO)
                        .and_then(nix::unistd::dup2_stderr),
                };
                if caller.stderr_log.is_none() {
                    caller.stderr_log =
                        adjtimex::internal::supervisor_log(Destination::Stderr, settings);
                }
                if let Some(log) = &caller.stderr_log {
                    call.record(log, &caller.process);
                }
                let _ = nix::unistd::dup2_stderr(null);
            }
        }
    }
}
