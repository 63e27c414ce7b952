//! libc's own functions. Those that take a time are generic, since on 32 bits `time_t` has two
//! sizes.

use crate::convention::set_errno;
use crate::target::{adjust_at, libc_rules, timex};
use adjtimex::internal::TimeT;
use adjtimex::interpose::{self, LibcCall, Misuse};
use adjtimex::{Nanos, Timex};
use libc::CLOCK_REALTIME;
use std::ffi::{c_int, c_long};

#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = on_load;

extern "C" fn on_load() {
    interpose::load();
}

#[inline(always)]
pub(crate) fn as_c(body: impl FnOnce() -> Result<c_int, c_int>) -> c_int {
    body().unwrap_or_else(|errno| {
        set_errno(errno);
        -1
    })
}

/// `time` must be null or point to a time.
unsafe fn optional<T: TimeT>(time: *const [T; 2]) -> Option<[i64; 2]> {
    // SAFETY: the pointer is not null, so the caller guarantees that it points to a time.
    (!time.is_null()).then(|| unsafe { time.read_unaligned() }.map(T::into))
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn adjtimex(request: *mut timex) -> c_int {
    // SAFETY: if `request` can be written, the caller offers it to be overwritten with the reply.
    as_c(|| unsafe { adjust_at(LibcCall::new("adjtimex", CLOCK_REALTIME), request) })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn __adjtimex(request: *mut timex) -> c_int {
    // SAFETY: if `request` can be written, the caller offers it to be overwritten with the reply.
    as_c(|| unsafe { adjust_at(LibcCall::new("__adjtimex", CLOCK_REALTIME), request) })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_adjtime(request: *mut timex) -> c_int {
    // SAFETY: if `request` can be written, the caller offers it to be overwritten with the reply.
    as_c(|| unsafe { adjust_at(LibcCall::new("ntp_adjtime", CLOCK_REALTIME), request) })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_adjtime(clock: c_int, request: *mut timex) -> c_int {
    // SAFETY: if `request` can be written, the caller offers it to be overwritten with the reply.
    as_c(|| unsafe { adjust_at(LibcCall::new("clock_adjtime", clock), request) })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn adjtime(delta: *const [c_long; 2], pending: *mut [c_long; 2]) -> c_int {
    // SAFETY: the caller passes null or a `timeval` for each argument, which is what `slew` asks.
    unsafe { slew(delta, pending) }
}

pub(crate) unsafe fn slew<T: TimeT>(delta: *const [T; 2], pending: *mut [T; 2]) -> c_int {
    let call = LibcCall::new("adjtime", CLOCK_REALTIME);
    as_c(|| {
        let mut raw = Timex {
            modes: libc_rules::READ_SLEW,
            ..Timex::default()
        };
        // SAFETY: the caller passes null or a `timeval` for `delta`.
        if let Some(delta @ [secs, micros]) = unsafe { optional(delta) } {
            let refuse = || {
                call.reject(Misuse::SlewTooLarge(
                    Nanos::from_secs(secs) + Nanos::from_micros(micros),
                ))
            };
            raw.modes = libc::ADJ_OFFSET_SINGLESHOT;
            raw.offset = libc_rules::slew(delta).ok_or_else(refuse)?;
        }
        call.adjust(&mut raw)?;
        if !pending.is_null() {
            // SAFETY: `pending` is not null, so the caller offers it as a `timeval` to be filled.
            unsafe {
                pending.write_unaligned(libc_rules::pending_slew(raw.offset).map(T::wrapped))
            };
        }
        Ok(0)
    })
}

/// `struct ntptimeval`: after the time come maxerror, esterror, tai, and room to grow.
#[repr(C)]
pub(crate) struct NtpTime<T> {
    time: [T; 2],
    rest: [c_long; 7],
}

/// Only programs from before glibc 2.12 reach this symbol, and their struct ends before `tai`.
///
/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_gettime(into: *mut NtpTime<c_long>) -> c_int {
    // SAFETY: the caller passes null or a `struct ntptimeval`, and even the oldest has two words
    // after the time.
    unsafe { get_time("ntp_gettime", into, 2) }
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn ntp_gettimex(into: *mut NtpTime<c_long>) -> c_int {
    // SAFETY: the caller passes null or a whole `struct ntptimeval`, which has seven words after
    // the time.
    unsafe { get_time("ntp_gettimex", into, 7) }
}

/// Fills the time, and the first `words` of the rest.
pub(crate) unsafe fn get_time<T: TimeT>(
    name: &'static str,
    into: *mut NtpTime<T>,
    words: usize,
) -> c_int {
    let call = LibcCall::new(name, CLOCK_REALTIME);
    as_c(|| {
        if into.is_null() {
            return Err(call.reject(Misuse::BadPointer));
        }
        let mut raw = Timex::default();
        let code = call.adjust(&mut raw)?;
        let rest = [raw.maxerror, raw.esterror, raw.tai.into(), 0, 0, 0, 0].map(c_long::wrapped);
        // SAFETY: the caller's struct has that many words, and `rest` no fewer.
        unsafe {
            (&raw mut (*into).time)
                .write_unaligned([raw.time_sec, raw.time_fraction].map(T::wrapped));
            (&raw mut (*into).rest)
                .cast::<c_long>()
                .copy_from_nonoverlapping(rest.as_ptr(), words);
        }
        Ok(code)
    })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn settimeofday(time: *const [c_long; 2], zone: *const [c_int; 2]) -> c_int {
    // SAFETY: the caller passes null or the right struct for each argument, which is what
    // `set_time_of_day` asks.
    unsafe { set_time_of_day(time, zone) }
}

pub(crate) unsafe fn set_time_of_day<T: TimeT>(
    time: *const [T; 2],
    zone: *const [c_int; 2],
) -> c_int {
    let call = LibcCall::new("settimeofday", CLOCK_REALTIME);
    // SAFETY: the caller passes null or a `timeval` for `time`, and null or a `struct timezone` for
    // `zone`.
    as_c(|| unsafe { libc_rules::settimeofday(call, optional(time), zone) }.map(|()| 0))
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_settime(clock: c_int, time: *const [c_long; 2]) -> c_int {
    // SAFETY: the caller passes null or a `timespec`, which is what `set_clock` asks.
    unsafe { set_clock(clock, time) }
}

pub(crate) unsafe fn set_clock<T: TimeT>(clock: c_int, time: *const [T; 2]) -> c_int {
    let call = LibcCall::new("clock_settime", clock);
    as_c(|| {
        // SAFETY: the caller passes null or a `timespec` for `time`.
        let time = unsafe { libc_rules::read(call, time) }?;
        libc_rules::clock_settime(call, time.map(T::into)).map(|()| 0)
    })
}

/// # Safety
/// Each pointer must be null, or what libc's function of this name takes.
#[unsafe(no_mangle)]
unsafe extern "C" fn stime(time: *const c_long) -> c_int {
    let call = LibcCall::new("stime", CLOCK_REALTIME);
    as_c(|| {
        // SAFETY: the caller passes null or a `time_t` for `time`.
        call.set_time(unsafe { libc_rules::read(call, time) }? as _, 0)
            .map(|()| 0)
    })
}
