//! libc's own functions. They are exported only from the C libraries: a Rust program that uses this crate
//! keeps glibc's.
#![cfg_attr(not(c_library), allow(dead_code))]

use crate::shim::{Call, Order, legacy, settings};
use crate::sys::{self, pointer::Access};
use crate::timex::{Cause, ClockId, Errno, Timex};
use core::ffi::c_int;
use libc::{timespec, timeval};

#[cfg(c_library)]
#[used]
#[unsafe(link_section = ".init_array")]
static ON_LOAD: extern "C" fn() = on_load;

extern "C" fn on_load() {
    keeping_errno(|| {
        settings::load_early();
        Ok(0)
    });
}

/// Our own system calls may fail where the caller's succeeds, and errno must not show that.
#[inline]
fn keeping_errno(body: impl FnOnce() -> Result<c_int, Errno>) -> c_int {
    let before = sys::errno();
    let result = body();
    sys::set_errno(result.err().unwrap_or(before));
    result.unwrap_or(-1)
}

#[inline(always)]
unsafe fn adjust(name: &'static str, clock: ClockId, request: *mut Timex) -> c_int {
    if settings::nothing_is_set() {
        // SAFETY: the caller offers `request` to be overwritten. errno is already as it should be.
        return unsafe { sys::clock::adjust_at(clock, request) }.unwrap_or(-1);
    }
    let local = 0u8;
    // SAFETY: the same.
    unsafe { adjust_through_shim(name, clock, request, (&raw const local).addr()) }
}

#[inline(never)]
unsafe fn adjust_through_shim(
    name: &'static str,
    clock: ClockId,
    request: *mut Timex,
    stack: usize,
) -> c_int {
    keeping_errno(|| {
        let Some(settings) = settings::active() else {
            // SAFETY: the caller offers `request` to be overwritten.
            return unsafe { sys::clock::adjust_at(clock, request) };
        };
        let (mut call, access) =
            (Call::new(name, clock, settings), sys::pointer::access_near(request, stack));
        if access == Access::None {
            return Err(call.reject(Errno::EFAULT, Cause::BadPointer));
        }
        call.reply_is_writable = access == Access::Write;
        // SAFETY: it is readable, and any bytes make a `Timex`.
        let mut raw = unsafe { request.read_unaligned() };
        let code = call.run(Order::Adjust(&mut raw))?;
        // SAFETY: the call fails unless it is writable.
        unsafe { request.write_unaligned(raw) };
        Ok(code)
    })
}

/// For the pointers that glibc follows unchecked. Only null is caught, where glibc would crash.
unsafe fn required<T>(name: &'static str, clock: ClockId, pointer: *const T) -> Result<T, Errno> {
    if pointer.is_null() {
        return Err(legacy::reject(name, clock, Errno::EFAULT, Cause::BadPointer));
    }
    // SAFETY: the caller's promise, the same that glibc relies on.
    Ok(unsafe { pointer.read_unaligned() })
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn adjtimex(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    unsafe { adjust("adjtimex", ClockId::REALTIME, request) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn __adjtimex(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    unsafe { adjust("__adjtimex", ClockId::REALTIME, request) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn ntp_adjtime(request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    unsafe { adjust("ntp_adjtime", ClockId::REALTIME, request) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn clock_adjtime(clock: c_int, request: *mut Timex) -> c_int {
    // SAFETY: libc's contract.
    unsafe { adjust("clock_adjtime", ClockId(clock), request) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn adjtime(delta: *const timeval, pending: *mut timeval) -> c_int {
    keeping_errno(|| {
        // SAFETY: libc's contract: null or a `timeval`.
        let slew = unsafe { delta.as_ref() }.map(|delta| (delta.tv_sec, delta.tv_usec));
        let (tv_sec, tv_usec) = legacy::adjtime(slew)?;
        if !pending.is_null() {
            // SAFETY: the same.
            unsafe { pending.write(timeval { tv_sec, tv_usec }) };
        }
        Ok(0)
    })
}

/// Fills the first `words` of a `struct ntptimeval`.
unsafe fn get_time(name: &'static str, into: *mut i64, words: usize) -> c_int {
    keeping_errno(|| {
        if into.is_null() {
            return Err(legacy::reject(name, ClockId::REALTIME, Errno::EFAULT, Cause::BadPointer));
        }
        let mut raw = Timex::default();
        let code = legacy::perform(name, ClockId::REALTIME, Order::Adjust(&mut raw))?;
        let whole = [raw.time_sec, raw.time_fraction, raw.maxerror, raw.esterror, raw.tai.into(), 0, 0, 0, 0];
        // SAFETY: the caller's struct has that many words, and `whole` no fewer.
        unsafe { into.copy_from_nonoverlapping(whole.as_ptr(), words) };
        Ok(code)
    })
}

/// Only programs from before glibc 2.12 reach this symbol, and their struct ends before `tai`.
#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn ntp_gettime(into: *mut i64) -> c_int {
    // SAFETY: libc's contract.
    unsafe { get_time("ntp_gettime", into, 4) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn ntp_gettimex(into: *mut i64) -> c_int {
    // SAFETY: libc's contract.
    unsafe { get_time("ntp_gettimex", into, 9) }
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn settimeofday(time: *const timeval, zone: *const [c_int; 2]) -> c_int {
    const NAME: &str = "settimeofday";
    let clock = ClockId::REALTIME;
    keeping_errno(|| {
        if zone.is_null() {
            // SAFETY: libc's contract.
            let time = unsafe { required(NAME, clock, time) }?;
            legacy::clock_settime(NAME, clock, time.tv_sec, time.tv_usec.wrapping_mul(1000))
        } else if !time.is_null() {
            Err(legacy::reject(NAME, clock, Errno::EINVAL, Cause::TimeWithZone))
        } else if settings::active().is_none() {
            sys::clock::set_zone(zone).map(|()| 0)
        } else if sys::pointer::access(zone) == Access::None {
            Err(legacy::reject(NAME, clock, Errno::EFAULT, Cause::BadPointer))
        } else {
            // SAFETY: it is readable, and any bytes make two numbers.
            legacy::perform(NAME, clock, Order::SetZone(unsafe { zone.read_unaligned() }))
        }
    })
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn clock_settime(clock: c_int, time: *const timespec) -> c_int {
    keeping_errno(|| {
        // SAFETY: libc's contract.
        let time = unsafe { required("clock_settime", ClockId(clock), time) }?;
        legacy::clock_settime("clock_settime", ClockId(clock), time.tv_sec, time.tv_nsec)
    })
}

#[cfg_attr(c_library, unsafe(no_mangle))]
unsafe extern "C" fn stime(time: *const libc::time_t) -> c_int {
    keeping_errno(|| {
        // SAFETY: libc's contract.
        let secs = unsafe { required("stime", ClockId::REALTIME, time) }?;
        legacy::clock_settime("stime", ClockId::REALTIME, secs, 0)
    })
}
