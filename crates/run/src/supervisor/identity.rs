//! Asks /proc who a thread is.

use super::thread::Thread;
use adjtimex::audit::Process;
use std::fs::File;
use std::os::unix::fs::FileExt;

/// The files that tell of one thread. Opening them costs as much as reading them, so they can be
/// kept for its next call.
pub struct ProcFiles {
    thread: Thread,
    status: File,
    command_line: File,
}

impl ProcFiles {
    pub fn open(thread: Thread) -> Option<Self> {
        let open = |name| File::open(format!("/proc/{}/{name}", thread.0)).ok();
        Some(Self {
            thread,
            status: open("status")?,
            command_line: open("cmdline")?,
        })
    }

    /// The process that `thread` is part of now.
    ///
    /// Returns `None` if the files are another thread's, even one that had the same id.
    pub fn process_of(&self, thread: Thread) -> Option<Process> {
        if thread != self.thread {
            return None;
        }
        let status = start_of(&self.status)?;
        let number = |key: &str| {
            let (_, rest) = status.split_once(key)?;
            rest.split_whitespace().next()?.parse().ok()
        };
        let command_line = start_of(&self.command_line)?;
        let first_argument = command_line.split('\0').next()?;
        let mut process = Process::default();
        process.pid = number("\nTgid:")?;
        process.uid = number("\nUid:")?;
        process.program = first_argument.rsplit('/').next()?.to_owned();
        Some(process)
    }
}

/// Stands in for a thread's process where /proc is missing.
pub fn unknown_process(thread: Thread) -> Process {
    let mut process = Process::default();
    process.pid = thread.0;
    process.uid = u32::MAX;
    process
}

fn start_of(file: &File) -> Option<String> {
    let mut start = [0; 512];
    let count = file.read_at(&mut start, 0).ok()?;
    Some(String::from_utf8_lossy(&start[..count]).into_owned())
}
