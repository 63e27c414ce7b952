//! libc's own functions, with what libc does on their way to the kernel.

use crate::convention::set_errno;
use adjtimex::interpose::{self, LibcCall, Misuse};
use adjtimex::{Nanos, Timex};
use libc::{CLOCK_REALTIME, timespec, timeval};
use std::ffi::c_int;

#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = on_load;

extern "C" fn on_load() {
    interpose::load();
}

#[inline(always)]
fn as_c(body: impl FnOnce() -> Result<c_int, c_int>) -> c_int {
    body().unwrap_or_else(|errno| {
        set_errno(errno);
        -1
    })
}

/// For the pointers that libc follows unchecked. Only null is caught, where libc would crash.
unsafe fn required<T>(call: LibcCall, pointer: *const T) -> Result<T, c_int> {
    if pointer.is_null() {
        return Err(call.reject(Misuse::BadPointer));
    }
    // SAFETY: the caller's promise, the same that libc relies on.
    Ok(unsafe { pointer.read_unaligned() })
}

fn set_time(call: LibcCall, secs: i64, nanos: i64) -> Result<c_int, c_int> {
    // glibc refuses this itself, so no filter or privilege comes first.
    if !(0..1_000_000_000).contains(&nanos) {
        return Err(call.reject(Misuse::BadFraction(nanos)));
    }
    call.set_time(secs, nanos).map(|()| 0)
}

#[unsafe(no_mangle)]
unsafe extern "C" fn adjtimex(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    as_c(|| unsafe { LibcCall::new("adjtimex", CLOCK_REALTIME).adjust_at(request) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn __adjtimex(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    as_c(|| unsafe { LibcCall::new("__adjtimex", CLOCK_REALTIME).adjust_at(request) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_adjtime(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    as_c(|| unsafe { LibcCall::new("ntp_adjtime", CLOCK_REALTIME).adjust_at(request) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_adjtime(clock: c_int, request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    as_c(|| unsafe { LibcCall::new("clock_adjtime", clock).adjust_at(request) })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn adjtime(delta: *const timeval, pending: *mut timeval) -> c_int {
    const MILLION: i64 = 1_000_000;
    let call = LibcCall::new("adjtime", CLOCK_REALTIME);
    as_c(|| {
        let mut raw = Timex { modes: libc::ADJ_OFFSET_SS_READ, ..Timex::default() };
        // SAFETY: libc's contract: null or a `timeval`.
        if let Some(&timeval { tv_sec, tv_usec }) = unsafe { delta.as_ref() } {
            let whole = tv_sec.wrapping_add(tv_usec / MILLION);
            if !(-2145..=2145).contains(&whole) {
                return Err(
                    call.reject(Misuse::SlewTooLarge(Nanos::from_secs(tv_sec) + Nanos::from_micros(tv_usec)))
                );
            }
            (raw.modes, raw.offset) = (libc::ADJ_OFFSET_SINGLESHOT, whole * MILLION + tv_usec % MILLION);
        }
        call.adjust(&mut raw)?;
        if !pending.is_null() {
            // SAFETY: the same.
            unsafe { pending.write(timeval { tv_sec: raw.offset / MILLION, tv_usec: raw.offset % MILLION }) };
        }
        Ok(0)
    })
}

/// Fills the first `words` of a `struct ntptimeval`.
unsafe fn get_time(name: &'static str, into: *mut i64, words: usize) -> c_int {
    let call = LibcCall::new(name, CLOCK_REALTIME);
    as_c(|| {
        if into.is_null() {
            return Err(call.reject(Misuse::BadPointer));
        }
        let mut raw = Timex::default();
        let code = call.adjust(&mut raw)?;
        let whole = [raw.time_sec, raw.time_fraction, raw.maxerror, raw.esterror, raw.tai.into(), 0, 0, 0, 0];
        // SAFETY: the caller's struct has that many words, and `whole` no fewer.
        unsafe { into.copy_from_nonoverlapping(whole.as_ptr(), words) };
        Ok(code)
    })
}

/// Only programs from before glibc 2.12 reach this symbol, and their struct ends before `tai`.
#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_gettime(into: *mut i64) -> c_int {
    // SAFETY: libc's contract.
    unsafe { get_time("ntp_gettime", into, 4) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_gettimex(into: *mut i64) -> c_int {
    // SAFETY: libc's contract.
    unsafe { get_time("ntp_gettimex", into, 9) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn settimeofday(time: *const timeval, zone: *const [c_int; 2]) -> c_int {
    let call = LibcCall::new("settimeofday", CLOCK_REALTIME);
    as_c(|| match (time.is_null(), zone.is_null()) {
        (_, true) => {
            // SAFETY: libc's contract.
            let time = unsafe { required(call, time) }?;
            set_time(call, time.tv_sec, time.tv_usec.wrapping_mul(1000))
        }
        // SAFETY: libc's contract.
        (true, false) => unsafe { call.set_zone_at(zone) }.map(|()| 0),
        (false, false) => Err(call.reject(Misuse::TimeWithZone)),
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_settime(clock: c_int, time: *const timespec) -> c_int {
    let call = LibcCall::new("clock_settime", clock);
    as_c(|| {
        // SAFETY: libc's contract.
        let time = unsafe { required(call, time) }?;
        set_time(call, time.tv_sec, time.tv_nsec)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn stime(time: *const libc::time_t) -> c_int {
    let call = LibcCall::new("stime", CLOCK_REALTIME);
    // SAFETY: libc's contract.
    as_c(|| set_time(call, unsafe { required(call, time) }?, 0))
}
