//! Asks the kernel who a thread is.
#![allow(unsafe_code)]

use super::thread::{Thread, open_pidfd};
use adjtimex::audit::Process;
use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::FileExt;

/// The /proc entry of one thread. Opening it costs more than asking it, so it is kept for the thread's next
/// call. It is bound to that very thread, and tells nothing once that has ended.
pub struct Identity {
    ids: Ids,
    command_line: File,
}

/// Where the process's id and its user come from. They are asked each time, since the user can change.
enum Ids {
    /// It tells them since Linux 6.13, for a twentieth of the cost.
    Pidfd(OwnedFd),
    Status(File),
}

/// The start of `struct pidfd_info`.
#[derive(Default)]
#[repr(C)]
struct PidfdInfo {
    mask: u64,
    cgroup: u64,
    thread: u32,
    process: u32,
    parent: u32,
    real_uid: u32,
    other_ids: [u32; 8],
}

nix::ioctl_readwrite!(pidfd_get_info, 0xff, 11, PidfdInfo);

impl Ids {
    fn open(thread: Thread) -> Option<Self> {
        const PIDFD_THREAD: i32 = libc::O_EXCL;
        let pidfd = open_pidfd(thread.0, PIDFD_THREAD).ok().map(Self::Pidfd);
        let status = || open_in_proc(thread, "status").map(Self::Status);
        pidfd
            .filter(|pidfd| pidfd.pid_and_uid().is_some())
            .or_else(status)
    }

    fn pid_and_uid(&self) -> Option<(u32, u32)> {
        match self {
            Self::Pidfd(pidfd) => {
                let mut info = PidfdInfo::default();
                // SAFETY: the request's number holds the size of `info`, which is all that is filled.
                unsafe { pidfd_get_info(pidfd.as_raw_fd(), &mut info) }.ok()?;
                Some((info.process, info.real_uid))
            }
            Self::Status(file) => {
                let status = start_of(file)?;
                let number = |key: &str| {
                    status
                        .split_once(key)?
                        .1
                        .split_whitespace()
                        .next()?
                        .parse()
                        .ok()
                };
                number("\nTgid:").zip(number("\nUid:"))
            }
        }
    }
}

impl Identity {
    pub fn open(thread: Thread) -> Option<Self> {
        Some(Self {
            ids: Ids::open(thread)?,
            command_line: open_in_proc(thread, "cmdline")?,
        })
    }

    /// The process that the thread is part of now. Returns `None` once the thread has ended.
    pub fn process(&self) -> Option<Process> {
        let command_line = start_of(&self.command_line)?;
        let first_argument = command_line.split('\0').next()?;
        let mut process = Process::default();
        (process.pid, process.uid) = self.ids.pid_and_uid()?;
        process.program = first_argument.rsplit('/').next()?.to_owned();
        Some(process)
    }
}

/// In a new pid namespace without a /proc of its own, that one's numbers name other processes.
pub fn is_proc_ours() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    // The line has our pid in each namespace from that of /proc down to ours.
    let pids = status.lines().find_map(|line| line.strip_prefix("NSpid:"));
    !status.is_empty() && pids.is_none_or(|pids| pids.split_whitespace().count() == 1)
}

/// Stands in for a thread's process where /proc does not tell.
pub fn unknown_process(thread: Thread) -> Process {
    let mut process = Process::default();
    process.pid = thread.0;
    process.uid = u32::MAX;
    process
}

fn open_in_proc(thread: Thread, name: &str) -> Option<File> {
    File::open(format!("/proc/{}/{name}", thread.0)).ok()
}

fn start_of(file: &File) -> Option<String> {
    let mut start = [0; 512];
    let count = file.read_at(&mut start, 0).ok()?;
    Some(String::from_utf8_lossy(&start[..count]).into_owned())
}
