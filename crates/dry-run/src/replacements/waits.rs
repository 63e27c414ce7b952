//! Waits and timers with an absolute deadline, which the kernel judges by the real clock.

use super::clocks::{real_deadline, simulated};
use super::deadline_clock::{self, Setting};
use super::replace::replace;
use super::stamp::Timespec;
use adjtimex::interpose::TimeT;
use adjtimex::interpose::{Access, access};
use libc::{
    CLOCK_REALTIME, ETIMEDOUT, TIMER_ABSTIME, c_char, c_int, c_uint, c_void, clockid_t, mqd_t,
    ssize_t,
};

/// A lock, a semaphore or the like.
type Object = *mut c_void;
type Deadline<T> = *const Timespec<T>;

/// C11's `thrd_timedout`.
const THRD_TIMEDOUT: c_int = 4;

/// Calls `wait` with the real deadline, and again while it times out before the simulated one.
///
/// A thread can be cancelled in `wait`, so nothing here may need dropping.
unsafe fn until<T: TimeT, R: Copy>(
    clock: clockid_t,
    deadline: Deadline<T>,
    timed_out: impl Fn(R) -> bool,
    mut wait: impl FnMut(Deadline<T>) -> R,
) -> R {
    // Several of these calls answer a bad pointer with EFAULT, so we must not follow one.
    if simulated(clock).is_none() || access(deadline) == Access::None {
        return wait(deadline);
    }
    // SAFETY: `deadline` can be read, and libc asks its callers for a `timespec` there.
    let Some(due) = unsafe { deadline.read_unaligned() }.nanos() else {
        return wait(deadline);
    };
    loop {
        let Some(real) = real_deadline(clock, due) else {
            return wait(deadline);
        };
        let result = wait(&Timespec::saturating(real));
        if !timed_out(result) || simulated(clock).is_none_or(|now| now >= due) {
            return result;
        }
    }
}

/// For a condition variable. Waiting again could miss a signal, so an early end becomes a spurious
/// wake-up.
unsafe fn until_or_signal<T: TimeT>(
    clock: clockid_t,
    deadline: Deadline<T>,
    timeout: c_int,
    wait: impl Fn(Deadline<T>) -> c_int,
) -> c_int {
    let mut is_first = true;
    let wait_once = |real| {
        if std::mem::take(&mut is_first) {
            wait(real)
        } else {
            0
        }
    };
    // SAFETY: `until` asks the same of `deadline` as this function does.
    unsafe { until(clock, deadline, |result| result == timeout, wait_once) }
}

fn by_result(result: c_int) -> bool {
    result == ETIMEDOUT
}

fn by_errno<R: PartialEq + From<i8>>(result: R) -> bool {
    // SAFETY: it points to this thread's errno.
    result == R::from(-1) && unsafe { *libc::__errno_location() } == ETIMEDOUT
}

/// Sets a timer by `set`, which takes flags, the new setting and a place for the old one.
///
/// # Safety
/// If `new` can be read and `old` written, each must be a `struct itimerspec`.
unsafe fn set_timer<T: TimeT>(
    flags: c_int,
    new: *const Setting<T>,
    old: *mut Setting<T>,
    set: impl Fn(c_int, *const Setting<T>, *mut Setting<T>) -> c_int,
) -> c_int {
    let as_it_is = || set(flags, new, old);
    if flags & TIMER_ABSTIME == 0 || simulated(CLOCK_REALTIME).is_none() {
        return as_it_is();
    }
    // The kernel answers a bad pointer with EFAULT, so we must not follow one.
    if access(new) == Access::None || !old.is_null() && access(old) != Access::Write {
        return as_it_is();
    }
    // SAFETY: `new` can be read, so the caller vouches for its type.
    let Setting { interval, first } = unsafe { new.read_unaligned() };
    let Some(due) = first.nanos() else {
        return as_it_is();
    };
    let (clock, earlier) = match deadline_clock::of_timer(interval, |new, old| set(flags, new, old))
    {
        Ok(found) => found,
        Err(failed) => return failed,
    };
    if !old.is_null() {
        // SAFETY: `old` can be written, so the caller vouches for its type.
        unsafe { old.write_unaligned(earlier) };
    }
    let first = real_deadline(clock, due).map_or(first, Timespec::saturating);
    set(flags, &Setting { interval, first }, std::ptr::null_mut())
}

replace! {
    fn clock_nanosleep or __clock_nanosleep_time64(
        clock: clockid_t, flags: c_int, time: Deadline<Time>, left: Object
    ) -> c_int, |next| {
        if flags & TIMER_ABSTIME == 0 {
            return next(clock, flags, time, left);
        }
        until(
            clock,
            time,
            |result| result == 0,
            |real| next(clock, flags, real, left),
        )
    }

    fn pthread_cond_timedwait of c"GLIBC_2.3.2" or __pthread_cond_timedwait64(
        condition: Object, mutex: Object, deadline: Deadline<Time>
    ) -> c_int, |next| {
        let clock = deadline_clock::of_condition(condition.cast());
        until_or_signal(clock, deadline, ETIMEDOUT, |real| {
            next(condition, mutex, real)
        })
    }

    #[cfg(target_env = "gnu")]
    fn pthread_cond_clockwait or __pthread_cond_clockwait64(
        condition: Object, mutex: Object, clock: clockid_t, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until_or_signal(clock, deadline, ETIMEDOUT, |real| {
            next(condition, mutex, clock, real)
        })
    }

    fn cnd_timedwait or __cnd_timedwait64(
        condition: Object, mutex: Object, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until_or_signal(CLOCK_REALTIME, deadline, THRD_TIMEDOUT, |real| {
            next(condition, mutex, real)
        })
    }

    fn pthread_timedjoin_np or __pthread_timedjoin_np64(
        thread: Object, value: Object, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(CLOCK_REALTIME, deadline, by_result, |real| {
            next(thread, value, real)
        })
    }

    #[cfg(target_env = "gnu")]
    fn pthread_clockjoin_np or __pthread_clockjoin_np64(
        thread: Object, value: Object, clock: clockid_t, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(clock, deadline, by_result, |real| {
            next(thread, value, clock, real)
        })
    }

    fn mq_timedsend or __mq_timedsend_time64(
        queue: mqd_t, text: *const c_char, size: usize, priority: c_uint, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(CLOCK_REALTIME, deadline, by_errno, |real| {
            next(queue, text, size, priority, real)
        })
    }

    fn mq_timedreceive or __mq_timedreceive_time64(
        queue: mqd_t, text: *mut c_char, size: usize, priority: *mut c_uint, deadline: Deadline<Time>
    ) -> ssize_t, |next| {
        until(CLOCK_REALTIME, deadline, by_errno, |real| {
            next(queue, text, size, priority, real)
        })
    }

    fn timerfd_settime or __timerfd_settime64(
        fd: c_int, flags: c_int, new: *const Setting<Time>, old: *mut Setting<Time>
    ) -> c_int, |next| {
        set_timer(flags, new, old, |flags, new, old| next(fd, flags, new, old))
    }

    fn timer_settime of c"GLIBC_2.34" or __timer_settime64(
        timer: Object, flags: c_int, new: *const Setting<Time>, old: *mut Setting<Time>
    ) -> c_int, |next| {
        set_timer(flags, new, old, |flags, new, old| {
            next(timer, flags, new, old)
        })
    }
}

/// Functions that wait for one object, by CLOCK_REALTIME.
macro_rules! timed {
    ($($name:ident or $wide:ident: $timed_out:expr;)*) => {
        replace! {$(
            fn $name or $wide(object: Object, deadline: Deadline<Time>) -> c_int, |next| {
                until(CLOCK_REALTIME, deadline, $timed_out, |real| next(object, real))
            }
        )*}
    };
}

timed! {
    pthread_mutex_timedlock or __pthread_mutex_timedlock64: by_result;
    pthread_rwlock_timedrdlock or __pthread_rwlock_timedrdlock64: by_result;
    pthread_rwlock_timedwrlock or __pthread_rwlock_timedwrlock64: by_result;
    sem_timedwait or __sem_timedwait64: by_errno;
    mtx_timedlock or __mtx_timedlock64: |result| result == THRD_TIMEDOUT;
}

/// glibc's twins of those, which name the clock.
macro_rules! clocked {
    ($($name:ident or $wide:ident: $timed_out:expr;)*) => {
        replace! {$(
            #[cfg(target_env = "gnu")]
            fn $name or $wide(object: Object, clock: clockid_t, deadline: Deadline<Time>) -> c_int, |next| {
                until(clock, deadline, $timed_out, |real| next(object, clock, real))
            }
        )*}
    };
}

clocked! {
    pthread_mutex_clocklock or __pthread_mutex_clocklock64: by_result;
    pthread_rwlock_clockrdlock or __pthread_rwlock_clockrdlock64: by_result;
    pthread_rwlock_clockwrlock or __pthread_rwlock_clockwrlock64: by_result;
    sem_clockwait or __sem_clockwait64: by_errno;
}
