//! Timed waits for locks, semaphores, threads and message queues.

use crate::replace::{fail, replace, wide_next};
use crate::stamp::Timespec;
use crate::wait::{self, Attempt, Form};
use crate::warning::Warning;
use adjtimex::internal::TimeT;
use adjtimex_scheduler::rules::Deadline;
use adjtimex_scheduler::shared::WaitKind;
use libc::{CLOCK_REALTIME, ETIMEDOUT, c_char, c_int, c_uint, c_void, clockid_t, mqd_t, ssize_t};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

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

/// The kernel restarts the wait for a mutex with priority inheritance. libc restarts that for any other.
///
/// # Safety
/// `mutex` must point to a mutex.
unsafe fn form_for_mutex(mutex: Object, clock: clockid_t) -> Form {
    /// Where a 32-bit glibc keeps a mutex's kind, in words. Its static initializers fix that place.
    const KIND: usize = 3;
    const INHERITS_PRIORITY: u32 = 32;
    // SAFETY: the word lies inside the mutex, and changes only by atomic operations while that is in use.
    let kind = || unsafe { AtomicU32::from_ptr(mutex.cast::<u32>().add(KIND)) }.load(Relaxed);
    if cfg!(all(target_env = "gnu", target_pointer_width = "32")) && kind() & INHERITS_PRIORITY != 0
    {
        Form::of_restarted_call(clock)
    } else {
        Form::Absolute(clock)
    }
}

fn until<R: Copy + PartialEq + From<i8>>(
    form: Form,
    due: Deadline,
    times_out: TimesOut,
    call: impl Fn(Wide) -> R,
) -> R {
    let result = wait::until(due, WaitKind::Timeout, form, |real| {
        match (call(real.shared), times_out) {
            (result, TimesOut::ByErrno) => Attempt::by_errno(result, ETIMEDOUT),
            (result, TimesOut::With(code)) if result == R::from(code as i8) => Attempt::TimedOut,
            (result, TimesOut::With(_)) => Attempt::Ended(result),
        }
    });
    result.unwrap_or_else(|| match times_out {
        TimesOut::With(code) => R::from(code as i8),
        TimesOut::ByErrno => fail(ETIMEDOUT),
    })
}

/// Functions whose last argument is a deadline on the clock that follows `by`. After `in` comes what gives
/// the [`Form`] for that clock.
macro_rules! timed {
    ($($(#[$only:meta])? $name:ident or $wide:ident($($argument:ident: $type:ty),*) -> $result:ty, by $clock:ident in $form:expr, $times_out:expr;)*) => {
        replace! {$(
            $(#[$only])?
            fn $name or $wide($($argument: $type,)* deadline: *const Timespec<Time>) -> $result, |next| {
                let wide = wide_next!($name or $wide: unsafe extern "C" fn($($type,)* Wide) -> $result);
                match simulated($clock, deadline, wide) {
                    Some((due, wide)) => until($form($clock), due, $times_out, |real| wide($($argument,)* real)),
                    None => next($($argument,)* deadline),
                }
            }
        )*}
    };
}

const BY_CODE: TimesOut = TimesOut::With(ETIMEDOUT);

timed! {
    pthread_mutex_timedlock or __pthread_mutex_timedlock64(lock: Object) -> c_int,
        by CLOCK_REALTIME in |clock| form_for_mutex(lock, clock), BY_CODE;
    pthread_rwlock_timedrdlock or __pthread_rwlock_timedrdlock64(lock: Object) -> c_int,
        by CLOCK_REALTIME in Form::Absolute, BY_CODE;
    pthread_rwlock_timedwrlock or __pthread_rwlock_timedwrlock64(lock: Object) -> c_int,
        by CLOCK_REALTIME in Form::Absolute, BY_CODE;
    pthread_timedjoin_np or __pthread_timedjoin_np64(thread: Object, value: Object) -> c_int,
        by CLOCK_REALTIME in Form::Absolute, BY_CODE;
    mtx_timedlock or __mtx_timedlock64(lock: Object) -> c_int,
        by CLOCK_REALTIME in Form::Absolute, TimesOut::With(THRD_TIMEDOUT);
    sem_timedwait or __sem_timedwait64(semaphore: Object) -> c_int,
        by CLOCK_REALTIME in Form::Absolute, TimesOut::ByErrno;
    mq_timedsend or __mq_timedsend_time64(queue: mqd_t, text: *const c_char, size: usize, priority: c_uint) -> c_int,
        by CLOCK_REALTIME in Form::of_restarted_call, TimesOut::ByErrno;
    mq_timedreceive or __mq_timedreceive_time64(queue: mqd_t, text: *mut c_char, size: usize, priority: *mut c_uint) -> ssize_t,
        by CLOCK_REALTIME in Form::of_restarted_call, TimesOut::ByErrno;

    #[cfg(target_env = "gnu")]
    pthread_mutex_clocklock or __pthread_mutex_clocklock64(lock: Object, clock: clockid_t) -> c_int,
        by clock in |clock| form_for_mutex(lock, clock), BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_rwlock_clockrdlock or __pthread_rwlock_clockrdlock64(lock: Object, clock: clockid_t) -> c_int,
        by clock in Form::Absolute, BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_rwlock_clockwrlock or __pthread_rwlock_clockwrlock64(lock: Object, clock: clockid_t) -> c_int,
        by clock in Form::Absolute, BY_CODE;
    #[cfg(target_env = "gnu")]
    pthread_clockjoin_np or __pthread_clockjoin_np64(thread: Object, value: Object, clock: clockid_t) -> c_int,
        by clock in Form::Absolute, BY_CODE;
    #[cfg(target_env = "gnu")]
    sem_clockwait or __sem_clockwait64(semaphore: Object, clock: clockid_t) -> c_int,
        by clock in Form::Absolute, TimesOut::ByErrno;
}
