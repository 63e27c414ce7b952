//! Writes to descriptor 2, which belongs to the host program, without waiting and without changing
//! its mode.

use super::descriptor::Descriptor;
use super::lines::with_line;
use crate::sys::file::{self, FileId};
use crate::sys::{nonblocking_write, process};
use crate::timex::Errno;
use std::fmt;

/// O_NONBLOCK on descriptor 2 would reach everyone who shares it; a fresh open has flags of its
/// own.
fn open_again() -> Result<file::Opened, Errno> {
    file::open(c"/proc/self/fd/2", libc::O_WRONLY)
}

/// What descriptor 2 was when the log was set up. A daemon may put a file of its own there later.
#[derive(Clone, Copy)]
pub(super) struct Stderr(FileId);

impl Stderr {
    pub(super) fn now() -> Result<Self, Errno> {
        Ok(Self(file::info(libc::STDERR_FILENO)?.id))
    }

    /// A descriptor to keep, since a host that drops root cannot open its terminal again.
    ///
    /// None is kept for a pipe: its reader would never see the end.
    pub(super) fn own_terminal(self) -> Option<Descriptor> {
        let info = file::info(libc::STDERR_FILENO).ok()?;
        if info.kind == libc::S_IFCHR {
            Descriptor::far_up(&open_again).ok()
        } else {
            None
        }
    }

    /// A record leaves the last page of a pipe free, for the warning that records are lost.
    pub(super) fn write_record(
        self,
        own_terminal: Option<&Descriptor>,
        bytes: &[u8],
    ) -> Result<usize, Errno> {
        if file::readiness(libc::STDERR_FILENO) == 0 {
            return Err(Errno::EAGAIN);
        }
        self.write(own_terminal, bytes)
    }

    fn write(self, own_terminal: Option<&Descriptor>, bytes: &[u8]) -> Result<usize, Errno> {
        let info = file::info(libc::STDERR_FILENO)?;
        if info.id != self.0 {
            return Err(Errno::EBADF);
        }
        if !matches!(info.kind, libc::S_IFIFO | libc::S_IFCHR) {
            return nonblocking_write::write(libc::STDERR_FILENO, &info, bytes);
        }
        match own_terminal.map(|own| own.write(bytes)) {
            None | Some(Err(Errno::EBADF)) => {}
            Some(written) => return written,
        }
        let Ok(own) = open_again() else {
            return nonblocking_write::write_if_room(libc::STDERR_FILENO, &info, bytes);
        };
        nonblocking_write::write(own.number(), &info, bytes)
    }

    /// Tells the user, if that can be done at once.
    #[cold]
    pub(super) fn warn(self, message: impl fmt::Display) {
        with_line(|line| {
            self.write(
                None,
                line.show(format_args!("libadjtimex: {message}\n")).as_ref(),
            )
        });
    }
}

/// Tells the user about a bad setting.
#[cold]
pub(crate) fn warn(message: impl fmt::Display) {
    if let Ok(stderr) = Stderr::now() {
        stderr.warn(message);
    }
}

/// For what must not go unsaid in a daemon, whose standard error is often gone.
#[cold]
#[inline(never)]
pub(super) fn warn_everywhere(stderr: Option<Stderr>, message: impl fmt::Display) {
    if let Some(stderr) = stderr {
        stderr.warn(&message);
    }
    if let Ok(syslog) = Descriptor::new(&file::connect_to_syslog) {
        let priority = libc::LOG_DAEMON | libc::LOG_WARNING;
        let pid = process::pid();
        with_line(|line| {
            syslog.write(
                line.show(format_args!("<{priority}>libadjtimex[{pid}]: {message}\n"))
                    .as_ref(),
            )
        });
    }
}

/// For a log that cannot be opened. A daemon's standard error is often gone before it is read.
#[cold]
pub(crate) fn warn_here_and_in_syslog(message: impl fmt::Display) {
    warn_everywhere(Stderr::now().ok(), message);
}
