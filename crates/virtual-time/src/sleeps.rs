//! Relative sleeps, and waits for a System V semaphore.

use adjtimex_interpose::clocks;
use adjtimex_interpose::replace::{fail, replace};
use adjtimex_interpose::sleeps::{sleep_for, sleep_until};
use adjtimex_interpose::stamp::Timespec;
use adjtimex_interpose::wait::{self, Attempt, Form};
use adjtimex_scheduler::rules::{Clock, MICROSECOND, SECOND};
use adjtimex_scheduler::shared::WaitKind;
use libc::{EAGAIN, c_int, c_uint, c_void};

fn as_errno(code: c_int) -> c_int {
    if code == 0 { 0 } else { fail(code) }
}

replace! {
    fn nanosleep or __nanosleep64(span: *const Timespec<Time>, left: *mut Timespec<Time>) -> c_int, |next| {
        sleep_for(Clock::Monotonic, span, left).map_or_else(|| next(span, left), as_errno)
    }

    fn thrd_sleep or __thrd_sleep64(span: *const Timespec<Time>, left: *mut Timespec<Time>) -> c_int, |next| {
        sleep_for(Clock::Monotonic, span, left).map_or_else(|| next(span, left), |code| -c_int::from(code != 0))
    }

    fn usleep(micros: c_uint) -> c_int, |next| {
        match clocks::deadline_after(Clock::Monotonic, i64::from(micros) * MICROSECOND) {
            Some(deadline) if sleep_until(deadline) => 0,
            Some(_) => fail(libc::EINTR),
            None => next(micros),
        }
    }

    fn sleep(seconds: c_uint) -> c_uint, |next| {
        match clocks::deadline_after(Clock::Monotonic, i64::from(seconds) * SECOND) {
            Some(deadline) if sleep_until(deadline) => 0,
            Some(deadline) => {
                fail::<i8>(libc::EINTR);
                (clocks::left_of(deadline) / SECOND) as c_uint
            }
            None => next(seconds),
        }
    }

    fn semtimedop or __semtimedop64(set: c_int, operations: *mut c_void, count: usize, timeout: *const Timespec<Time>) -> c_int, |next| {
        let Some(deadline) = wait::end_of(timeout) else {
            return next(set, operations, count, timeout);
        };
        // With IPC_NOWAIT, EAGAIN comes at once and is no timeout.
        let never_waits = |index| c_int::from(operations.cast::<libc::sembuf>().add(index).read_unaligned().sem_flg) & libc::IPC_NOWAIT != 0;
        let result = wait::until(deadline, WaitKind::Timeout, Form::Relative, |real| {
            match Attempt::by_errno(next(set, operations, count, &real.copy()), EAGAIN) {
                Attempt::TimedOut if (0..count).any(never_waits) => Attempt::Ended(-1),
                attempt => attempt,
            }
        });
        result.unwrap_or_else(|| fail(EAGAIN))
    }
}
