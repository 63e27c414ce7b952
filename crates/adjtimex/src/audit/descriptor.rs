//! A descriptor in a process that is not ours. The host may close it and reuse its number, so each
//! write checks.

use crate::sys::file::{self, FileId, Info, Opened};
use crate::sys::inherited::InheritedFd;
use crate::sys::nonblocking_write;
use crate::timex::Errno;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// How a log file is opened. Hardly any program opens a file of its own in just this way.
pub(super) const LOG_FLAGS: i32 =
    libc::O_WRONLY | libc::O_APPEND | libc::O_NOFOLLOW | libc::O_NONBLOCK;

const LOWEST_NUMBER: usize = 64;

/// Replaces `low` by a higher descriptor. Seccomp filters forbid `dup`, so it holds all the lower
/// numbers meanwhile.
#[cold]
fn open_higher(low: Opened, open: &dyn Fn() -> Result<Opened, Errno>) -> Result<Opened, Errno> {
    let mut held = arrayvec::ArrayVec::<Opened, LOWEST_NUMBER>::new();
    while let Ok(placeholder) = file::open(c"/", libc::O_PATH) {
        if placeholder.number() >= LOWEST_NUMBER as i32 || held.try_push(placeholder).is_err() {
            break;
        }
    }
    // Under a low limit on descriptors, the highest one that there is must do.
    let higher = open().or_else(|errno| {
        drop(held.pop().ok_or(errno)?);
        open()
    });
    if higher.is_err() && low.number() > libc::STDERR_FILENO {
        return Ok(low);
    }
    higher
}

pub(super) struct Descriptor {
    fd: i32,
    pub(super) id: FileId,
    /// Once the number was seen to be someone else's, it is never written to or closed again.
    disowned: AtomicBool,
    /// `opened` is `None` for one that we inherited, which stays open for the host's children.
    opened: Option<Opened>,
    /// In a regular file, where our last record ended unless another writer came between. Otherwise
    /// 0.
    end: AtomicU64,
}

impl Descriptor {
    /// It gets a number that the host does not use unasked, as a script does with 0 to 9.
    pub(super) fn new(open: &dyn Fn() -> Result<Opened, Errno>) -> Result<Self, Errno> {
        let mut opened = open()?;
        if opened.number() < LOWEST_NUMBER as i32 {
            opened = open_higher(opened, open)?;
        }
        let fd = opened.number();
        let info = file::info(fd)?;
        Ok(Self {
            fd,
            id: info.id,
            disowned: AtomicBool::new(false),
            opened: Some(opened),
            end: AtomicU64::new(0),
        })
    }

    /// Like `new`, while a log is being set up. No filter then forbids a number that is
    /// higher still.
    pub(super) fn far_up(open: &dyn Fn() -> Result<Opened, Errno>) -> Result<Self, Errno> {
        Self::new(&|| open().map(file::move_up))
    }

    /// Takes the descriptor that `FD,DEVICE,INODE` names, if it is still that file.
    pub(super) fn inherited(text: &[u8]) -> Option<Self> {
        let InheritedFd { fd, file } = InheritedFd::parse(text)?;
        let descriptor = Self {
            fd,
            id: file,
            disowned: AtomicBool::new(false),
            opened: None,
            end: AtomicU64::new(0),
        };
        descriptor.if_ours()?;
        Some(descriptor)
    }

    /// Fails with EBADF unless the descriptor is still ours, and its file still has a name.
    pub(super) fn write(&self, bytes: &[u8]) -> Result<usize, Errno> {
        let info = self
            .if_ours()
            .filter(|info| !info.is_deleted)
            .ok_or(Errno::EBADF)?;
        let written = nonblocking_write::write(self.fd, &info, bytes);
        self.note(written, (info.kind == libc::S_IFREG).then_some(info.size))
    }

    /// Writes during a flood. It knows the descriptor by its flags, and by still being where our
    /// last record ended.
    ///
    /// `fstat` costs as much as the write itself, since it makes the kernel stamp the file's next
    /// change finely.
    pub(super) fn write_in_haste(&self, bytes: &[u8]) -> Result<usize, Errno> {
        let end = self.end.load(Relaxed);
        let looks_like_ours =
            || file::position(self.fd) == Ok(end) && file::flags(self.fd) == Ok(LOG_FLAGS);
        if end == 0 || self.disowned.load(Relaxed) || !looks_like_ours() {
            return self.write(bytes);
        }
        self.note(
            nonblocking_write::write_to_file(self.fd, end, bytes),
            Some(end),
        )
    }

    fn note(&self, written: Result<usize, Errno>, start: Option<u64>) -> Result<usize, Errno> {
        match (written, start) {
            (Ok(count), Some(start)) => self.end.store(start + count as u64, Relaxed),
            // The host may have opened the log itself, to read, and got our old number.
            (Err(Errno::EBADF), _) => self.disowned.store(true, Relaxed),
            _ => {}
        }
        written
    }

    pub(super) fn if_ours(&self) -> Option<Info> {
        let info = file::info(self.fd).ok().filter(|info| info.id == self.id);
        let disowned = self.disowned.fetch_or(info.is_none(), Relaxed);
        info.filter(|_| !disowned)
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if self.opened.is_some() && self.if_ours().is_none() {
            // The number is now the host's to close.
            std::mem::forget(self.opened.take());
        }
    }
}
