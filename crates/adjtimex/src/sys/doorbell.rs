//! Wakes one thread, in any process, that waits for news in shared memory.

use crate::sys::errno::{checked, preserved};
use crate::timex::Errno;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::time::Duration;

/// Sleeps while `word` holds `value`: until a wake, a signal or the `timeout`. It leaves errno alone.
pub fn futex_wait(word: &AtomicU32, value: u32, timeout: Duration) -> Result<(), i32> {
    let seconds = timeout.as_secs().min(i32::MAX as u64);
    let timeout = [
        seconds as libc::c_long,
        timeout.subsec_nanos() as libc::c_long,
    ];
    futex(word, libc::FUTEX_WAIT, value, timeout.as_ptr()).map_err(i32::from)
}

/// Wakes all that sleep on `word`.
pub fn futex_wake(word: &AtomicU32) {
    let _ = futex(word, libc::FUTEX_WAKE, i32::MAX as u32, std::ptr::null());
}

/// The fifth argument of a futex wait on `word` whose timeout is real. The kernel ignores that
/// argument, and our replacement of libc's `syscall` leaves such a wait alone.
pub fn real_timeout_cookie(word: usize) -> usize {
    !word
}

fn futex(
    word: &AtomicU32,
    operation: i32,
    value: u32,
    timeout: *const libc::c_long,
) -> Result<(), Errno> {
    let cookie = real_timeout_cookie(word.as_ptr().addr());
    // SAFETY: the kernel only reads the word, and the timeout if there is one.
    let call = || unsafe {
        libc::syscall(
            libc::SYS_futex,
            word.as_ptr(),
            operation,
            value,
            timeout,
            cookie,
            0,
        )
    };
    preserved(|| checked(call())).map(drop)
}

/// Ringing it takes a system call only while its one listener sleeps. Zeroed memory is a valid one.
#[derive(Debug, Default)]
#[repr(C)]
pub struct Doorbell {
    rings: AtomicU32,
    is_listened_to: AtomicU32,
}

impl Doorbell {
    pub(crate) const fn new() -> Self {
        Self {
            rings: AtomicU32::new(0),
            is_listened_to: AtomicU32::new(0),
        }
    }

    /// Tells the listener that there is news.
    pub fn ring(&self) {
        self.rings.fetch_add(1, SeqCst);
        // Only the listener clears the flag. If we did, and a signal's handler rang before our wake,
        // that handler would wait for a listener that nobody wakes.
        if self.is_listened_to.load(SeqCst) != 0 {
            futex_wake(&self.rings);
        }
    }

    /// How often it has rung. The listener takes this before it looks for news.
    pub fn count(&self) -> u32 {
        self.rings.load(SeqCst)
    }

    /// Sleeps for at most `timeout`, unless it has rung since it had `count`.
    pub fn wait(&self, count: u32, timeout: Duration) {
        self.is_listened_to.store(1, SeqCst);
        if self.count() == count {
            let _ = futex_wait(&self.rings, count, timeout);
        }
        self.is_listened_to.store(0, SeqCst);
    }
}
