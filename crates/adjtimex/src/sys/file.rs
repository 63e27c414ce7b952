//! Files and sockets on the interposed path, by raw system call.
//!
//! libc's and nix's wrappers for open, close, read, write, poll, connect and send are cancellation
//! points, and their stat may be a newer call that a daemon's seccomp filter kills.

use super::{errno::checked, target};
use crate::timex::Errno;
use std::ffi::CStr;
use std::mem::ManuallyDrop;
use std::os::fd::{FromRawFd, OwnedFd};

/// Where descriptors that we keep go: the first of these that the limit allows. Scripts use lower
/// ones unasked.
pub(super) const HIGH_NUMBERS: [i32; 4] = [900, 240, 64, 10];

/// A descriptor that we have opened. Unlike `OwnedFd`, it is closed by a raw system call.
pub(crate) struct Opened(i32);

impl Opened {
    /// # Safety
    /// `result` must be that of a system call which has just made a descriptor.
    unsafe fn new(result: libc::c_long) -> Result<Self, Errno> {
        checked(result).map(|fd| Self(fd as i32))
    }

    pub(crate) fn number(&self) -> i32 {
        self.0
    }
}

impl From<Opened> for OwnedFd {
    fn from(opened: Opened) -> Self {
        // SAFETY: the descriptor is open and ours, and `opened` no longer closes it.
        unsafe { Self::from_raw_fd(ManuallyDrop::new(opened).0) }
    }
}

impl Drop for Opened {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours, and is not used again.
        unsafe { libc::syscall(libc::SYS_close, self.0) };
    }
}

/// Tells one open file from every other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FileId {
    pub(crate) device: u64,
    pub(crate) inode: u64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Info {
    pub(crate) id: FileId,
    /// One of the `S_IF*` constants.
    pub(crate) kind: u32,
    pub(crate) is_deleted: bool,
    pub(crate) is_readable_by_others: bool,
    pub(crate) size: u64,
    /// The minor number of a device, which is the N of /dev/ptpN.
    pub(crate) minor: u32,
}

fn stat(call: impl FnOnce(*mut target::Stat) -> libc::c_long) -> Result<Info, Errno> {
    // SAFETY: zero is a valid `stat`.
    let mut stat: target::Stat = unsafe { std::mem::zeroed() };
    checked(call(&mut stat))?;
    let kind = stat.st_mode & libc::S_IFMT;
    Ok(Info {
        id: FileId {
            device: stat.st_dev,
            inode: stat.st_ino,
        },
        kind,
        is_deleted: kind != libc::S_IFSOCK && stat.st_nlink == 0,
        is_readable_by_others: stat.st_mode & (libc::S_IRGRP | libc::S_IROTH) != 0,
        size: stat.st_size as u64,
        minor: libc::minor(stat.st_rdev),
    })
}

pub(crate) fn info(fd: i32) -> Result<Info, Errno> {
    // SAFETY: `Stat` has the layout that this call fills.
    stat(|into| unsafe { libc::syscall(target::FSTAT, fd, into) })
}

pub(crate) fn info_at(path: &CStr) -> Result<Info, Errno> {
    // SAFETY: `Stat` has the layout that this call fills, and `path` ends in NUL.
    stat(|into| unsafe { libc::syscall(target::FSTATAT, libc::AT_FDCWD, path.as_ptr(), into, 0) })
}

/// Whatever it creates is private. It never blocks, adopts a terminal or outlives an `exec`.
pub(crate) fn open(path: &CStr, flags: i32) -> Result<Opened, Errno> {
    let flags = flags | libc::O_NONBLOCK | libc::O_NOCTTY | libc::O_CLOEXEC | target::OPEN_FLAGS;
    // SAFETY: `path` ends in NUL, and the call makes a descriptor.
    unsafe {
        Opened::new(libc::syscall(
            libc::SYS_openat,
            libc::AT_FDCWD,
            path.as_ptr(),
            flags,
            0o600,
        ))
    }
}

/// Gives the file a high number instead, if one is free. Not for an interposed call: filters forbid
/// it.
pub(crate) fn move_up(low: Opened) -> Opened {
    let copy = |lowest: i32| {
        // SAFETY: F_DUPFD_CLOEXEC takes a number and no memory, and makes a descriptor.
        unsafe {
            Opened::new(libc::syscall(
                target::FCNTL,
                low.0,
                libc::F_DUPFD_CLOEXEC,
                lowest,
            ))
        }
    };
    let higher = HIGH_NUMBERS
        .into_iter()
        .find_map(|lowest| copy(lowest).ok());
    higher.unwrap_or(low)
}

pub(crate) fn connect_to_syslog() -> Result<Opened, Errno> {
    match connect(c"/dev/log", libc::SOCK_DGRAM) {
        Err(Errno::EPROTOTYPE) => connect(c"/dev/log", libc::SOCK_STREAM),
        connected => connected,
    }
}

fn connect(path: &CStr, kind: i32) -> Result<Opened, Errno> {
    let mut address = libc::sockaddr_un {
        sun_family: libc::AF_UNIX as _,
        sun_path: [0; 108],
    };
    address
        .sun_path
        .iter_mut()
        .zip(path.to_bytes())
        .for_each(|(to, from)| *to = *from as _);
    let kind = kind | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
    // SAFETY: the call takes no memory, and makes a descriptor.
    let socket = unsafe { Opened::new(libc::syscall(libc::SYS_socket, libc::AF_UNIX, kind, 0)) }?;
    // SAFETY: the address is ours, and of the size given.
    checked(unsafe {
        libc::syscall(
            libc::SYS_connect,
            socket.0,
            &raw const address,
            size_of_val(&address),
        )
    })
    .map(|_| socket)
}

/// It never waits, whatever the descriptor's mode, and raises no signal.
pub(super) fn send(fd: i32, bytes: &[u8]) -> Result<usize, Errno> {
    let flags = libc::MSG_DONTWAIT | libc::MSG_NOSIGNAL;
    // SAFETY: the kernel only reads `bytes`.
    checked(unsafe {
        libc::syscall(
            libc::SYS_sendto,
            fd,
            bytes.as_ptr(),
            bytes.len(),
            flags,
            0usize,
            0usize,
        )
    })
}

/// It may wait, and may raise a signal; `nonblocking_write` knows when.
pub(super) fn write(fd: i32, bytes: &[u8]) -> Result<usize, Errno> {
    // SAFETY: the kernel only reads `bytes`.
    checked(unsafe { libc::syscall(libc::SYS_write, fd, bytes.as_ptr(), bytes.len()) })
}

/// POLLOUT alone if there is room to write; POLLERR or POLLHUP if the reader is gone.
pub(crate) fn readiness(fd: i32) -> i16 {
    let mut wanted = libc::pollfd {
        fd,
        events: libc::POLLOUT,
        revents: 0,
    };
    target::poll_once(&mut wanted);
    wanted.revents
}

/// Where the next read or plain write would be. Only a regular file has that.
pub(crate) fn position(fd: i32) -> Result<u64, Errno> {
    // SAFETY: if the host has closed `fd`, the kernel says so.
    let fd = unsafe { std::os::fd::BorrowedFd::borrow_raw(fd) };
    Ok(nix::unistd::lseek64(fd, 0, nix::unistd::Whence::SeekCur)? as u64)
}

/// How many bytes wait in a pipe.
pub(super) fn backlog(fd: i32) -> Result<usize, Errno> {
    nix::ioctl_read_bad!(fionread, libc::FIONREAD, libc::c_int);
    let mut count = 0;
    // SAFETY: the request fills one `int`.
    unsafe { fionread(fd, &mut count) }?;
    Ok(count as usize)
}

/// The flags that `fd` was opened with, as far as we ever use them.
pub(crate) fn flags(fd: i32) -> Result<i32, Errno> {
    const KNOWN: i32 = libc::O_ACCMODE | libc::O_APPEND | libc::O_NOFOLLOW | libc::O_NONBLOCK;
    // SAFETY: F_GETFL involves no memory.
    checked(unsafe { libc::syscall(target::FCNTL, fd, libc::F_GETFL) })
        .map(|flags| flags as i32 & KNOWN)
}

pub(crate) fn is_read_only(fd: i32) -> bool {
    flags(fd).is_ok_and(|flags| flags & libc::O_ACCMODE == libc::O_RDONLY)
}

/// The start of a file under /proc or /sys.
pub(crate) fn read_value<'a>(path: &CStr, space: &'a mut [u8]) -> Option<&'a str> {
    let file = open(path, libc::O_RDONLY).ok()?;
    std::str::from_utf8(read(&file, space)?.trim_ascii()).ok()
}

/// The hexadecimal number that follows `key` in a file under /proc. It takes little stack.
///
/// Only the first byte of `key` may be a newline.
pub(crate) fn find_hex(path: &CStr, key: &[u8]) -> Option<u64> {
    let file = open(path, libc::O_RDONLY).ok()?;
    let mut matched = 0;
    let mut number = 0;
    loop {
        for byte in read(&file, &mut [0; 128]).filter(|bytes| !bytes.is_empty())? {
            match key.get(matched) {
                Some(wanted) if wanted == byte => matched += 1,
                Some(_) => matched = usize::from(key.first() == Some(byte)),
                None => match char::from(*byte).to_digit(16) {
                    Some(digit) => number = number << 4 | u64::from(digit),
                    None => return Some(number),
                },
            }
        }
    }
}

fn read<'a>(file: &Opened, space: &'a mut [u8]) -> Option<&'a [u8]> {
    // SAFETY: the kernel writes at most the length given.
    let count =
        checked(unsafe { libc::syscall(libc::SYS_read, file.0, space.as_mut_ptr(), space.len()) });
    space.get(..count.ok()?)
}
