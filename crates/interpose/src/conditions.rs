//! Timed waits on condition variables.
//!
//! A signal that comes between two slices finds nobody waiting. So signals are counted, and a waiter
//! whose count has moved returns as if woken, which a condition variable may always do.

use crate::clocks::times;
use crate::replace::replace;
use crate::stamp::Timespec;
use crate::timed_locks::THRD_TIMEDOUT;
use crate::wait;
use adjtimex::internal::TimeT;
use libc::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, ETIMEDOUT, c_int, c_void, clockid_t, pthread_cond_t,
    pthread_condattr_t,
};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

type Condition = *mut pthread_cond_t;
type Deadline<T> = *const Timespec<T>;

/// Condition variables share these by their addresses. The number is a prime, to spread them.
static SIGNALS: [AtomicU32; 1021] = [const { AtomicU32::new(0) }; 1021];

fn signals_of(condition: Condition) -> Option<&'static AtomicU32> {
    SIGNALS.get(condition.addr() % SIGNALS.len())
}

/// # Safety
/// The arguments must be what `pthread_cond_clockwait` takes. `timeout` is what `call` gives then.
unsafe fn until<T: TimeT>(
    condition: Condition,
    clock: clockid_t,
    deadline: Deadline<T>,
    timeout: c_int,
    call: impl Fn(Deadline<T>) -> c_int,
) -> c_int {
    // SAFETY: the caller guarantees `deadline`.
    let Some(due) = (unsafe { wait::deadline_at(clock, deadline) }) else {
        return call(deadline);
    };
    let signals = || signals_of(condition).map(|count| count.load(SeqCst));
    let signals_before = signals();
    // Another process's signals are not counted here. In a dry run, such a waiter looks for itself.
    // SAFETY: the caller guarantees `condition`.
    let may_miss_signals = unsafe { has(condition, Attribute::Shared) }
        && times().is_some_and(|times| !times.is_driven_by_test);
    let result = wait::until(due, |slice| {
        let result = slice.unblocked(|| call(&slice.end(clock)));
        if result != timeout {
            return Some(result);
        }
        let may_have_missed = signals() != signals_before || may_miss_signals && due.left_now() > 0;
        may_have_missed.then_some(0)
    });
    result.unwrap_or(timeout)
}

#[derive(Clone, Copy)]
enum Attribute {
    Monotonic,
    Shared,
}

type Words = [u32; size_of::<pthread_cond_t>() / size_of::<u32>()];

/// libc has no call that tells a condition variable's attributes. It keeps each in some bit, in which
/// a new one with the attribute differs from a new one without.
///
/// # Safety
/// `condition` must point to a condition variable.
unsafe fn has(condition: Condition, attribute: Attribute) -> bool {
    let pairs = new_condition(None)
        .into_iter()
        .zip(new_condition(Some(attribute)));
    let Some((index, (without, with))) = pairs
        .enumerate()
        .find(|(_, (without, with))| without != with)
    else {
        return false;
    };
    // SAFETY: the word lies inside the condition variable and is aligned. Other threads change it
    // only by atomic operations of this size.
    let actual = unsafe { AtomicU32::from_ptr(condition.cast::<u32>().add(index)) }.load(SeqCst);
    (actual ^ with) & (without ^ with) == 0
}

fn new_condition(attribute: Option<Attribute>) -> Words {
    let mut attributes = MaybeUninit::<pthread_condattr_t>::uninit();
    let attributes = attributes.as_mut_ptr();
    let mut condition = MaybeUninit::<pthread_cond_t>::zeroed();
    // SAFETY: each call initializes memory of ours, or uses what one before has initialized. All the
    // bytes of `condition` are set, and it is destroyed after they are copied.
    unsafe {
        libc::pthread_condattr_init(attributes);
        match attribute {
            Some(Attribute::Monotonic) => {
                libc::pthread_condattr_setclock(attributes, CLOCK_MONOTONIC)
            }
            Some(Attribute::Shared) => {
                libc::pthread_condattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED)
            }
            None => 0,
        };
        libc::pthread_cond_init(condition.as_mut_ptr(), attributes);
        let words = condition.as_ptr().cast::<Words>().read();
        libc::pthread_cond_destroy(condition.as_mut_ptr());
        words
    }
}

replace! {
    fn pthread_cond_timedwait of c"GLIBC_2.3.2" or __pthread_cond_timedwait64(
        condition: Condition, mutex: *mut c_void, deadline: Deadline<Time>
    ) -> c_int, |next| {
        let clock = if has(condition, Attribute::Monotonic) { CLOCK_MONOTONIC } else { CLOCK_REALTIME };
        until(condition, clock, deadline, ETIMEDOUT, |real| next(condition, mutex, real))
    }

    #[cfg(target_env = "gnu")]
    fn pthread_cond_clockwait or __pthread_cond_clockwait64(
        condition: Condition, mutex: *mut c_void, clock: clockid_t, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(condition, clock, deadline, ETIMEDOUT, |real| next(condition, mutex, clock, real))
    }

    fn cnd_timedwait or __cnd_timedwait64(
        condition: Condition, mutex: *mut c_void, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(condition, CLOCK_REALTIME, deadline, THRD_TIMEDOUT, |real| next(condition, mutex, real))
    }
}

macro_rules! counted {
    ($($name:ident $(of $version:literal)?;)*) => {
        replace! {$(
            fn $name $(of $version)?(condition: Condition) -> c_int, |next| {
                signals_of(condition).map(|count| count.fetch_add(1, SeqCst));
                next(condition)
            }
        )*}
    };
}

counted! {
    pthread_cond_signal of c"GLIBC_2.3.2";
    pthread_cond_broadcast of c"GLIBC_2.3.2";
    cnd_signal;
    cnd_broadcast;
}
