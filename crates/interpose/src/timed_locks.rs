//! Timed waits for locks, semaphores, threads and message queues.

use crate::replace::{fail, replace, wide_next};
use crate::stamp::Timespec;
use crate::wait::{self, Attempt, Form};
use crate::warning::Warning;
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::Deadline;
use adjtimex_scheduler::shared::WaitKind;
use libc::{CLOCK_REALTIME, ETIMEDOUT, c_char, c_int, c_uint, c_void, clockid_t, mqd_t, ssize_t};

/// A lock, a semaphore or the like.
type Object = *mut c_void;
/// A deadline with a 64-bit `time_t`.
pub(crate) type Wide = *const Timespec<i64>;

/// C11's `thrd_timedout`.
pub(crate) const THRD_TIMEDOUT: c_int = 4;

/// How a function tells that its time is up.
#[derive(Clone, Copy)]
enum TimesOut {
    With(c_int),
    /// It gives -1 and ETIMEDOUT. Such a function is also ended by a signal.
    ByErrno,
}

/// The deadline on the machine, and libc's `function` to wait with. Returns `None` for a wait that
/// goes to libc as it is.
///
/// # Safety
/// If `deadline` can be read, it must be a `timespec`.
pub(crate) unsafe fn simulated<T: TimeT, F>(
    clock: clockid_t,
    deadline: *const Timespec<T>,
    function: Option<F>,
) -> Option<(Deadline, F)> {
    // SAFETY: the caller guarantees `deadline`.
    let due = unsafe { wait::deadline_at(clock, deadline) }?;
    if function.is_none() {
        Warning::RealWait.say();
    }
    Some((due, function?))
}

fn until<R: Copy + PartialEq + From<i8>>(
    clock: clockid_t,
    due: Deadline,
    times_out: TimesOut,
    call: impl Fn(Wide) -> R,
) -> R {
    let result = wait::until(
        due,
        WaitKind::Timeout,
        Form::Absolute(clock),
        |real| match (call(real.shared), times_out) {
            (result, TimesOut::ByErrno) => Attempt::by_errno(result, ETIMEDOUT),
            (result, TimesOut::With(code)) if result == R::from(code as i8) => Attempt::TimedOut,
            (result, TimesOut::With(_)) => Attempt::Ended(result),
        },
    );
    result.unwrap_or_else(|| match times_out {
        TimesOut::With(code) => R::from(code as i8),
        TimesOut::ByErrno => fail(ETIMEDOUT),
    })
}

/// Functions whose last argument is a deadline on the clock that follows `by`.
macro_rules! timed {
    ($($(#[$only:meta])? $name:ident or $wide:ident($($argument:ident: $type:ty),*) -> $result:ty, by $clock:expr, $times_out:expr;)*) => {
        replace! {$(
            $(#[$only])?
            fn $name or $wide($($argument: $type,)* deadline: *const Timespec<Time>) -> $result, |next| {
                let wide = wide_next!($name or $wide: unsafe extern "C" fn($($type,)* Wide) -> $result);
                match simulated($clock, deadline, wide) {
                    Some((due, wide)) => until($clock, due, $times_out, |real| wide($($argument,)* real)),
                    None => next($($argument,)* deadline),
                }
            }
        )*}
    };
}

const BY_CODE: TimesOut = TimesOut::With(ETIMEDOUT);

timed! {
    pthread_mutex_timedlock or __pthread_mutex_timedlock64(lock: Object) -> c_int, by CLOCK_REALTIME, BY_CODE;
    pthread_rwlock_timedrdlock or __pthread_rwlock_timedrdlock64(lock: Object) -> c_int, by CLOCK_REALTIME, BY_CODE;
    pthread_rwlock_timedwrlock or __pthread_rwlock_timedwrlock64(lock: Object) -> c_int, by CLOCK_REALTIME, BY_CODE;
    pthread_timedjoin_np or __pthread_timedjoin_np64(thread: Object, value: Object) -> c_int, by CLOCK_REALTIME, BY_CODE;
    mtx_timedlock or __mtx_timedlock64(lock: Object) -> c_int, by CLOCK_REALTIME, TimesOut::With(THRD_TIMEDOUT);
    sem_timedwait or __sem_timedwait64(semaphore: Object) -> c_int, by CLOCK_REALTIME, TimesOut::ByErrno;
    mq_timedsend or __mq_timedsend_time64(queue: mqd_t, text: *const c_char, size: usize, priority: c_uint) -> c_int,
        by CLOCK_REALTIME, TimesOut::ByErrno;
    mq_timedreceive or __mq_timedreceive_time64(queue: mqd_t, text: *mut c_char, size: usize, priority: *mut c_uint) -> ssize_t,
        by CLOCK_REALTIME, TimesOut::ByErrno;

    #[cfg(target_env = "gnu")]
    pthread_mutex_clocklock or __pthread_mutex_clocklock64(lock: Object, clock: clockid_t) -> c_int, by clock, BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_rwlock_clockrdlock or __pthread_rwlock_clockrdlock64(lock: Object, clock: clockid_t) -> c_int, by clock, BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_rwlock_clockwrlock or __pthread_rwlock_clockwrlock64(lock: Object, clock: clockid_t) -> c_int, by clock, BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_clockjoin_np or __pthread_clockjoin_np64(thread: Object, value: Object, clock: clockid_t) -> c_int, by clock, BY_CODE;
    #[cfg(target_env = "gnu")]
    sem_clockwait or __sem_clockwait64(semaphore: Object, clock: clockid_t) -> c_int, by clock, TimesOut::ByErrno;
}
