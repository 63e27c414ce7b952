//! Timed waits for locks, semaphores, threads and message queues.

use crate::replace::{errno, fail, replace};
use crate::stamp::Timespec;
use crate::wait;
use adjtimex::internal::TimeT;
use libc::{CLOCK_REALTIME, ETIMEDOUT, c_char, c_int, c_uint, c_void, clockid_t, mqd_t, ssize_t};

/// A lock, a semaphore or the like.
type Object = *mut c_void;
type Deadline<T> = *const Timespec<T>;

/// C11's `thrd_timedout`.
pub const THRD_TIMEDOUT: c_int = 4;

/// How a function tells that its time is up.
#[derive(Clone, Copy, PartialEq)]
enum TimesOut {
    With(c_int),
    /// It gives -1 and ETIMEDOUT. Such a function is also ended by a signal.
    ByErrno,
}

/// Makes `call` with the end of each slice, until the simulated `deadline`.
///
/// # Safety
/// If `deadline` can be read, it must be a `timespec`.
unsafe fn until<T: TimeT, R: Copy + PartialEq + From<i8>>(
    clock: clockid_t,
    deadline: Deadline<T>,
    times_out: TimesOut,
    call: impl Fn(Deadline<T>) -> R,
) -> R {
    // SAFETY: the caller guarantees `deadline`.
    let Some(due) = (unsafe { wait::deadline_at(clock, deadline) }) else {
        return call(deadline);
    };
    let timeout = || match times_out {
        TimesOut::With(code) => R::from(code as i8),
        TimesOut::ByErrno => R::from(-1),
    };
    let by_errno = times_out == TimesOut::ByErrno;
    let result = wait::until(due, |slice| {
        if by_errno && slice.is_interrupted() {
            return Some(fail(libc::EINTR));
        }
        let result = slice.unblocked(|| call(&slice.end(clock)));
        let is_timeout = result == timeout() && (!by_errno || errno() == ETIMEDOUT);
        (!is_timeout).then_some(result)
    });
    result.unwrap_or_else(timeout)
}

replace! {
    fn pthread_timedjoin_np or __pthread_timedjoin_np64(
        thread: Object, value: Object, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(CLOCK_REALTIME, deadline, TimesOut::With(ETIMEDOUT), |real| {
            next(thread, value, real)
        })
    }

    #[cfg(target_env = "gnu")]
    fn pthread_clockjoin_np or __pthread_clockjoin_np64(
        thread: Object, value: Object, clock: clockid_t, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(clock, deadline, TimesOut::With(ETIMEDOUT), |real| {
            next(thread, value, clock, real)
        })
    }

    fn mq_timedsend or __mq_timedsend_time64(
        queue: mqd_t, text: *const c_char, size: usize, priority: c_uint, deadline: Deadline<Time>
    ) -> c_int, |next| {
        until(CLOCK_REALTIME, deadline, TimesOut::ByErrno, |real| {
            next(queue, text, size, priority, real)
        })
    }

    fn mq_timedreceive or __mq_timedreceive_time64(
        queue: mqd_t, text: *mut c_char, size: usize, priority: *mut c_uint, deadline: Deadline<Time>
    ) -> ssize_t, |next| {
        until(CLOCK_REALTIME, deadline, TimesOut::ByErrno, |real| {
            next(queue, text, size, priority, real)
        })
    }
}

/// Functions that wait for one object, by CLOCK_REALTIME.
macro_rules! timed {
    ($($name:ident or $wide:ident: $times_out:expr;)*) => {
        replace! {$(
            fn $name or $wide(object: Object, deadline: Deadline<Time>) -> c_int, |next| {
                until(CLOCK_REALTIME, deadline, $times_out, |real| next(object, real))
            }
        )*}
    };
}

timed! {
    pthread_mutex_timedlock or __pthread_mutex_timedlock64: TimesOut::With(ETIMEDOUT);
    pthread_rwlock_timedrdlock or __pthread_rwlock_timedrdlock64: TimesOut::With(ETIMEDOUT);
    pthread_rwlock_timedwrlock or __pthread_rwlock_timedwrlock64: TimesOut::With(ETIMEDOUT);
    sem_timedwait or __sem_timedwait64: TimesOut::ByErrno;
    mtx_timedlock or __mtx_timedlock64: TimesOut::With(THRD_TIMEDOUT);
}

/// glibc's twins of those, which name the clock.
macro_rules! clocked {
    ($($name:ident or $wide:ident: $times_out:expr;)*) => {
        replace! {$(
            #[cfg(target_env = "gnu")]
            fn $name or $wide(object: Object, clock: clockid_t, deadline: Deadline<Time>) -> c_int, |next| {
                until(clock, deadline, $times_out, |real| next(object, clock, real))
            }
        )*}
    };
}

clocked! {
    pthread_mutex_clocklock or __pthread_mutex_clocklock64: TimesOut::With(ETIMEDOUT);
    pthread_rwlock_clockrdlock or __pthread_rwlock_clockrdlock64: TimesOut::With(ETIMEDOUT);
    pthread_rwlock_clockwrlock or __pthread_rwlock_clockwrlock64: TimesOut::With(ETIMEDOUT);
    sem_clockwait or __sem_clockwait64: TimesOut::ByErrno;
}
