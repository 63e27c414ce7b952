//! The machine's clocks, and the real ones. All is in
//! nanoseconds.

use crate::replace::{Next, on_load};
use crate::stamp::{SECOND, Timespec};
use adjtimex::internal::simulation::{self, Times};
use libc::{CLOCK_MONOTONIC_RAW, CLOCK_REALTIME, CLOCK_TAI, c_int, c_void, clockid_t};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const WIDEST_READ: &str = if cfg!(target_pointer_width = "32") {
    "__clock_gettime64\0"
} else {
    "clock_gettime\0"
};
static READ: Next = Next::new(WIDEST_READ, &[]);
on_load!(READ.address());

#[inline]
pub fn real(clock: clockid_t) -> i64 {
    type Read = unsafe extern "C" fn(clockid_t, *mut Timespec<i64>) -> c_int;
    let mut time = Timespec {
        seconds: 0,
        fraction: 0,
    };
    // SAFETY: the address is null or libc's `clock_gettime`, which has this signature.
    if let Some(read) = unsafe { std::mem::transmute::<*mut c_void, Option<Read>>(READ.address()) }
    {
        // SAFETY: `time` is ours to overwrite.
        unsafe { read(clock, &mut time) };
    }
    time.seconds
        .wrapping_mul(SECOND)
        .wrapping_add(time.fraction as i32 as i64)
}

static IS_IN_CHARGE: AtomicBool = AtomicBool::new(false);

pub(super) fn take_charge() {
    IS_IN_CHARGE.store(true, Relaxed);
}

/// One of the machine's clocks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Clock {
    Realtime,
    Tai,
    Monotonic,
    Raw,
    Boottime,
}

impl Clock {
    pub const ALL: [Self; 5] = [
        Self::Realtime,
        Self::Tai,
        Self::Monotonic,
        Self::Raw,
        Self::Boottime,
    ];

    /// Returns `None` for a clock that stays real.
    #[inline]
    pub fn of(id: clockid_t) -> Option<Self> {
        let clock = match id {
            CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_REALTIME_ALARM => {
                Self::Realtime
            }
            CLOCK_TAI => Self::Tai,
            _ if !crate::library::simulates_every_clock() => return None,
            libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE => Self::Monotonic,
            CLOCK_MONOTONIC_RAW => Self::Raw,
            libc::CLOCK_BOOTTIME | libc::CLOCK_BOOTTIME_ALARM => Self::Boottime,
            _ => return None,
        };
        IS_IN_CHARGE.load(Relaxed).then_some(clock)
    }

    pub fn in_times(self, times: &Times) -> i64 {
        match self {
            Self::Realtime => times.realtime,
            Self::Tai => times.tai,
            Self::Monotonic => times.monotonic,
            Self::Raw => times.raw,
            Self::Boottime => times.boottime,
        }
    }
}

/// What the machine's clocks show. Returns `None` where there is no machine.
pub fn times() -> Option<Times> {
    simulation::times(|| real(CLOCK_MONOTONIC_RAW)).filter(|_| IS_IN_CHARGE.load(Relaxed))
}

/// What the program is to read on the clock `id`, unless that stays real.
#[inline]
pub fn simulated(id: clockid_t) -> Option<i64> {
    let clock = Clock::of(id)?;
    if crate::library::simulates_every_clock() {
        return Some(clock.in_times(&times()?));
    }
    // A dry run's programs read the time often, so they get the quick way.
    let reading = simulation::read(|| real(CLOCK_MONOTONIC_RAW))?;
    let tai_s = if clock == Clock::Tai {
        reading.tai_s
    } else {
        0
    };
    Some(reading.time_ns.saturating_add(i64::from(tai_s) * SECOND))
}

/// A moment on one of the machine's clocks.
#[derive(Clone, Copy, Debug)]
pub struct Deadline {
    pub clock: Clock,
    pub at: i64,
}

impl Deadline {
    /// Returns `None` if the clock `id` stays real.
    pub fn at(id: clockid_t, at: i64) -> Option<Self> {
        let clock = Clock::of(id)?;
        times().map(|_| Self { clock, at })
    }

    /// The end of a timeout, which no step moves. Returns `None` if timeouts stay real.
    pub fn after(span: i64) -> Option<Self> {
        let clock = Clock::of(libc::CLOCK_MONOTONIC)?;
        let at = clock.in_times(&times()?).saturating_add(span);
        Some(Self { clock, at })
    }

    /// It is zero or less once the deadline has come.
    pub fn left(self, times: &Times) -> i64 {
        self.at.saturating_sub(self.clock.in_times(times))
    }

    /// What is left of a timeout now.
    pub fn left_now(self) -> i64 {
        times().map_or(0, |times| self.left(&times).max(0))
    }

    /// How long the real oscillator takes to get there, at the present rate.
    pub fn really_left(self, times: &Times) -> i64 {
        scaled(self.left(times), SECOND, times.per_second).saturating_add(1)
    }
}

pub fn scaled(span: i64, times: i64, over: i64) -> i64 {
    let exact = i128::from(span) * i128::from(times) / i128::from(over.max(1));
    exact.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}
