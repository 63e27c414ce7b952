//! A `clockid_t`, and the kinds of clock that it can name.

use super::Errno;

/// A `clockid_t`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ClockId(pub(crate) i32);

/// Which set of rules governs a clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ClockKind {
    Realtime,
    /// Like the system clock, with a state of its own. Numbered from 0.
    Auxiliary(usize),
    /// A PTP clock, reached through this descriptor.
    Device(i32),
    /// Known, but not to be adjusted.
    Fixed,
    Unknown,
}

impl ClockId {
    pub(crate) const REALTIME: Self = Self(0);
    pub(crate) const MONOTONIC: Self = Self(1);
    pub(crate) const RAW: Self = Self(4);
    pub(crate) const BOOTTIME: Self = Self(7);

    /// Stands for a PTP clock whose descriptor does not matter.
    pub(crate) const ANY_DEVICE: Self = Self::of_descriptor(0);

    pub(crate) const fn of_descriptor(fd: i32) -> Self {
        Self(!fd << 3 | 3)
    }

    pub(crate) fn kind(self) -> ClockKind {
        match self.0 {
            0 => ClockKind::Realtime,
            id @ 16..=23 => ClockKind::Auxiliary(id as usize - 16),
            id @ ..0 if id & 7 == 3 => ClockKind::Device(!(id >> 3)),
            ..0 | 1..=9 | 11 => ClockKind::Fixed,
            _ => ClockKind::Unknown,
        }
    }

    pub(crate) fn is_device(self) -> bool {
        matches!(self.kind(), ClockKind::Device(_))
    }

    /// The answer to any adjustment, a read included, of a clock that takes none.
    pub(crate) fn adjustable(self) -> Result<(), Errno> {
        match self.kind() {
            ClockKind::Fixed => Err(Errno::EOPNOTSUPP),
            ClockKind::Unknown => Err(Errno::EINVAL),
            _ => Ok(()),
        }
    }

    /// The answer to setting the time of a clock that cannot be set. CPU clocks, whose ids are
    /// negative, claim a lack of privilege.
    pub(crate) fn settable(self) -> Result<(), Errno> {
        self.adjustable().map_err(|_| {
            // The lowest two bits choose the kind of CPU time, and 3 is none of them.
            if self.0 < 0 && self.0 & 3 != 3 {
                Errno::EPERM
            } else {
                Errno::EINVAL
            }
        })
    }
}
