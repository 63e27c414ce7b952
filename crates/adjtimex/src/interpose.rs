//! For a library that replaces libc's clock functions, as libadjtimex does.
//!
//! After [`load`], nothing here allocates, locks, waits or is a cancellation point. Errors are
//! errno values, and errno itself is as it was after a success.
#![allow(unsafe_code)]

pub use crate::sys::pointer::{Access, access};
#[cfg(target_pointer_width = "32")]
pub use crate::timex::Timex32;

use crate::call::Call;
use crate::event::Refusal;
use crate::settings;
use crate::sys::process::is_under_valgrind;
use crate::sys::{self, Callback, clock::Cookie, errno::preserved};
use crate::timex::{Cause, ClockId, Errno, Nanos, Order, Timex, Unit};
use std::ffi::{c_char, c_void};

/// Reads the settings and opens the log: before the host can drop privileges, enter a chroot or
/// load a filter.
#[inline]
pub fn load() {
    preserved(settings::load_early);
}

/// As [`set_log_callback`](crate::set_log_callback), for a C function.
///
/// # Safety
/// `function` must accept `context` and any C string, on any thread, from now on.
pub unsafe fn set_log_callback(
    function: Option<unsafe extern "C" fn(*const c_char, *mut c_void)>,
    context: *mut c_void,
) {
    // SAFETY: the caller guarantees that `function` accepts `context` and any C string, on any thread.
    settings::set_callback(function.map(|function| unsafe { Callback::from_c(function, context) }));
}

/// What libc refuses by itself, without asking the kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Misuse {
    /// A pointer that cannot be followed.
    BadPointer,
    /// Nanoseconds that are negative, or a second or more.
    BadFraction(i64),
    /// More than `adjtime` takes.
    SlewTooLarge(Nanos),
    /// Both arguments of `settimeofday`.
    TimeWithZone,
}

/// One call of a libc function. With no setting on, it is the bare system call.
#[derive(Clone, Copy, Debug)]
pub struct LibcCall {
    function: &'static str,
    clock: ClockId,
}

impl LibcCall {
    /// `function` is its name in the log, and `clock` a `clockid_t`.
    pub const fn new(function: &'static str, clock: i32) -> Self {
        Self {
            function,
            clock: ClockId(clock),
        }
    }

    /// Does what `clock_adjtime` does. A pointer that cannot be used gives EFAULT.
    ///
    /// # Safety
    /// If `request` points to writable memory, that must be a `Timex` which may be overwritten.
    #[inline(always)]
    pub unsafe fn adjust_at(self, request: *mut Timex) -> Result<i32, i32> {
        if settings::nothing_is_set() {
            // SAFETY: if `request` can be written, the caller offers it to be overwritten with the
            // reply.
            return Ok(unsafe { sys::clock::adjust_at(Cookie::NONE, self.clock, request) }?);
        }
        let local = 0u8;
        // SAFETY: if `request` can be written, the caller offers it to be overwritten with the
        // reply.
        unsafe { self.adjust_with_settings(request, (&raw const local).addr()) }
    }

    /// `stack` is an address beside the caller's own variables.
    #[inline(never)]
    unsafe fn adjust_with_settings(self, request: *mut Timex, stack: usize) -> Result<i32, i32> {
        preserved(|| {
            let Some(mut call) = self.with_settings() else {
                // SAFETY: the caller offers `request` to be overwritten.
                return Ok(unsafe { sys::clock::adjust_at(Cookie::NONE, self.clock, request) }?);
            };
            match sys::pointer::access_near(request, stack) {
                Access::None => return Err(self.reject(Misuse::BadPointer)),
                access => call.reply_is_writable = access == Access::Write,
            }
            // SAFETY: it is readable, and any bytes make a `Timex`.
            let mut order = Order::Adjust(unsafe { request.read_unaligned() });
            if is_under_valgrind() {
                keep_selected_fields(&mut order);
            }
            let code = call.execute(&mut order)?;
            if let Order::Adjust(reply) = order {
                // SAFETY: the call fails unless it is writable.
                unsafe { request.write_unaligned(reply) };
            }
            Ok(code)
        })
    }

    /// Does what `clock_adjtime` does, with a request of our own.
    #[inline(always)]
    pub fn adjust(self, request: &mut Timex) -> Result<i32, i32> {
        // SAFETY: it is a `Timex`, and ours to overwrite.
        unsafe { self.adjust_at(request) }
    }

    /// Sets the time, as `clock_settime` does.
    pub fn set_time(self, secs: i64, nanos: i64) -> Result<(), i32> {
        Ok(preserved(|| match self.with_settings() {
            Some(call) => call.execute(&mut Order::SetTime { secs, nanos }).map(drop),
            None => sys::clock::set_time(Cookie::NONE, self.clock, secs, nanos),
        })?)
    }

    /// As `settimeofday` with a zone alone. A pointer that cannot be read gives EFAULT.
    ///
    /// It is never inlined, so that a `settimeofday` with a time does not pay for its stack.
    ///
    /// # Safety
    /// If `zone` can be read, no other thread may write to it meanwhile.
    #[inline(never)]
    pub unsafe fn set_zone_at(self, zone: *const [i32; 2]) -> Result<(), i32> {
        preserved(|| {
            let Some(call) = self.with_settings() else {
                return Ok(sys::clock::set_zone(Cookie::NONE, zone)?);
            };
            if access(zone) == Access::None {
                return Err(self.reject(Misuse::BadPointer));
            }
            // SAFETY: it is readable, and any bytes make two numbers.
            let [minutes_west, summer_time] = unsafe { zone.read_unaligned() };
            call.execute(&mut Order::SetZone {
                minutes_west,
                summer_time,
            })?;
            Ok(())
        })
    }

    /// Logs that the call failed for `misuse`, and gives the error number.
    #[cold]
    pub fn reject(self, misuse: Misuse) -> i32 {
        let (errno, cause) = match misuse {
            Misuse::BadPointer => (Errno::EFAULT, Cause::BadPointer),
            Misuse::BadFraction(fraction) => (
                Errno::EINVAL,
                Cause::StepFractionInvalid {
                    fraction,
                    unit: Unit::Nano,
                },
            ),
            Misuse::SlewTooLarge(slew) => (Errno::EINVAL, Cause::SlewTooLarge { slew }),
            Misuse::TimeWithZone => (Errno::EINVAL, Cause::TimeWithZone),
        };
        if let Some(call) = self.with_settings() {
            call.reject(Refusal { errno, cause });
        }
        errno.0
    }

    fn with_settings(self) -> Option<Call<'static>> {
        Some(Call::new(self.function, self.clock, settings::active()?))
    }
}

/// Looking for a value in the wrong field reads what the caller need not have filled in.
#[cold]
#[inline(never)]
fn keep_selected_fields(order: &mut Order) {
    if let Order::Adjust(given) = order {
        *given = given.selected_fields();
    }
}
