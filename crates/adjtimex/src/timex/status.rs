//! The STA_* bits of the system clock.

use super::ParseError;
use crate::sync::encode::Encode;
use std::{fmt, ops::BitOr, str::FromStr};

/// From bit 0 up. One string, not a table, because each pointer costs a relocation at load.
const NAMES: &str = "PLL PPSFREQ PPSTIME FLL INS DEL UNSYNC FREQHOLD \
                     PPSSIGNAL PPSJITTER PPSWANDER PPSERROR CLOCKERR NANO MODE CLK";

/// The clock's status bits. It prints and parses as names or numbers joined by commas:
/// `PLL,UNSYNC`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Status(pub(crate) u32);

impl Status {
    /// The kernel's phase-locked loop takes offsets.
    pub const PLL: Self = Self(0x1);
    /// The PPS signal steers the frequency.
    pub const PPSFREQ: Self = Self(0x2);
    /// The PPS signal steers the phase.
    pub const PPSTIME: Self = Self(0x4);
    /// The loop prefers frequency-locking.
    pub const FLL: Self = Self(0x8);
    /// Insert a leap second at the end of the UTC day.
    pub const INS: Self = Self(0x10);
    /// Delete a second at the end of the UTC day.
    pub const DEL: Self = Self(0x20);
    /// Nobody guarantees the clock.
    pub const UNSYNC: Self = Self(0x40);
    /// Offsets leave the frequency alone.
    pub const FREQHOLD: Self = Self(0x80);
    /// Read-only: a PPS signal is present.
    pub const PPSSIGNAL: Self = Self(0x100);
    /// Read-only: the machine's unit is the nanosecond.
    pub const NANO: Self = Self(0x2000);
    pub(crate) const CLOCKERR: Self = Self(0x1000);
    pub(crate) const MODE: Self = Self(0x4000);
    pub(crate) const READ_ONLY: Self = Self(0xff00);
    pub(crate) const WRITABLE: Self = Self(0xff);
    pub(crate) const LEAP: Self = Self(Self::INS.0 | Self::DEL.0);
    pub(crate) const PPS: Self = Self(Self::PPSFREQ.0 | Self::PPSTIME.0);

    /// The status that a `status` field holds.
    pub const fn from_bits(bits: u32) -> Self {
        Self(bits)
    }

    /// The bits as the `status` field holds them.
    pub const fn bits(self) -> u32 {
        self.0
    }

    /// Whether any of `bits` is set.
    pub const fn has_any(self, bits: Self) -> bool {
        self.0 & bits.0 != 0
    }

    pub(crate) fn only(self, bits: Self) -> Self {
        Self(self.0 & bits.0)
    }

    pub(crate) fn without(self, bits: Self) -> Self {
        Self(self.0 & !bits.0)
    }

    pub(crate) fn with(self, bits: Self, on: bool) -> Self {
        if on { self | bits } else { self.without(bits) }
    }
}

/// Writes the names of the set bits, then those without a name as one number.
pub(super) fn write_bits(
    f: &mut fmt::Formatter<'_>,
    bits: u32,
    names: &str,
    joint: &str,
) -> fmt::Result {
    let mut unnamed = bits;
    let mut separator = "";
    for (place, name) in names.split(' ').enumerate() {
        if !name.is_empty() && bits >> place & 1 == 1 {
            write!(f, "{separator}{name}")?;
            unnamed &= !(1 << place);
            separator = joint;
        }
    }
    match (bits, unnamed) {
        (0, _) => f.write_str("0"),
        (_, 0) => Ok(()),
        _ => write!(f, "{separator}{unnamed:#x}"),
    }
}

impl Encode for Status {
    const WORDS: usize = u32::WORDS;

    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        self.0.each_word(visit);
    }
}

impl BitOr for Status {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_bits(f, self.0, NAMES, ",")
    }
}

impl FromStr for Status {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let bits_of = |word: &str| {
            let word = word.trim().to_ascii_uppercase();
            let name = word.strip_prefix("STA_").unwrap_or(&word);
            match (
                NAMES.split(' ').position(|known| known == name),
                word.strip_prefix("0X"),
            ) {
                (Some(place), _) => Some(1 << place),
                (None, Some(hex)) => u32::from_str_radix(hex, 16).ok(),
                (None, None) => word
                    .parse()
                    .or_else(|_| word.parse().map(|bits: i32| bits as u32))
                    .ok(),
            }
        };
        text.split([',', '|'])
            .try_fold(0, |bits, word| Some(bits | bits_of(word)?))
            .map(Self)
            .ok_or(ParseError("a 32-bit number or names such as PLL,UNSYNC (also FLL, INS, DEL, FREQHOLD, PPSFREQ, PPSTIME)"))
    }
}
