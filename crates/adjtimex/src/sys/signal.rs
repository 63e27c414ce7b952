//! Keeps the signals that a write can raise away from the host program.

use crate::timex::Errno;

/// Runs `write` so that a closed pipe, a file size limit or a background terminal cannot end or stop us.
pub(super) fn quietly<T>(write: impl FnOnce() -> Result<T, Errno>) -> Result<T, Errno> {
    let ours =
        [libc::SIGPIPE, libc::SIGXFSZ, libc::SIGTTOU].iter().fold(0, |set, signal| set | 1 << (signal - 1));
    let before = mask(libc::SIG_BLOCK, ours);
    let result = write();
    match result {
        Err(Errno::EPIPE) => discard(libc::SIGPIPE),
        Err(Errno::EFBIG) => discard(libc::SIGXFSZ),
        _ => {}
    }
    mask(libc::SIG_SETMASK, before);
    result
}

fn mask(how: i32, set: u64) -> u64 {
    let mut before = 0u64;
    // SAFETY: both sets are ours, and of the size given.
    unsafe {
        libc::syscall(libc::SYS_rt_sigprocmask, how, &raw const set, &raw mut before, size_of::<u64>())
    };
    before
}

/// Ignoring a signal drops it if it is pending. `sigtimedwait` would too, but seccomp filters kill it.
#[cold]
fn discard(signal: i32) {
    // SAFETY: zero is a valid `sigaction`, and what is put back is what was there.
    unsafe {
        let mut before: libc::sigaction = std::mem::zeroed();
        let ignore = libc::sigaction { sa_sigaction: libc::SIG_IGN, ..before };
        // An "ignore" that we find may be another thread's, which will put the real action back.
        if libc::sigaction(signal, &ignore, &mut before) == 0 && before.sa_sigaction != libc::SIG_IGN {
            libc::sigaction(signal, &before, std::ptr::null_mut());
        }
    }
}
