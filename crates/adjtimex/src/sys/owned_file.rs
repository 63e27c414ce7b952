//! A file that closes itself, for the helpers. An interposed call never uses one.

use super::path::{self, Path};
use super::{checked, file, signal};
use crate::timex::Errno;
use alloc::ffi::CString;

#[derive(Debug)]
pub(crate) struct File(i32);

impl File {
    /// `flags` are those of `open(2)`.
    pub(crate) fn open(path: &Path, flags: i32) -> Result<Self, Errno> {
        let path = CString::new(path::as_bytes(path)).map_err(|_| Errno::EINVAL)?;
        // SAFETY: `path` ends in NUL.
        checked(unsafe { libc::open(path.as_ptr(), flags | libc::O_CLOEXEC | libc::O_NOCTTY, 0o666) })
            .map(|fd| Self(fd as i32))
    }

    pub(crate) fn fd(&self) -> i32 {
        self.0
    }

    /// Reads at `offset`, or else where the last read ended.
    pub(crate) fn read(&self, into: &mut [u8], offset: Option<u64>) -> Result<usize, Errno> {
        let (start, len) = (into.as_mut_ptr().cast(), into.len());
        // SAFETY: the kernel writes at most the length given.
        retrying(|| unsafe {
            offset.map_or_else(
                || libc::read(self.0, start, len),
                |at| libc::pread(self.0, start, len, at as i64),
            )
        })
    }

    /// Writes at `offset`, or else where the file is. It may write less, and raises no signal.
    pub(crate) fn write(&self, bytes: &[u8], offset: Option<u64>) -> Result<usize, Errno> {
        let (start, len) = (bytes.as_ptr().cast(), bytes.len());
        match offset {
            // SAFETY: the kernel only reads `bytes`.
            Some(at) => retrying(|| unsafe { libc::pwrite(self.0, start, len, at as i64) }),
            // SAFETY: the same.
            None => signal::quietly(|| retrying(|| unsafe { libc::write(self.0, start, len) })),
        }
    }

    /// Waits for other writers, where the file system has locks.
    pub(crate) fn lock(&self) {
        // SAFETY: no memory is involved.
        unsafe { libc::flock(self.0, libc::LOCK_EX) };
    }

    pub(crate) fn sync(&self) -> Result<(), Errno> {
        // SAFETY: no memory is involved.
        checked(unsafe { libc::fdatasync(self.0) }).map(drop)
    }

    pub(crate) fn truncate(&self, size: u64) {
        // SAFETY: no memory is involved.
        unsafe { libc::ftruncate(self.0, size as i64) };
    }
}

impl Drop for File {
    fn drop(&mut self) {
        file::close(self.0);
    }
}

fn retrying(mut call: impl FnMut() -> isize) -> Result<usize, Errno> {
    loop {
        match checked(call() as i64) {
            Err(Errno::EINTR) => {}
            done => return done.map(|count| count as usize),
        }
    }
}
