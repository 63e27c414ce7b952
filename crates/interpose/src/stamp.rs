//! `timespec` and `timeval`, with either size of `time_t`.

use adjtimex::internal::{TimeT, access_near};
use adjtimex::interpose::{Access, access};
use adjtimex_scheduler::rules::{SECOND, Schedule};
use libc::c_long;

/// A time whose fraction counts `UNIT` nanoseconds.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Stamp<T, const UNIT: i64> {
    pub seconds: T,
    pub fraction: T,
}

pub type Timespec<T> = Stamp<T, 1>;
pub type Timeval<T> = Stamp<T, 1000>;

impl<T: TimeT, const UNIT: i64> Stamp<T, UNIT> {
    /// Returns `None` if the seconds do not fit.
    #[inline]
    pub fn new(nanos: i64) -> Option<Self> {
        let seconds = nanos.div_euclid(SECOND).try_into().ok()?;
        Some(Self {
            seconds,
            fraction: T::wrapped(nanos.rem_euclid(SECOND) / UNIT),
        })
    }

    pub fn saturating(nanos: i64) -> Self {
        Self::new(nanos).unwrap_or(Self {
            seconds: T::MAX,
            fraction: T::wrapped(0),
        })
    }

    /// Returns `None` if it is malformed or negative. What is beyond any clock becomes `NEVER`.
    #[inline]
    pub fn nanos(self) -> Option<i64> {
        // On 32 bits, the upper half of a 64-bit fraction is padding.
        let fraction = self.fraction.into() as c_long as i128 * i128::from(UNIT);
        let fraction = i64::try_from(fraction)
            .ok()
            .filter(|fraction| (0..SECOND).contains(fraction))?;
        let seconds = Some(self.seconds.into()).filter(|seconds| *seconds >= 0)?;
        Some(seconds.saturating_mul(SECOND).saturating_add(fraction))
    }
}

/// A `struct itimerspec` or `struct itimerval`.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct TimerSetting<T, const UNIT: i64 = 1> {
    pub interval: Stamp<T, UNIT>,
    pub first: Stamp<T, UNIT>,
}

impl<T: TimeT, const UNIT: i64> TimerSetting<T, UNIT> {
    /// A timer that is armed never shows that nothing is left.
    pub fn new(schedule: Schedule) -> Self {
        let left = if schedule.left > 0 {
            schedule.left.max(UNIT)
        } else {
            0
        };
        Self {
            interval: Stamp::saturating(schedule.interval),
            first: Stamp::saturating(left),
        }
    }

    /// Returns `None` if it is malformed.
    pub fn schedule(self) -> Option<Schedule> {
        Some(Schedule {
            left: self.first.nanos()?,
            interval: self.interval.nanos()?,
        })
    }
}

/// Copies what a caller points to. Many calls answer a bad pointer with EFAULT, so we must not
/// follow one.
///
/// # Safety
/// If `pointer` can be read, it must point to a `T`.
pub unsafe fn copy_of<T>(pointer: *const T) -> Option<T> {
    let local = 0u8;
    let is_readable = access_near(pointer, (&raw const local).addr()) != Access::None;
    // SAFETY: the memory can be read, so the caller guarantees its type.
    is_readable.then(|| unsafe { pointer.read_unaligned() })
}

/// Stores a result where the caller has asked for it. Returns false if that cannot be written.
///
/// # Safety
/// If `pointer` can be written, it must be meant for a `T`.
pub unsafe fn store_unless_null<T>(pointer: *mut T, value: T) -> bool {
    let is_writable = access(pointer) == Access::Write;
    if is_writable {
        // SAFETY: the memory can be written, so the caller guarantees its type.
        unsafe { pointer.write_unaligned(value) };
    }
    is_writable || pointer.is_null()
}

/// As [`store_unless_null`], for a result that the caller must take.
///
/// # Safety
/// If `pointer` can be written, it must be meant for a `T`.
pub unsafe fn store<T>(pointer: *mut T, value: T) -> Result<(), libc::c_int> {
    // SAFETY: the caller guarantees `pointer`.
    let is_stored = !pointer.is_null() && unsafe { store_unless_null(pointer, value) };
    is_stored.then_some(()).ok_or(libc::EFAULT)
}
