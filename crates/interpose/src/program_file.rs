//! What the file of a program that is about to start shows of whether it will load us.
//!
//! It allocates nothing, since `exec` is called in signal handlers and after `vfork`.

use crate::replace::{keeping_errno, raw_call};
use std::ffi::CStr;
use std::io::Write;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Loads,
    /// It reads real time, for this reason.
    ReadsRealTime(&'static str),
    Unknown,
}

/// A path with its NUL. Longer ones are not inspected.
pub(crate) type PathBuffer = [u8; 512];

/// Finds `name` as `execvp` does.
pub(crate) fn search<'a>(name: &CStr, space: &'a mut PathBuffer) -> Option<&'a CStr> {
    // SAFETY: the name ends in NUL, and `getenv` gives null or a C string.
    let directories = unsafe {
        libc::getenv(c"PATH".as_ptr())
            .as_ref()
            .map_or(c"/bin:/usr/bin", |path| CStr::from_ptr(path))
    };
    let is_there = |directory: &[u8]| {
        let mut rest = &mut space[..];
        let slash = if directory.is_empty() { &b""[..] } else { b"/" };
        let fits = [directory, slash, name.to_bytes_with_nul()]
            .iter()
            .all(|part| rest.write_all(part).is_ok());
        // SAFETY: the path ends in NUL.
        fits && unsafe {
            raw_call(
                libc::SYS_faccessat,
                [
                    libc::AT_FDCWD as usize,
                    space.as_ptr().expose_provenance(),
                    libc::X_OK as usize,
                    0,
                ],
            )
        } == 0
    };
    let directories = if name.to_bytes().contains(&b'/') {
        c""
    } else {
        directories
    };
    directories
        .to_bytes()
        .split(|byte| *byte == b':')
        .any(is_there)
        .then(|| CStr::from_bytes_until_nul(space).ok())?
}

/// Reads the start of the file at `path`, from `offset` on.
fn read_at(path: &CStr, offset: usize, into: &mut [u8]) -> Option<()> {
    let flags = libc::O_RDONLY | libc::O_CLOEXEC | libc::O_NONBLOCK | libc::O_NOCTTY;
    // SAFETY: the path ends in NUL, the read fills at most `into`, and the descriptor is our own.
    unsafe {
        let opened = raw_call(
            libc::SYS_openat,
            [
                libc::AT_FDCWD as usize,
                path.as_ptr().expose_provenance(),
                flags as usize,
                0,
            ],
        );
        let fd = usize::try_from(opened).ok()?;
        raw_call(libc::SYS_lseek, [fd, offset, libc::SEEK_SET as usize, 0]);
        let count = raw_call(
            libc::SYS_read,
            [fd, into.as_mut_ptr().expose_provenance(), into.len(), 0],
        );
        raw_call(libc::SYS_close, [fd, 0, 0, 0]);
        (count > 0).then_some(())
    }
}

/// A little-endian number of `size` bytes.
fn number(bytes: &[u8], at: usize, size: usize) -> Option<usize> {
    Some(
        bytes
            .get(at..at + size)?
            .iter()
            .rfold(0, |sum: usize, byte| {
                sum.wrapping_shl(8) | usize::from(*byte)
            }),
    )
}

pub(crate) fn inspect(path: &CStr) -> Verdict {
    let mut head = [0; 1024];
    let verdict = keeping_errno(|| {
        // Opening anything but a plain file could have effects of its own.
        // SAFETY: zero is a valid `stat`, which the call only fills, and the path ends in NUL.
        let mode = unsafe {
            let mut status: libc::stat64 = std::mem::zeroed();
            libc::stat64(path.as_ptr(), &mut status);
            status.st_mode
        };
        (mode & (libc::S_IFMT | libc::S_ISUID | libc::S_ISGID) == libc::S_IFREG).then_some(())?;
        read_at(path, 0, &mut head)?;
        inspect_elf(path, &head)
    });
    verdict.unwrap_or(Verdict::Unknown)
}

fn inspect_elf(path: &CStr, head: &[u8]) -> Option<Verdict> {
    const WORD: usize = size_of::<usize>();
    if head.starts_with(b"#!") {
        return Some(Verdict::Loads);
    }
    let class = *head.strip_prefix(b"\x7fELF")?.first()?;
    if usize::from(class) * 4 != WORD {
        return Some(Verdict::ReadsRealTime(if WORD == 8 {
            "is a 32-bit program"
        } else {
            "is a 64-bit program"
        }));
    }
    // These are e_phoff, e_phentsize and e_phnum.
    let [table, entry_size, count] = [(24 + WORD, WORD), (30 + 3 * WORD, 2), (32 + 3 * WORD, 2)]
        .map(|(at, size)| number(head, at, size));
    let mut is_dynamic = false;
    for entry in head
        .get(table?..)?
        .chunks_exact(entry_size.filter(|size| *size > 0)?)
        .take(count?)
    {
        let kind = number(entry, 0, 4)? as u32;
        is_dynamic |= kind == libc::PT_INTERP;
        let mut notes = [0; 256];
        // Go's runtime reads the clock without libc, even in a program that loads it.
        if is_dynamic
            && kind == libc::PT_NOTE
            && read_at(path, number(entry, WORD, WORD)?, &mut notes).is_some()
            && notes.windows(8).any(|it| it == b"\x04\0\0\0Go\0\0")
        {
            return Some(Verdict::ReadsRealTime("is a Go program"));
        }
    }
    Some(if is_dynamic {
        Verdict::Loads
    } else {
        Verdict::ReadsRealTime("is statically linked")
    })
}
