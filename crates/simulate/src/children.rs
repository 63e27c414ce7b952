//! The command and its descendants. As their subreaper, we are the parent of each that loses its own.
#![allow(unsafe_code)]

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

pub struct Children {
    pub first: u32,
    /// The exit status of the first, as a shell would give it.
    pub status: Option<u8>,
    pub are_gone: bool,
}

impl Children {
    /// The command gets `mask` for its blocked signals.
    pub fn start(mut command: Command, mask: SigSet) -> io::Result<Self> {
        prctl::set_child_subreaper(true)?;
        let prepare = move || {
            // If we are killed, nothing would keep its time.
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            Ok(mask.thread_set_mask()?)
        };
        // SAFETY: `prepare` makes two system calls, which are safe after a fork. With SIGCHLD ignored,
        // no status could be had, and the default action involves no handler.
        let child = unsafe {
            libc::signal(libc::SIGCHLD, libc::SIG_DFL);
            command.pre_exec(prepare).spawn()?
        };
        Ok(Self {
            first: child.id(),
            status: None,
            are_gone: false,
        })
    }

    pub fn reap(&mut self) {
        loop {
            let (pid, status) = match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, status)) => (pid, status),
                Ok(WaitStatus::Signaled(pid, signal, _)) => (pid, 128 + signal as i32),
                other => {
                    self.are_gone = other == Err(Errno::ECHILD);
                    return;
                }
            };
            if pid.as_raw() as u32 == self.first {
                self.status = Some(status as u8);
            }
        }
    }
}
