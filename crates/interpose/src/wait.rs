//! A wait until a deadline on the machine, in real slices.
//!
//! A thread can be cancelled in a slice, so nothing here may need dropping.

use crate::clocks::{Clock, Deadline, real, times};
use crate::replace::keeping_errno;
use crate::stamp::{MILLISECOND, Timespec, copy_of};
use crate::{scheduler, threads, waiters};
use adjtimex::internal::TimeT;
use libc::{clockid_t, sigset_t};
use std::mem::MaybeUninit;
use std::sync::atomic::Ordering::SeqCst;

/// In a dry run, a waiter notices another process's step within this.
pub const DRY_RUN_SLICE: i64 = 50 * MILLISECOND;
/// On a test's machine the slices grow between these two while nothing happens.
pub const MIN_SLICE: i64 = MILLISECOND / 20;
pub const MAX_SLICE: i64 = 2 * MILLISECOND;

/// One real wait. Signals are blocked between two of them, so that none can come unnoticed.
pub struct Slice<'a> {
    pub nanos: i64,
    /// The signals that the caller has blocked.
    pub mask: &'a sigset_t,
}

impl Slice<'_> {
    pub fn span<T: TimeT>(&self) -> Timespec<T> {
        Timespec::saturating(self.nanos)
    }

    /// When it ends on the real `clock`.
    pub fn end<T: TimeT>(&self, clock: clockid_t) -> Timespec<T> {
        Timespec::saturating(real(clock).saturating_add(self.nanos))
    }

    /// Makes a `call` that takes no mask with the caller's.
    pub fn unblocked<R>(&self, call: impl FnOnce() -> R) -> R {
        set_mask(self.mask);
        let result = call();
        block_signals();
        result
    }

    /// Handles the signals that came since the last slice, and tells whether there were any.
    pub fn is_interrupted(&self) -> bool {
        Slice {
            nanos: 0,
            mask: self.mask,
        }
        .sleep_is_interrupted()
    }

    /// Sleeps, and tells whether a signal's handler has ended that.
    pub fn sleep_is_interrupted(&self) -> bool {
        let span = self.span::<libc::c_long>();
        // SAFETY: there are no descriptors, and the kernel only reads the span and the mask.
        keeping_errno(|| unsafe {
            crate::replace::real_call!(ppoll(
                std::ptr::null_mut() => *mut libc::pollfd, 0 => libc::nfds_t,
                &span => *const Timespec<libc::c_long>, self.mask => *const sigset_t
            ) -> libc::c_int)
                != 0
        })
    }
}

/// Returns the mask from before.
pub fn block_signals() -> sigset_t {
    let mut all = MaybeUninit::zeroed();
    let mut before = MaybeUninit::zeroed();
    // SAFETY: zero is a valid set, and each call only reads or fills one of ours.
    unsafe {
        libc::sigfillset(all.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, all.as_ptr(), before.as_mut_ptr());
        before.assume_init()
    }
}

pub fn set_mask(mask: &sigset_t) {
    // SAFETY: the call only reads the mask. It lets handlers run, which must not change our errno.
    keeping_errno(|| unsafe {
        libc::pthread_sigmask(libc::SIG_SETMASK, mask, std::ptr::null_mut())
    });
}

/// Calls `attempt` until it gives a result. Returns `None` if `deadline` comes first. Even a
/// deadline that has passed gets one attempt.
pub fn until<R: Copy>(
    deadline: Deadline,
    mut attempt: impl FnMut(&Slice<'_>) -> Option<R>,
) -> Option<R> {
    let mask = block_signals();
    let mut slot: Option<&waiters::Slot> = None;
    let mut test_slice = 0;
    let result = loop {
        // The check is read first, so that a confirmation never rests on a time from before it.
        let check = scheduler::check();
        // A simulation that has ended takes its waits with it.
        let times = times().filter(|times| deadline.left(times) > 0);
        let nanos = match &times {
            None => 0,
            Some(times) if times.is_driven_by_test => test_slice,
            Some(times) => deadline.really_left(times).min(DRY_RUN_SLICE),
        };
        let result = attempt(&Slice { nanos, mask: &mask });
        let (None, Some(times)) = (result, times) else {
            break result;
        };
        if times.is_driven_by_test {
            let has_jumped = keeping_errno(|| {
                let own = threads::own_id();
                // A signal's handler that waits takes the slot, and then frees it.
                match slot.filter(|slot| slot.thread() == own) {
                    Some(slot) => slot.confirmed.store(check, SeqCst),
                    None => slot = waiters::take_slot(own, deadline),
                }
                scheduler::take(Some(deadline))
            });
            test_slice = if has_jumped {
                0
            } else {
                (test_slice * 5 / 4).clamp(MIN_SLICE, MAX_SLICE)
            };
        }
    };
    if let Some(slot) = slot.filter(|slot| slot.thread() == threads::own_id()) {
        slot.leave();
    }
    set_mask(&mask);
    result
}

/// The deadline that a caller points to. Returns `None` if its clock stays real, and for what libc
/// is to refuse.
///
/// # Safety
/// If `time` can be read, it must be a `timespec`.
pub unsafe fn deadline_at<T: TimeT>(
    clock: clockid_t,
    time: *const Timespec<T>,
) -> Option<Deadline> {
    // A wait on a real clock must not pay for the scan at its pointer.
    Clock::of(clock)?;
    // SAFETY: the caller guarantees `time`.
    Deadline::at(clock, unsafe { copy_of(time) }?.nanos()?)
}
