//! The names that a 32-bit program calls when it is built with `-D_TIME_BITS=64`.

use crate::clock::{self, adjtimex_finding};
use crate::convert::{self, adjtimex_state};
use crate::libc_calls::{NtpTime, as_c, get_time, set_clock, set_time_of_day, slew};
use adjtimex::{Timex, interpose::LibcCall};
use libc::CLOCK_REALTIME;
use std::ffi::c_int;

/// Each has the contract of the function with the plain name, which is all that its body relies on.
macro_rules! export {
    ($(fn $name:ident($($argument:ident: $type:ty),*) $body:block)*) => {$(
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name($($argument: $type),*) -> c_int {
            // SAFETY: the caller keeps the contract of the function with the plain name, and the
            // body needs no more.
            unsafe { $body }
        }
    )*};
}

export! {
    // Also for `ntp_adjtime`.
    fn ___adjtimex64(request: *mut Timex) {
        as_c(|| LibcCall::new("adjtimex", CLOCK_REALTIME).adjust_at(request))
    }
    fn __clock_adjtime64(clock: c_int, request: *mut Timex) {
        as_c(|| LibcCall::new("clock_adjtime", clock).adjust_at(request))
    }
    fn __adjtime64(delta: *const [i64; 2], pending: *mut [i64; 2]) { slew(delta, pending) }
    fn __ntp_gettime64(into: *mut NtpTime<i64>) { get_time("ntp_gettime", into, 3) }
    fn __ntp_gettimex64(into: *mut NtpTime<i64>) { get_time("ntp_gettimex", into, 7) }
    fn __settimeofday64(time: *const [i64; 2], zone: *const [c_int; 2]) { set_time_of_day(time, zone) }
    fn __clock_settime64(clock: c_int, time: *const [i64; 2]) { set_clock(clock, time) }

    fn adjtimex_check_time64(
        clock: c_int, request: *const Timex, findings: *mut adjtimex_finding, capacity: usize, count: *mut usize
    ) {
        clock::check(clock, request, findings, capacity, count)
    }
    fn adjtimex_state_from_timex_time64(reply: *const Timex, result: c_int, state: *mut adjtimex_state) {
        convert::from_timex(reply, result, state)
    }
    fn adjtimex_state_to_timex_time64(state: *const adjtimex_state, reply: *mut Timex) {
        convert::to_timex(state, reply)
    }
}
