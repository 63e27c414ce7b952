//! Waiting for a signal. A timer's signal gets its overruns here, since only now is it taken.

use crate::posix_timers::add_overruns;
use crate::replace::{fail, replace};
use crate::stamp::Timespec;
use crate::wait::{self, Attempt, Form};
use crate::wake_signal::without_wake_signal;
use adjtimex_scheduler::shared::WaitKind;
use libc::{c_int, siginfo_t, sigset_t};
use std::mem::MaybeUninit;

/// # Safety
/// `take` must be a wait for a signal that fills its argument. `info` must be what the program gave for
/// that.
unsafe fn with_overruns(info: *mut siginfo_t, take: impl FnOnce(*mut siginfo_t) -> c_int) -> c_int {
    let mut own = MaybeUninit::uninit();
    let info = if info.is_null() {
        own.as_mut_ptr()
    } else {
        info
    };
    let signal = take(info);
    if signal > 0 {
        // SAFETY: the call has filled it.
        unsafe { add_overruns(info) };
    }
    signal
}

replace! {
    fn sigwaitinfo(wanted: *const sigset_t, info: *mut siginfo_t) -> c_int, |next| {
        with_overruns(info, |info| next(wanted, info))
    }

    fn sigtimedwait or __sigtimedwait64(wanted: *const sigset_t, info: *mut siginfo_t, timeout: *const Timespec<Time>) -> c_int, |next| {
        with_overruns(info, |info| {
            let Some((deadline, wanted)) = wait::end_of(timeout).and_then(|end| Some((end, without_wake_signal(wanted)?))) else {
                return next(wanted, info, timeout);
            };
            let signal = wait::until(deadline, WaitKind::Timeout, Form::Relative, |real| {
                // musl begins this wait again after EINTR, and must then find the timeout that has become zero.
                Attempt::by_errno(real.with_pointer(|timeout| next(&wanted, info, timeout)), libc::EAGAIN)
            });
            signal.unwrap_or_else(|| fail(libc::EAGAIN))
        })
    }
}
