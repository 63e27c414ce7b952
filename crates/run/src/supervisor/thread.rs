//! Reaches into the thread that has made a call: its memory and its descriptors.
#![allow(unsafe_code)]

use adjtimex::raw_call::Unreadable;
use nix::errno::Errno;
use nix::sys::uio::{RemoteIoVec, process_vm_readv, process_vm_writev};
use nix::unistd::Pid;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};

/// A thread, by its id.
#[derive(Clone, Copy, PartialEq)]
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

    fn as_pid(self) -> Pid {
        Pid::from_raw(self.0 as i32)
    }
}

/// Makes a copy of the descriptor `fd` of the process `pid`.
pub fn borrow_descriptor(pid: u32, fd: RawFd) -> Result<OwnedFd, Errno> {
    // SAFETY: the call takes no memory, and gives a new descriptor that nothing else owns.
    let process = unsafe {
        OwnedFd::from_raw_fd(Errno::result(libc::syscall(libc::SYS_pidfd_open, pid, 0))? as RawFd)
    };
    // SAFETY: this call too takes no memory, and gives a new descriptor that nothing else owns.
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
