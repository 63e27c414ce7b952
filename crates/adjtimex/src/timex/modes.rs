//! The ADJ_* bits, which select the fields of a request.

use super::status::write_bits;
use std::{fmt, ops::BitOr};

/// The `modes` field: which parts of a request count. It prints as `ADJ_*` names.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Modes(pub(crate) u32);

impl Modes {
    pub(crate) const OFFSET: Self = Self(0x1);
    pub(crate) const FREQUENCY: Self = Self(0x2);
    pub(crate) const MAXERROR: Self = Self(0x4);
    pub(crate) const ESTERROR: Self = Self(0x8);
    pub(crate) const STATUS: Self = Self(0x10);
    pub(crate) const TIMECONST: Self = Self(0x20);
    pub(crate) const TAI: Self = Self(0x80);
    pub(crate) const SETOFFSET: Self = Self(0x100);
    pub(crate) const MICRO: Self = Self(0x1000);
    pub(crate) const NANO: Self = Self(0x2000);
    pub(crate) const TICK: Self = Self(0x4000);
    /// Selects the rules of adjtime(3), under which `NANO` means "only read".
    pub(crate) const ADJTIME: Self = Self(0x8000);
    pub(crate) const SINGLESHOT: Self = Self(0x8001);
    pub(crate) const SS_READ: Self = Self(0xa001);
    pub(crate) const ASSIGNED: Self = Self(0xf1bf);

    /// The modes that a `modes` field holds.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    pub(crate) fn has(self, bits: Self) -> bool {
        self.0 & bits.0 == bits.0
    }

    pub(crate) fn has_any(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    pub(crate) fn without(self, bits: Self) -> Self {
        Self(self.0 & !bits.0)
    }
}

impl BitOr for Modes {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Modes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const NAMES: &str = "ADJ_OFFSET ADJ_FREQUENCY ADJ_MAXERROR ADJ_ESTERROR ADJ_STATUS ADJ_TIMECONST  \
                             ADJ_TAI ADJ_SETOFFSET    ADJ_MICRO ADJ_NANO ADJ_TICK";
        let special = [
            (Self::SS_READ, "ADJ_OFFSET_SS_READ"),
            (Self::SINGLESHOT, "ADJ_OFFSET_SINGLESHOT"),
        ];
        match special.into_iter().find(|(bits, _)| self.has(*bits)) {
            Some((bits, name)) if *self == bits => f.write_str(name),
            Some((bits, name)) => write!(f, "{name}|{}", self.without(bits)),
            None => write_bits(f, self.0, NAMES, "|"),
        }
    }
}
