//! Writes to descriptor 2, which belongs to the host program, without waiting and without changing its mode.

use crate::sys::file::{self, Identity};
use crate::text::Text;
use crate::timex::Errno;
use std::fmt;

/// Writes only while descriptor 2 is still `expected`: a daemon may have put a file of its own there.
pub(super) fn write(expected: Identity, bytes: &[u8]) -> Result<usize, Errno> {
    let info = file::info(libc::STDERR_FILENO)?;
    if info.identity != expected {
        return Err(Errno::EBADF);
    }
    if !matches!(info.kind, libc::S_IFIFO | libc::S_IFCHR) {
        return file::write(libc::STDERR_FILENO, info.kind, bytes);
    }
    // O_NONBLOCK on descriptor 2 would reach everyone who shares it; a fresh open has flags of its own.
    match file::open(c"/proc/self/fd/2", libc::O_WRONLY) {
        Ok(own) => {
            let written = file::write(own, info.kind, bytes);
            file::close(own);
            written
        }
        Err(Errno::ENXIO) => Err(Errno::EPIPE),
        Err(_) if file::readiness(libc::STDERR_FILENO) == libc::POLLOUT => {
            file::write(libc::STDERR_FILENO, info.kind, bytes)
        }
        Err(_) => Err(Errno::EAGAIN),
    }
}

/// Tells the user about a bad setting, if that can be done at once.
#[cold]
pub(crate) fn warn(message: impl fmt::Display) {
    let mut line = Text::<1024>::new();
    line.push("libadjtimex: ").push(Text::<1000>::of(message)).push("\n");
    let _ = file::info(libc::STDERR_FILENO).and_then(|info| write(info.identity, line.as_ref()));
}
