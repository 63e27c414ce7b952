//! Names for clocks that outlast a descriptor, and a value for each clock that a process uses.

use crate::machine::devices::Device;
use crate::sys;
use crate::timex::{ClockId, ClockKind};
use once_cell::race::OnceRef;
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClockName {
    Id(ClockId),
    Ptp(u32),
    Rtc(Option<u32>),
}

impl ClockName {
    pub(crate) const SYSTEM: Self = Self::Id(ClockId::REALTIME);

    pub(crate) fn of(clock: ClockId) -> Self {
        match clock.kind() {
            ClockKind::Device(fd) if matches!(simulated_device(fd), Some(Device::Ptp { .. })) => {
                Self::Ptp(0)
            }
            ClockKind::Device(fd) => sys::file::info(fd)
                .ok()
                .filter(|info| info.kind == libc::S_IFCHR && sys::clock::now(clock).is_ok())
                .map_or(Self::Id(clock), |info| Self::Ptp(info.minor)),
            _ => Self::Id(clock),
        }
    }

    pub(crate) fn is_device(self) -> bool {
        match self {
            Self::Id(clock) => clock.is_device(),
            Self::Ptp(_) | Self::Rtc(_) => true,
        }
    }
}

/// Gives the code of the simulated device that is open under a descriptor, or 0.
pub type DeviceLookup = extern "C" fn(i32) -> u8;

static DEVICE_LOOKUP: OnceRef<'static, DeviceLookup> = OnceRef::new();

pub(crate) fn find_simulated_devices_by(lookup: &'static DeviceLookup) {
    let _ = DEVICE_LOOKUP.set(lookup);
}

/// The simulated device that is open as `fd`.
pub(crate) fn simulated_device(fd: i32) -> Option<Device> {
    Device::from_code(DEVICE_LOOKUP.get()?(fd))
}

impl fmt::Display for ClockName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Ptp(number) => write!(f, "/dev/ptp{number}"),
            Self::Rtc(Some(number)) => write!(f, "/dev/rtc{number}"),
            Self::Rtc(None) => f.write_str("/dev/rtc"),
            Self::Id(ClockId::REALTIME) => f.write_str("CLOCK_REALTIME"),
            Self::Id(ClockId::MONOTONIC) => f.write_str("CLOCK_MONOTONIC"),
            Self::Id(ClockId(libc::CLOCK_TAI)) => f.write_str("CLOCK_TAI"),
            Self::Id(clock) => match clock.kind() {
                ClockKind::Auxiliary(number) => write!(f, "CLOCK_AUX{number}"),
                _ => write!(f, "clock {}", clock.0),
            },
        }
    }
}

/// How many clocks a process can tell apart.
pub(crate) const CLOCKS: usize = 16;

/// Values go to clocks in the order of first use, for good.
pub(crate) struct PerClock<T> {
    keys: [AtomicU64; CLOCKS],
    values: [T; CLOCKS],
}

impl<T> PerClock<T> {
    pub(crate) const fn new(values: [T; CLOCKS]) -> Self {
        Self {
            keys: [const { AtomicU64::new(0) }; CLOCKS],
            values,
        }
    }

    /// Returns `None` once all values are taken, and for an id that no adjustable clock has.
    pub(crate) fn get(&self, name: ClockName) -> Option<&T> {
        let key = match name {
            ClockName::Ptp(number) => 1 << 32 | u64::from(number),
            ClockName::Rtc(_) => return None,
            ClockName::Id(clock) => clock.adjustable().ok().and(u64::try_from(clock.0).ok())? + 1,
        };
        let is_or_becomes_ours = |slot: &AtomicU64| match slot.load(SeqCst) {
            0 => slot
                .compare_exchange(0, key, SeqCst, SeqCst)
                .err()
                .is_none_or(|other| other == key),
            taken => taken == key,
        };
        self.values
            .get(self.keys.iter().position(is_or_becomes_ours)?)
    }
}
