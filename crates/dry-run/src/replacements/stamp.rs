//! `timespec` and `timeval`, with either size of `time_t`.

use adjtimex::interpose::TimeT;
use libc::c_long;

pub const SECOND: i64 = 1_000_000_000;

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

    /// Returns `None` if it is malformed, zero, which stands for no time, or beyond any clock.
    #[inline]
    pub fn nanos(self) -> Option<i64> {
        // On 32 bits, the upper half of a 64-bit fraction is padding.
        let fraction = self.fraction.into() as c_long as i128 * i128::from(UNIT);
        let fraction = i64::try_from(fraction)
            .ok()
            .filter(|fraction| (0..SECOND).contains(fraction))?;
        self.seconds
            .into()
            .checked_mul(SECOND)?
            .checked_add(fraction)
            .filter(|nanos| *nanos > 0)
    }
}
