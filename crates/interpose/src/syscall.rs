//! Calls through libc's `syscall`: timed waits on a futex, as C++'s futures and Rust's std make them,
//! and the few others that we must know of.

use crate::replace::{errno, fail, replace};
use crate::stamp::{Timespec, copy_of};
use crate::wait::{self, Attempt, Form};
use crate::warning::Warning;
use crate::{clocks, descriptors, exec, member};
use adjtimex::internal::TimeT;
use adjtimex::internal::simulation::real_timeout_cookie;
use adjtimex::interpose::LibcCall;
use adjtimex_scheduler::rules::{Clock, Deadline};
use adjtimex_scheduler::shared::{WAKE_SIGNAL, WaitKind};
use libc::{
    FUTEX_CLOCK_REALTIME, FUTEX_PRIVATE_FLAG, FUTEX_WAIT, FUTEX_WAIT_BITSET, c_int, c_long, c_uint,
};
use std::ptr::with_exposed_provenance;

/// The call that takes a 64-bit `time_t` on 32 bits.
const SYS_FUTEX_TIME64: c_long = 422;
/// These two have the same number on every target.
const SYS_CLONE3: c_long = 435;
const SYS_FUTEX_WAITV: c_long = 449;

/// `call` makes the system call with the address of another timeout, which has a `T` for its `time_t`.
fn wait_for_futex<T: TimeT>(
    deadline: Deadline,
    form: Form,
    call: impl Fn(usize) -> c_long,
) -> c_long {
    let result = wait::until(deadline, WaitKind::Timeout, form, |real| {
        let result = real.with_pointer::<T, _>(|timeout| call(timeout.expose_provenance()));
        Attempt::by_errno(result, libc::ETIMEDOUT)
    });
    result.unwrap_or_else(|| fail(libc::ETIMEDOUT))
}

/// Returns `None` for a call that stays as it is.
///
/// # Safety
/// `arguments` must be those of a futex call.
unsafe fn futex<T: TimeT>(arguments: [usize; 6], call: impl Fn(usize) -> c_long) -> Option<c_long> {
    let [word, operation, _, timeout, fifth, _] = arguments;
    let (operation, timeout) = (
        operation as c_int,
        with_exposed_provenance::<Timespec<T>>(timeout),
    );
    let clock = if operation & FUTEX_CLOCK_REALTIME == 0 {
        libc::CLOCK_MONOTONIC
    } else {
        libc::CLOCK_REALTIME
    };
    // SAFETY: for these two commands, `timeout` is null or a `timespec`.
    let (deadline, form) = unsafe {
        match operation & !(FUTEX_CLOCK_REALTIME | FUTEX_PRIVATE_FLAG) {
            FUTEX_WAIT_BITSET => (wait::deadline_at(clock, timeout)?, Form::Absolute(clock)),
            FUTEX_WAIT if fifth != real_timeout_cookie(word) && clocks::is_all_simulated() => (
                clocks::deadline_after(Clock::Monotonic, copy_of(timeout)?.nanos()?)?,
                Form::Relative,
            ),
            _ => return None,
        }
    };
    Some(wait_for_futex::<T>(deadline, form, call))
}

replace! {
    // It is variadic in C. On our targets, arguments travel the same way whether or not they are
    // named, and libc's own reads all six too.
    fn syscall(
        number: c_long, first: usize, second: usize, third: usize, fourth: usize, fifth: usize, sixth: usize
    ) -> c_long, |next| {
        let arguments = [first, second, third, fourth, fifth, sixth];
        let call = |fourth: usize| next(number, first, second, third, fourth, fifth, sixth);
        let simulated = match number {
            libc::SYS_futex => futex::<c_long>(arguments, call),
            SYS_FUTEX_TIME64 if cfg!(target_pointer_width = "32") => futex::<i64>(arguments, call),
            SYS_FUTEX_WAITV => wait::deadline_at(fifth as c_int, with_exposed_provenance::<Timespec<i64>>(fourth))
                .map(|deadline| wait_for_futex::<i64>(deadline, Form::Absolute(fifth as c_int), call)),
            // hwclock tells the kernel its zone this way. A dry run has its supervisor for that.
            libc::SYS_settimeofday if first == 0 && clocks::is_all_simulated() => {
                let call = LibcCall::new("settimeofday", libc::CLOCK_REALTIME);
                Some(call.set_zone_at(with_exposed_provenance(second)).map_or_else(fail, |()| 0))
            }
            // A program that resets every signal this way only reads the action of ours.
            libc::SYS_rt_sigaction if first as c_int == WAKE_SIGNAL && member::memory().is_some() => {
                Some(next(number, first, 0, third, fourth, 0, 0))
            }
            libc::SYS_execve if clocks::store().is_some() => {
                let program = exec::Program::At(with_exposed_provenance(first));
                Some(exec::around(program, with_exposed_provenance(third), || call(fourth)))
            }
            _ => {
                note_before(number, first);
                None
            }
        };
        let result = simulated.unwrap_or_else(|| call(fourth));
        match number {
            libc::SYS_close_range if result == 0 && third as c_uint & libc::CLOSE_RANGE_CLOEXEC == 0 => {
                descriptors::forget(first as c_uint, second as c_uint)
            }
            // The filter of a dry run answers these with ENOSYS once its supervisor is gone.
            libc::SYS_adjtimex | libc::SYS_clock_adjtime | libc::SYS_clock_settime | libc::SYS_settimeofday
                if result == -1 && errno() == libc::ENOSYS => Warning::SupervisorDied.say(),
            _ => {}
        }
        result
    }
}

fn note_before(number: c_long, first: usize) {
    match number {
        libc::SYS_close => descriptors::forget(first as c_uint, first as c_uint),
        libc::SYS_clone | SYS_CLONE3 => member::give_up_lease(),
        libc::SYS_kill
        | libc::SYS_tkill
        | libc::SYS_tgkill
        | libc::SYS_rt_sigqueueinfo
        | libc::SYS_rt_tgsigqueueinfo
        | libc::SYS_pidfd_send_signal => member::note_signal(),
        _ => {}
    }
}
