//! The handler of the signal by which the scheduler interrupts a wait. It does nothing.

use adjtimex_scheduler::shared::WAKE_SIGNAL;
use libc::{c_int, sigset_t};
use std::ptr::{null, null_mut};

/// The size of the kernel's set of signals.
const SET_SIZE: usize = 8;
const BIT: u64 = 1 << (WAKE_SIGNAL - 1);

/// The kernel's `struct sigaction`. It begins with the handler, and the rest differs between targets.
type Action = [usize; 8];

extern "C" fn do_nothing(_: c_int) {}

/// # Safety
/// `new` must be null, or an action that the kernel has given with at most its handler changed.
unsafe fn swap_action(signal: c_int, new: *const Action) -> Action {
    let mut old = Action::default();
    // SAFETY: `old` is larger than the kernel's struct, and the caller guarantees `new`.
    unsafe {
        crate::replace::raw_call(
            libc::SYS_rt_sigaction,
            [
                signal as usize,
                new.expose_provenance(),
                (&raw mut old).expose_provenance(),
                SET_SIZE,
            ],
        )
    };
    old
}

/// Installs it, unless libc has a handler there already, and unblocks the signal.
///
/// libc refuses to do that for a signal of its own, but only libc knows how a handler returns. So it
/// sets up another signal for a moment, and we copy that action.
pub(crate) fn install() {
    const SPARE: c_int = libc::SIGVTALRM;
    // SAFETY: each action that is set is one that was there, or libc's for a handler that does nothing.
    // The last call only reads a set of ours.
    unsafe {
        if let [libc::SIG_DFL | libc::SIG_IGN, ..] = swap_action(WAKE_SIGNAL, null()) {
            let handler = do_nothing as *const () as usize;
            let original = swap_action(SPARE, null());
            let mut actions: [libc::sigaction; 2] = std::mem::zeroed();
            let [ours, as_libc_knew_it] = &mut actions;
            (ours.sa_sigaction, ours.sa_flags) = (handler, libc::SA_RESTART);
            libc::sigaction(SPARE, ours, as_libc_knew_it);
            let mut template = swap_action(SPARE, null());
            libc::sigaction(SPARE, as_libc_knew_it, null_mut());
            swap_action(SPARE, &original);
            // A sanitizer has put a wrapper of its own there.
            template[0] = handler;
            swap_action(WAKE_SIGNAL, &template);
        }
    }
    take_pending();
}

/// Unblocks the signal on this thread. If it is pending, it has been handled when this returns.
pub(crate) fn take_pending() {
    let set = BIT;
    // SAFETY: the call only reads the set.
    unsafe {
        crate::replace::raw_call(
            libc::SYS_rt_sigprocmask,
            [
                libc::SIG_UNBLOCK as usize,
                (&raw const set).expose_provenance(),
                0,
                SET_SIZE,
            ],
        )
    };
}

/// A copy of a program's set of signals, without ours. Returns `None` if it cannot be read.
///
/// # Safety
/// If `set` can be read, it must be a set of signals.
pub unsafe fn without_wake_signal(set: *const sigset_t) -> Option<sigset_t> {
    // SAFETY: a set begins with the kernel's 64 bits, and any bytes are valid in it.
    unsafe {
        let bits = crate::stamp::copy_of(set.cast::<u64>())?;
        let mut copy: sigset_t = std::mem::zeroed();
        (&raw mut copy).cast::<u64>().write_unaligned(bits & !BIT);
        Some(copy)
    }
}
