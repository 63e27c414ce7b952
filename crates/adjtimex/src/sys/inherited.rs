//! A descriptor that is handed down to other programs, and named to them in a variable.

use super::file::{self, FileId, Info};
use nix::fcntl::{FcntlArg, fcntl};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::{fmt, io};

/// It prints and parses as `FD,DEVICE,INODE`, so that a program can tell whether the number still
/// is that file.
#[derive(Clone, Copy, Debug)]
pub struct InheritedFd {
    pub(crate) fd: i32,
    pub(crate) file: FileId,
}

impl InheritedFd {
    /// Makes a copy of `original` that stays open for good, also across `exec`.
    pub fn copy_of(original: impl AsFd) -> io::Result<Self> {
        let copy = |lowest| fcntl(&original, FcntlArg::F_DUPFD(lowest)).ok();
        let fd = file::HIGH_NUMBERS
            .into_iter()
            .find_map(copy)
            .ok_or(nix::errno::Errno::EMFILE)?;
        Ok(Self {
            fd,
            file: file::info(fd)?.id,
        })
    }

    /// Opens the same file under another number, which `exec` closes.
    pub fn duplicate(self) -> io::Result<OwnedFd> {
        // SAFETY: the descriptor stays open for good.
        unsafe { BorrowedFd::borrow_raw(self.fd) }.try_clone_to_owned()
    }

    pub(crate) fn parse(text: &[u8]) -> Option<Self> {
        let mut numbers = std::str::from_utf8(text).ok()?.split(',');
        let fd = numbers.next()?.parse().ok()?;
        let device = numbers.next()?.parse().ok()?;
        let inode = numbers.next()?.parse().ok()?;
        Some(Self {
            fd,
            file: FileId { device, inode },
        })
    }

    /// Returns `None` if the number has been closed, or is another file's now.
    pub(crate) fn info(self) -> Option<Info> {
        file::info(self.fd).ok().filter(|info| info.id == self.file)
    }
}

impl fmt::Display for InheritedFd {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{},{},{}", self.fd, self.file.device, self.file.inode)
    }
}
