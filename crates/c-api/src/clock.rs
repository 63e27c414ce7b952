//! Reading and steering a clock, in nanoseconds and ppm.

use crate::convention::{Output, bad_pointer, input, rate, report, report_unsafe};
use crate::convert::adjtimex_state;
use crate::target::timex;
use adjtimex::{Clock, Error, Finding, Leap, Nanos, Severity, Status, Timex};
use std::ffi::{c_char, c_int};

/// CLOCK_REALTIME, for programs that do not have it from <time.h>.
pub const ADJTIMEX_CLOCK_SYSTEM: c_int = 0;

/// No leap second at the end of the UTC day.
pub const ADJTIMEX_LEAP_NONE: c_int = 0;
/// Insert a second at the end of the UTC day.
pub const ADJTIMEX_LEAP_INSERT: c_int = 1;
/// Delete a second at the end of the UTC day.
pub const ADJTIMEX_LEAP_DELETE: c_int = 2;

/// The call does what was asked, with an effect that surprises people.
pub const ADJTIMEX_SEVERITY_NOTE: c_int = 0;
/// The call succeeds, but does something other than what was asked.
pub const ADJTIMEX_SEVERITY_WARNING: c_int = 1;
/// The call fails.
pub const ADJTIMEX_SEVERITY_ERROR: c_int = 2;

/// Room for this many findings is enough for any request.
pub const ADJTIMEX_MAX_FINDINGS: usize = 24;

/// One thing worth knowing about a request.
#[repr(C)]
pub struct adjtimex_finding {
    /// One of ADJTIMEX_SEVERITY_*.
    pub severity: i32,
    /// A name to match on, such as "freq_clamped". It never changes.
    pub code: [c_char; 44],
    /// The value, the limit, what happens, and what to do instead; UTF-8.
    pub message: [c_char; 400],
    /// Zero, for later versions.
    pub reserved: [i64; 8],
}

impl From<&Finding> for adjtimex_finding {
    fn from(finding: &Finding) -> Self {
        fn chars<const N: usize>(text: &str) -> [c_char; N] {
            let fits = (0..N)
                .rev()
                .find_map(|end| text.get(..end))
                .unwrap_or_default()
                .as_bytes();
            std::array::from_fn(|at| fits.get(at).map_or(0, |byte| *byte as c_char))
        }
        let code = chars(finding.code());
        let message = chars(&finding.to_string());
        let severity = match finding.severity() {
            Severity::Note => ADJTIMEX_SEVERITY_NOTE,
            Severity::Warning => ADJTIMEX_SEVERITY_WARNING,
            Severity::Error => ADJTIMEX_SEVERITY_ERROR,
        };
        Self {
            severity,
            code,
            message,
            reserved: [0; 8],
        }
    }
}

/// Gives the id of the PTP clock that is open as `fd`. It is valid while `fd` stays open.
/// Changing that clock needs `fd` to be open for writing, and no capability.
///
/// # Safety
/// If `*clock` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_clock_from_fd(fd: c_int, clock: *mut c_int) -> c_int {
    report_unsafe!({
        let clock = Output::new("clock", clock)?;
        clock.put(Clock::from_fd(fd)?.id())
    })
}

/// Reads a clock's state, with its effective rate and pending slew. It needs no privilege.
///
/// # Safety
/// If `*state` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_read(clock: c_int, state: *mut adjtimex_state) -> c_int {
    report_unsafe!(Output::new("state", state)?.put((&Clock::from_id(clock).state()?).try_into()?))
}

/// Makes the clock run `ppm` faster than nominal; negative is slower.
/// For the system clock it is split into tick and frequency, and reaches +-100500 ppm.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_rate(clock: c_int, ppm: f64) -> c_int {
    report(|| Clock::from_id(clock).set_rate(rate("ppm", ppm)?))
}

/// Gives the largest rate that adjtimex_set_rate() takes for this clock, either way.
///
/// # Safety
/// If `*ppm` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_rate_limit(clock: c_int, ppm: *mut f64) -> c_int {
    report_unsafe!(Output::new("ppm", ppm)?.put(Clock::from_id(clock).rate_limit()?.ppm()))
}

/// Corrects the system clock by `ns`, rounded to microseconds, at 500 ppm. It replaces a pending
/// slew, and stores what was left of that in `replaced_ns`, which may be NULL.
///
/// # Safety
/// If `*replaced_ns` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_slew(clock: c_int, ns: i64, replaced_ns: *mut i64) -> c_int {
    report_unsafe!({
        let output = (!replaced_ns.is_null())
            .then(|| Output::new("replaced_ns", replaced_ns))
            .transpose()?;
        let replaced = Clock::from_id(clock).slew(Nanos::from_nanos(ns))?;
        output.map_or(Ok(()), |output| output.put(replaced.count(Nanos::new(1))))
    })
}

/// Moves the clock by `ns` at once; negative is back. On the system clock this also cancels any
/// slew and marks it unsynchronized.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_step(clock: c_int, ns: i64) -> c_int {
    report(|| Clock::from_id(clock).step(Nanos::from_nanos(ns)))
}

/// Sets the clock to `time_ns` since 1970. On the system clock this also cancels any slew and marks it
/// unsynchronized.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_time(clock: c_int, time_ns: i64) -> c_int {
    report(|| Clock::from_id(clock).set_time(Nanos::from_nanos(time_ns)))
}

/// Hands an offset of up to +-0.5 s to the kernel's PLL, which needs STA_PLL, or to a PTP clock's
/// own.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_pll_offset(clock: c_int, ns: i64) -> c_int {
    report(|| Clock::from_id(clock).set_pll_offset(Nanos::from_nanos(ns)))
}

/// Sets the PLL's time constant, 0 to 10. It is stored as given: nothing adds 4.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_time_constant(clock: c_int, constant: c_int) -> c_int {
    report(|| Clock::from_id(clock).set_time_constant(constant.into()))
}

/// Sets the maximum and the estimated error, each 0 to 16 s, rounded up to microseconds.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_errors(clock: c_int, maxerror_ns: i64, esterror_ns: i64) -> c_int {
    report(|| {
        Clock::from_id(clock).set_errors(
            Nanos::from_nanos(maxerror_ns),
            Nanos::from_nanos(esterror_ns),
        )
    })
}

/// Sets both errors and clears STA_UNSYNC, in one write. `maxerror_ns` must be below 16 s. Most kernels
/// then copy the clock to the RTC every 11 minutes.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_synchronized(
    clock: c_int,
    maxerror_ns: i64,
    esterror_ns: i64,
) -> c_int {
    report(|| {
        Clock::from_id(clock).set_synchronized(
            Nanos::from_nanos(maxerror_ns),
            Nanos::from_nanos(esterror_ns),
        )
    })
}

/// Sets TAI minus UTC, 0 to 100000 seconds.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_tai(clock: c_int, seconds: c_int) -> c_int {
    report(|| Clock::from_id(clock).set_tai(seconds))
}

/// Arms or disarms a leap second for the end of this UTC day, whatever came before; `leap` is one of
/// ADJTIMEX_LEAP_*. It may turn STA_PLL over for an instant, which makes the kernel forget an earlier
/// one. EINVAL within a second or two of midnight, which is too late.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_set_leap(clock: c_int, leap: c_int) -> c_int {
    report(|| {
        Clock::from_id(clock).set_leap(match leap {
            ADJTIMEX_LEAP_NONE => Leap::None,
            ADJTIMEX_LEAP_INSERT => Leap::Insert,
            ADJTIMEX_LEAP_DELETE => Leap::Delete,
            _ => {
                return Err(Error::invalid(format_args!(
                    "{leap} is none of ADJTIMEX_LEAP_*"
                )));
            }
        })
    })
}

/// Sets the writable STA_* bits in `set`, clears those in `clear`, and keeps the others. It reads
/// and then writes, so a status that another program writes in between is lost.
#[unsafe(no_mangle)]
pub extern "C" fn adjtimex_change_status(clock: c_int, set: u32, clear: u32) -> c_int {
    report(|| Clock::from_id(clock).change_status(Status::from_bits(set), Status::from_bits(clear)))
}

/// Says what clock_adjtime() would do with `request`, settings and privilege included, and changes
/// nothing.
/// It stores the findings and their `count`; a request that would fail has one of
/// ADJTIMEX_SEVERITY_ERROR.
/// ERANGE if there are more than `capacity`.
///
/// # Safety
/// No other thread may write to `*request` during the call. `findings` must have room for
/// `capacity` of them. If `*count` can be written, it must be meant for the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn adjtimex_check(
    clock: c_int,
    request: *const timex,
    findings: *mut adjtimex_finding,
    capacity: usize,
    count: *mut usize,
) -> c_int {
    // SAFETY: the caller guarantees that `*request` holds still, `findings` has room for `capacity`,
    // and that `*count` is meant for the result.
    unsafe { check(clock, request, findings, capacity, count) }
}

/// # Safety
/// No other thread may write to `*request` during the call. `findings` must have room for
/// `capacity` of them. If `*count` can be written, it must be meant for the result.
pub(crate) unsafe fn check<T: Into<Timex>>(
    clock: c_int,
    request: *const T,
    findings: *mut adjtimex_finding,
    capacity: usize,
    count: *mut usize,
) -> c_int {
    report_unsafe!({
        let request = input("request", request)?;
        let count = Output::new("count", count)?;
        if findings.is_null() && capacity > 0 {
            return Err(bad_pointer("findings"));
        }
        let found = Clock::from_id(clock).check(&request.into());
        if found.len() > capacity {
            return Err(Error::new(
                libc::ERANGE,
                format_args!("there are {} findings and room for {capacity}", found.len()),
            ));
        }
        for (place, finding) in found.iter().enumerate() {
            Output::new("findings", findings.wrapping_add(place))?.put(finding.into())?;
        }
        count.put(found.len())
    })
}
