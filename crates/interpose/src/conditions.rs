//! Timed waits on condition variables.
//!
//! A wait that has to be made again, as after ten real seconds, would miss a signal that came in
//! between. So signals are counted, and a waiter whose count has moved returns as if woken, which a
//! condition variable may always do.

use crate::clocks;
use crate::replace::{replace, wide_next};
use crate::stamp::Timespec;
use crate::timed_locks::{THRD_TIMEDOUT, Wide, simulated};
use crate::wait::{self, Attempt, Form};
use adjtimex_scheduler::rules::Deadline;
use adjtimex_scheduler::shared::WaitKind;
use libc::{
    CLOCK_MONOTONIC, CLOCK_REALTIME, ETIMEDOUT, c_int, c_void, clockid_t, pthread_cond_t,
    pthread_condattr_t,
};
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};

type Condition = *mut pthread_cond_t;
type Mutex = *mut c_void;
type Given<T> = *const Timespec<T>;

/// Condition variables share these by their addresses. The number is a prime, to spread them.
static SIGNALS: [AtomicU32; 1021] = [const { AtomicU32::new(0) }; 1021];

fn signals_of(condition: Condition) -> Option<&'static AtomicU32> {
    SIGNALS.get(condition.addr() % SIGNALS.len())
}

/// # Safety
/// `condition` must point to a condition variable. `timeout` is what `call` gives when its time is up.
unsafe fn until(
    condition: Condition,
    clock: clockid_t,
    due: Deadline,
    timeout: c_int,
    call: impl Fn(Wide) -> c_int,
) -> c_int {
    let signals = || signals_of(condition).map(|count| count.load(SeqCst));
    let signals_before = signals();
    let result = wait::until(due, WaitKind::Timeout, Form::Absolute(clock), |real| {
        let result = call(real.shared);
        if result != timeout {
            return Attempt::Ended(result);
        }
        // SAFETY: the caller guarantees `condition`.
        let is_shared = || unsafe { has(condition, Attribute::Shared) };
        // Another process's signals are not counted here.
        let may_have_missed = || signals() != signals_before || real.nanos > 0 && is_shared();
        if clocks::left_of(due) == 0 {
            Attempt::Ended(timeout)
        } else if may_have_missed() {
            Attempt::Ended(0)
        } else {
            Attempt::TimedOut
        }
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
        condition: Condition, mutex: Mutex, deadline: Given<Time>
    ) -> c_int, |next| {
        let wide = wide_next!(
            pthread_cond_timedwait of c"GLIBC_2.3.2" or __pthread_cond_timedwait64:
            unsafe extern "C" fn(Condition, Mutex, Wide) -> c_int
        );
        let clock = if has(condition, Attribute::Monotonic) { CLOCK_MONOTONIC } else { CLOCK_REALTIME };
        match simulated(clock, deadline, wide) {
            Some((due, wide)) => until(condition, clock, due, ETIMEDOUT, |real| wide(condition, mutex, real)),
            None => next(condition, mutex, deadline),
        }
    }

    #[cfg(target_env = "gnu")]
    fn pthread_cond_clockwait or __pthread_cond_clockwait64(
        condition: Condition, mutex: Mutex, clock: clockid_t, deadline: Given<Time>
    ) -> c_int, |next| {
        let wide = wide_next!(
            pthread_cond_clockwait or __pthread_cond_clockwait64:
            unsafe extern "C" fn(Condition, Mutex, clockid_t, Wide) -> c_int
        );
        match simulated(clock, deadline, wide) {
            Some((due, wide)) => until(condition, clock, due, ETIMEDOUT, |real| wide(condition, mutex, clock, real)),
            None => next(condition, mutex, clock, deadline),
        }
    }

    fn cnd_timedwait or __cnd_timedwait64(condition: Condition, mutex: Mutex, deadline: Given<Time>) -> c_int, |next| {
        let wide = wide_next!(cnd_timedwait or __cnd_timedwait64: unsafe extern "C" fn(Condition, Mutex, Wide) -> c_int);
        match simulated(CLOCK_REALTIME, deadline, wide) {
            Some((due, wide)) => until(condition, CLOCK_REALTIME, due, THRD_TIMEDOUT, |real| wide(condition, mutex, real)),
            None => next(condition, mutex, deadline),
        }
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
