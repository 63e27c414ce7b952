//! Memory that a process tree shares through an inherited descriptor. It has no name in any file
//! system, so no other user can reach it, and it goes with the last process.

use super::file;
use super::inherited::InheritedFd;
use crate::stack_string::StackString;
use crate::timex::Errno;
use nix::fcntl::{FcntlArg, SealFlag, fcntl};
use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::mman::{MapFlags, ProtFlags, mmap};
use nix::sys::stat::{Mode, fchmod};
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd, RawFd};

/// # Safety
/// Any bytes must make a valid one, and it must allow them to change while it is borrowed.
pub(crate) unsafe trait Atomics: Sync {}

/// A mapping that begins with a `T`, and is never undone. What follows the `T` is for other crates.
#[derive(Debug)]
pub struct Mapping<T: 'static> {
    /// Its start.
    pub head: &'static T,
    /// Its size in bytes. A pointer to all of it has been exposed, for the address of `head`.
    pub size: usize,
}

/// Makes `size` bytes of memory that are all zero.
pub(crate) fn create(size: usize) -> Result<OwnedFd, Errno> {
    // Past this limit, giving it a size would end the process.
    if super::target::file_size_limit() < size as u64 {
        return Err(Errno::EFBIG);
    }
    let memory = memfd_create(
        c"adjtimex-dry-run",
        MFdFlags::MFD_CLOEXEC | MFdFlags::MFD_ALLOW_SEALING,
    )?;
    fchmod(&memory, Mode::S_IRUSR | Mode::S_IWUSR)?;
    nix::unistd::ftruncate(&memory, size as _)?;
    // If it could shrink, a read could raise SIGBUS.
    fcntl(
        &memory,
        FcntlArg::F_ADD_SEALS(SealFlag::F_SEAL_SHRINK | SealFlag::F_SEAL_GROW),
    )?;
    Ok(memory)
}

/// Maps the memory that `handle` names.
///
/// A parent may have closed the descriptor or reused its number. Then it comes from an ancestor, or
/// else from `last_resort`.
pub(crate) fn find<T: Atomics>(
    handle: InheritedFd,
    last_resort: impl FnOnce() -> Option<OwnedFd>,
) -> Option<Mapping<T>> {
    if handle.info().is_some() {
        return map(handle.fd);
    }
    let found = open_through_an_ancestor(handle).or_else(last_resort)?;
    if file::info(handle.fd).is_err() {
        // The copy is for our own descendants, who may outlive that ancestor.
        let _ = fcntl(&found, FcntlArg::F_DUPFD(handle.fd));
    }
    let fd = found.as_raw_fd();
    InheritedFd { fd, ..handle }.info().and_then(|_| map(fd))
}

fn open_through_an_ancestor(handle: InheritedFd) -> Option<OwnedFd> {
    let parent = nix::unistd::getppid().as_raw() as u32;
    let mut ancestors = std::iter::successors(Some(parent), |pid| parent_of(*pid)).take(100);
    ancestors.find_map(|pid| {
        let path = StackString::<48>::of(format_args!("/proc/{pid}/fd/{}", handle.fd));
        file::info_at(path.as_c_str())
            .ok()
            .filter(|info| info.id == handle.file)?;
        file::open(path.as_c_str(), libc::O_RDWR)
            .ok()
            .map(OwnedFd::from)
    })
}

/// The parent of the process `pid`.
fn parent_of(pid: u32) -> Option<u32> {
    let path = StackString::<32>::of(format_args!("/proc/{pid}/stat"));
    let mut space = [0; 128];
    file::read_value(path.as_c_str(), &mut space)?
        .rsplit_once(") ")?
        .1
        .split(' ')
        .nth(1)?
        .parse()
        .ok()
}

/// Maps all of the memory that is open as `fd`.
pub(crate) fn map<T: Atomics>(fd: RawFd) -> Option<Mapping<T>> {
    let size = usize::try_from(file::info(fd).ok()?.size)
        .ok()
        .filter(|size| *size >= size_of::<T>())?;
    let access = ProtFlags::PROT_READ | ProtFlags::PROT_WRITE;
    // SAFETY: the descriptor is open. The mapping is aligned, large enough and never undone, and `T`
    // takes whatever is in it.
    unsafe {
        let file = BorrowedFd::borrow_raw(fd);
        let start = mmap(
            None,
            size.try_into().ok()?,
            access,
            MapFlags::MAP_SHARED,
            file,
            0,
        )
        .ok()?;
        start.as_ptr().expose_provenance();
        Some(Mapping {
            head: start.cast().as_ref(),
            size,
        })
    }
}
