//! Writes that neither wait nor raise a signal. Each looks first for what would make it do so.

use super::file::{self, Info};
use super::signal::Blocked;
use crate::timex::Errno;
use nix::sys::signal::Signal;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// The size at which a file may grow no further, as far as we know. The host can change it at any
/// time.
static SIZE_LIMIT: AtomicU64 = AtomicU64::new(u64::MAX);

/// Asks for RLIMIT_FSIZE. An interposed call must not, since filters forbid `getrlimit`.
pub(crate) fn learn_size_limit() {
    SIZE_LIMIT.store(super::target::file_size_limit(), Relaxed);
}

/// Makes one attempt to write. Unless it is a socket or a regular file, `fd` must be non-blocking.
pub(crate) fn write(fd: i32, info: &Info, bytes: &[u8]) -> Result<usize, Errno> {
    match info.kind {
        libc::S_IFSOCK => file::send(fd, bytes),
        libc::S_IFREG => write_to_file(fd, info.size, bytes),
        libc::S_IFIFO if file::readiness(fd) & libc::POLLERR != 0 => Err(Errno::EPIPE),
        _ => write_to_stream(fd, bytes),
    }
}

/// For a pipe or terminal whose descriptor is the host's, and blocks: only as much as there is room
/// for.
pub(crate) fn write_if_room(fd: i32, info: &Info, bytes: &[u8]) -> Result<usize, Errno> {
    // A pipe with room takes a page. Leaving half of the usual 64 KB free covers writers that race
    // with us.
    const MAX_BACKLOG: usize = 32 << 10;
    // A terminal with room takes 256 bytes, of which a newline needs two.
    let piece = if info.kind == libc::S_IFIFO {
        libc::PIPE_BUF
    } else {
        120
    };
    if info.kind == libc::S_IFIFO && file::backlog(fd)? > MAX_BACKLOG {
        return Err(Errno::EAGAIN);
    }
    let mut written = 0;
    for piece in bytes.chunks(piece) {
        if file::readiness(fd) != libc::POLLOUT || write_to_stream(fd, piece) != Ok(piece.len()) {
            break;
        }
        written += piece.len();
    }
    Ok(written)
}

fn write_to_stream(fd: i32, bytes: &[u8]) -> Result<usize, Errno> {
    let blocked = Blocked::new();
    let written = file::write(fd, bytes);
    // The reader has gone in the instant since we looked.
    if written == Err(Errno::EPIPE) {
        blocked.take_back(Signal::SIGPIPE);
    }
    written
}

/// Appends to a regular file that has `size` bytes.
pub(crate) fn write_to_file(fd: i32, size: u64, bytes: &[u8]) -> Result<usize, Errno> {
    let blocked = Blocked::new();
    // Where the host blocks the signal, one of its own may be pending, and taking ours back would
    // drop that too.
    if size >= SIZE_LIMIT.load(Relaxed) || blocked.host_blocks(Signal::SIGXFSZ) {
        reread_size_limit();
        if size >= SIZE_LIMIT.load(Relaxed) {
            return Err(Errno::EFBIG);
        }
    }
    let written = file::write(fd, bytes);
    match written {
        Err(Errno::EFBIG) => {
            SIZE_LIMIT.store(size, Relaxed);
            blocked.take_back(Signal::SIGXFSZ);
        }
        // A write that reaches the limit is cut short; only the next would raise the signal.
        Ok(count) if count < bytes.len() => reread_size_limit(),
        _ => {}
    }
    written
}

/// Learns RLIMIT_FSIZE from /proc, which a daemon's filter allows.
#[cold]
#[inline(never)]
fn reread_size_limit() {
    // The whole file has 16 rows of 80 bytes, and a few more may come.
    let mut space = [0; 1536];
    let limits = file::read_value(c"/proc/self/limits", &mut space).unwrap_or_default();
    if let Some(row) = limits
        .lines()
        .find_map(|line| line.strip_prefix("Max file size"))
    {
        let soft_limit = row.split_whitespace().next().unwrap_or_default();
        // The one value that is no number is "unlimited".
        SIZE_LIMIT.store(soft_limit.parse().unwrap_or(u64::MAX), Relaxed);
    }
}
