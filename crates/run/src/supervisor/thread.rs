//! Reaches into the thread that has made a call: its memory and its descriptors.
#![allow(unsafe_code)]

use adjtimex::internal::raw_call::Unreadable;
use nix::errno::Errno;
use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};
use nix::unistd::Pid;
use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::PathBuf;

/// A thread, by its id.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Thread(pub u32);

impl Thread {
    pub fn read(self, address: u64, size: usize) -> Result<Vec<u8>, Unreadable> {
        let mut bytes = vec![0; size];
        let theirs = RemoteIoVec {
            base: address as usize,
            len: size,
        };
        match process_vm_readv(self.as_pid(), &mut [IoSliceMut::new(&mut bytes)], &[theirs]) {
            Ok(count) if count == size => Ok(bytes),
            Ok(_) | Err(Errno::EFAULT) => Err(Unreadable::BadPointer),
            Err(_) => Err(Unreadable::NoAccess),
        }
    }

    /// Returns false if the memory cannot be written.
    pub fn write(self, address: u64, bytes: &[u8]) -> bool {
        let theirs = RemoteIoVec {
            base: address as usize,
            len: bytes.len(),
        };
        process_vm_writev(self.as_pid(), &[IoSlice::new(bytes)], &[theirs]) == Ok(bytes.len())
    }

    /// The link under /proc to its descriptor `fd`.
    pub fn link_to(self, fd: RawFd) -> PathBuf {
        format!("/proc/{}/fd/{fd}", self.0).into()
    }

    /// Opens the file of its descriptor `fd` again, for writing only if that is.
    pub fn open_again(self, fd: RawFd) -> io::Result<OwnedFd> {
        let link = self.link_to(fd);
        let is_writable = link.symlink_metadata()?.mode() & libc::S_IWUSR != 0;
        let mut options = File::options();
        options
            .read(!is_writable)
            .append(is_writable)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY);
        options.open(link).map(OwnedFd::from)
    }

    fn as_pid(self) -> Pid {
        Pid::from_raw(self.0 as i32)
    }
}

/// `flags` are those of `pidfd_open`.
pub fn open_pidfd(id: u32, flags: i32) -> Result<OwnedFd, Errno> {
    // SAFETY: the call takes no memory, and gives a new descriptor that nothing else owns.
    unsafe {
        Errno::result(libc::syscall(libc::SYS_pidfd_open, id, flags))
            .map(|fd| OwnedFd::from_raw_fd(fd as RawFd))
    }
}

/// Makes a copy of the descriptor `fd` of the process `pid`.
pub fn copy_descriptor(pid: u32, fd: RawFd) -> Result<OwnedFd, Errno> {
    let process = open_pidfd(pid, 0)?;
    // SAFETY: the call takes no memory, and gives a new descriptor that nothing else owns.
    unsafe {
        let copy = Errno::result(libc::syscall(
            libc::SYS_pidfd_getfd,
            process.as_raw_fd(),
            fd,
            0,
        ))?;
        Ok(OwnedFd::from_raw_fd(copy as RawFd))
    }
}
