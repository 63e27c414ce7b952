//! What a machine's clocks show at one moment, and deadlines on them. All is in nanoseconds.

use crate::sync::encode::{Encode, encode_struct};

/// A deadline that never comes.
pub const NEVER: i64 = i64::MAX;

/// One of a machine's clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MachineClock {
    /// CLOCK_REALTIME.
    Realtime,
    /// CLOCK_TAI.
    Tai,
    /// CLOCK_MONOTONIC.
    Monotonic,
    /// CLOCK_BOOTTIME.
    Boottime,
    /// CLOCK_MONOTONIC_RAW.
    Raw,
    /// The true time that has passed in virtual time. No step and no restart takes it back.
    Elapsed,
}

impl MachineClock {
    /// Each stands at the place of its number.
    pub const ALL: [Self; 6] = [
        Self::Realtime,
        Self::Tai,
        Self::Monotonic,
        Self::Boottime,
        Self::Raw,
        Self::Elapsed,
    ];

    /// The one that a `clockid_t` names. Returns `None` for CPU time and for devices.
    #[inline]
    pub fn of_id(id: libc::clockid_t) -> Option<Self> {
        Some(match id {
            libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE | libc::CLOCK_REALTIME_ALARM => {
                Self::Realtime
            }
            libc::CLOCK_TAI => Self::Tai,
            libc::CLOCK_MONOTONIC | libc::CLOCK_MONOTONIC_COARSE => Self::Monotonic,
            libc::CLOCK_BOOTTIME | libc::CLOCK_BOOTTIME_ALARM => Self::Boottime,
            libc::CLOCK_MONOTONIC_RAW => Self::Raw,
            _ => return None,
        })
    }

    /// Whether a step moves it. In real time, only such clocks are simulated.
    #[inline]
    pub fn shows_the_date(self) -> bool {
        matches!(self, Self::Realtime | Self::Tai)
    }
}

/// One number for each clock: what it shows, or its next deadline.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerMachineClock(pub [i64; MachineClock::ALL.len()]);

impl PerMachineClock {
    /// No deadline on any clock.
    pub const NEVER: Self = Self([NEVER; MachineClock::ALL.len()]);

    /// The number for `clock`.
    #[inline]
    pub fn get(&self, clock: MachineClock) -> i64 {
        self.0.get(clock as usize).copied().unwrap_or(NEVER)
    }

    /// The same deadlines and one more, if that is the earliest on its clock.
    pub fn with(mut self, clock: MachineClock, at: i64) -> Self {
        if let Some(earliest) = self.0.get_mut(clock as usize) {
            *earliest = at.min(*earliest);
        }
        self
    }

    /// Whether any of these deadlines has come.
    pub fn is_any_due(&self, times: &Times) -> bool {
        self.0.iter().zip(times.shown.0).any(|(at, now)| *at <= now)
    }
}

impl Encode for PerMachineClock {
    const WORDS: usize = MachineClock::ALL.len();

    #[inline]
    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        self.0.iter_mut().for_each(visit);
    }
}

/// A machine's clocks at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    /// What each shows.
    pub shown: PerMachineClock,
    /// What the steered clocks count at present in a second of the oscillator.
    pub per_second: i64,
    /// The CLOCK_REALTIME by which an announced leap second is over.
    pub next_leap: Option<i64>,
    /// Whether time passes only when it is told to.
    pub is_virtual: bool,
}

encode_struct!(Times: shown, per_second, next_leap, is_virtual);

impl Times {
    /// What `clock` shows.
    #[inline]
    pub fn of(&self, clock: MachineClock) -> i64 {
        self.shown.get(clock)
    }

    /// CLOCK_REALTIME less CLOCK_MONOTONIC. Only a step, a leap second or a suspend changes it.
    pub fn boot_date(&self) -> i64 {
        self.of(MachineClock::Realtime) - self.of(MachineClock::Monotonic)
    }

    /// `deadlines`, and with them the moment of any leap second that is announced.
    ///
    /// An insertion happens when TAI reaches midnight. A deletion takes the date there at once.
    pub fn with_leap(&self, deadlines: PerMachineClock) -> PerMachineClock {
        let Some(midnight) = self.next_leap else {
            return deadlines;
        };
        let tai_lead = self.of(MachineClock::Tai) - self.of(MachineClock::Realtime);
        deadlines
            .with(MachineClock::Realtime, midnight)
            .with(MachineClock::Tai, midnight.saturating_add(tai_lead))
    }
}
