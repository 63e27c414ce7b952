//! A clock's rate, and its split into the kernel's `tick` and `freq`.

use super::ParseError;
use super::decimal::{self, Decimal};
use crate::sync::encode::Encode;
use std::{fmt, ops::RangeInclusive, str::FromStr};

const ONE_PPM: i64 = 1 << 16;
/// USER_HZ is 100 on every processor that we support, so a tick is 10 ms and its unit 100 ppm.
pub(crate) const NOMINAL_TICK: i64 = 10_000;
const ONE_TICK: i64 = 100 * ONE_PPM;

/// How much faster than nominal a clock runs, exact to the kernel's 2^-16 ppm.
///
/// It parses from a number and a unit (`ppm`, `ppb`, `%`, or a time per time such as `s/day`).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(pub(crate) i64);

impl Rate {
    /// The most that the system clock's `freq` field holds, either way.
    pub const FREQ_LIMIT: Self = Self(500 * ONE_PPM);
    /// The values that its `tick` field takes.
    pub const TICK_RANGE: RangeInclusive<i64> = 9000..=11_000;

    /// The rate that a `freq` field holds.
    pub const fn from_freq(freq: i64) -> Self {
        Self(freq)
    }

    /// The rate in the unit of a `freq` field.
    pub const fn as_freq(self) -> i64 {
        self.0
    }

    /// The nearest rate; `None` for NaN and for what the kernel's scale cannot hold.
    pub fn from_ppm(ppm: f64) -> Option<Self> {
        let scaled = ppm * ONE_PPM as f64;
        let half = if scaled.abs() < (1u64 << 52) as f64 {
            0.5f64.copysign(scaled)
        } else {
            0.0
        };
        (scaled.abs() < i64::MAX as f64).then_some(Self((scaled + half) as i64))
    }

    /// The rate that a `tick` and a `freq` field give together.
    pub fn from_tick_and_freq(tick: i64, freq: i64) -> Self {
        Self(
            tick.saturating_sub(NOMINAL_TICK)
                .saturating_mul(ONE_TICK)
                .saturating_add(freq),
        )
    }

    /// Parts per million.
    pub fn ppm(self) -> f64 {
        self.0 as f64 / ONE_PPM as f64
    }

    /// A `tick` and the `freq` that makes up the rest; `None` beyond ±100500 ppm.
    ///
    /// The tick is nominal up to ±100 ppm, and the nearest one beyond.
    pub fn to_tick_and_freq(self) -> Option<(i64, i64)> {
        let ticks = decimal::divide_rounding(self.0.into(), ONE_TICK.into()) as i64;
        let ticks = if self.abs().0 <= ONE_TICK { 0 } else { ticks };
        let tick = (NOMINAL_TICK + ticks).clamp(*Self::TICK_RANGE.start(), *Self::TICK_RANGE.end());
        let freq = Self(self.0 - (tick - NOMINAL_TICK) * ONE_TICK);
        (freq.abs() <= Self::FREQ_LIMIT).then_some((tick, freq.0))
    }

    /// The same amount without its sign.
    pub fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// Six decimals, which tell any two rates apart.
    pub(crate) fn decimal_ppm(self) -> Decimal {
        Decimal::trimmed(
            decimal::divide_rounding(i128::from(self.0) * 1_000_000, ONE_PPM.into()),
            6,
        )
    }
}

impl Encode for Rate {
    const WORDS: usize = i64::WORDS;

    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        self.0.each_word(visit);
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.decimal_ppm().fmt(f)?;
        f.write_str(" ppm")
    }
}

impl FromStr for Rate {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        super::parse::rate(text).map(Self)
    }
}
