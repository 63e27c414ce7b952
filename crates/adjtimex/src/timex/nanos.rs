//! A time or a duration, in nanoseconds.

use super::ParseError;
use super::decimal::{self, Decimal};
use crate::escape::display;
use crate::sync::encode::Encode;
use std::{fmt, ops, str::FromStr};

const SECOND: i128 = 1_000_000_000;

/// A signed span of time, or an instant counted from 1970, exact to the nanosecond.
///
/// It parses from a number and a unit (`ns`, `us`, `ms`, `s`, `min`, `h`, `d`, or their words).
/// Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Nanos(pub(crate) i128);

impl Nanos {
    /// No time at all.
    pub const ZERO: Self = Self(0);

    /// So many nanoseconds, of any size.
    pub const fn new(nanos: i128) -> Self {
        Self(nanos)
    }

    /// So many nanoseconds.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos as i128)
    }

    /// So many microseconds.
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros as i128 * 1000)
    }

    /// So many milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis as i128 * 1_000_000)
    }

    /// So many seconds.
    pub const fn from_secs(secs: i64) -> Self {
        Self(secs as i128 * SECOND)
    }

    /// The exact count of nanoseconds.
    pub const fn as_nanos(self) -> i128 {
        self.0
    }

    /// The nearest count of seconds.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// So many seconds, to the nearest nanosecond.
    pub fn from_secs_f64(secs: f64) -> Self {
        Self((secs * 1e9 + 0.5f64.copysign(secs)) as i128)
    }

    /// The same amount without its sign.
    pub fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// How many whole `step`s fit, toward zero and saturating.
    pub fn count(self, step: Self) -> i64 {
        saturate(self.0.checked_div(step.0).unwrap_or(0))
    }

    /// Seconds rounded down, and a fraction that is never negative: the kernel's form.
    pub fn split(self) -> (i64, i64) {
        // Dividing 128 bits is a library call; nearly every value fits in 64.
        match i64::try_from(self.0) {
            Ok(small) => (
                small.div_euclid(SECOND as i64),
                small.rem_euclid(SECOND as i64),
            ),
            Err(_) => (
                saturate(self.0.div_euclid(SECOND)),
                self.0.rem_euclid(SECOND) as i64,
            ),
        }
    }

    /// Seconds with exactly `places` decimals, at most nine.
    pub(crate) fn seconds_to(self, places: u32) -> Decimal {
        let places = places.min(9);
        Decimal::padded(
            decimal::divide_rounding(self.0, 10i128.pow(9 - places)),
            places as usize,
        )
    }

    /// Prints the span to one decimal of the largest unit that fits.
    pub fn roughly(self) -> impl fmt::Display {
        display(move |f| {
            let units = [
                ("years", 31_557_600 * SECOND),
                ("days", 86_400 * SECOND),
                ("h", 3600 * SECOND),
                ("min", 60 * SECOND),
                ("s", SECOND),
            ];
            // A hair under an hour reads better as 1 h than as 60 min.
            match units
                .iter()
                .find(|(_, size)| self.abs().0 >= size - size / 1000)
            {
                Some((name, size)) => {
                    let tenths = decimal::divide_rounding(self.0, size / 10);
                    let name = match *name {
                        "years" if tenths.abs() == 10 => "year",
                        "days" if tenths.abs() == 10 => "day",
                        other => other,
                    };
                    write!(f, "{} {name}", Decimal::trimmed(tenths, 1))
                }
                None => write!(f, "{self}"),
            }
        })
    }
}

pub(crate) fn saturate(value: i128) -> i64 {
    value.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl Encode for Nanos {
    const WORDS: usize = i128::WORDS;

    fn each_word(&mut self, visit: &mut impl FnMut(&mut i64)) {
        self.0.each_word(visit);
    }
}

impl ops::Add for Nanos {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl ops::Sub for Nanos {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl ops::Neg for Nanos {
    type Output = Self;
    fn neg(self) -> Self {
        Self(self.0.saturating_neg())
    }
}

impl ops::Mul<i64> for Nanos {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor.into()))
    }
}

/// It rounds toward zero. Dividing by zero gives zero.
impl ops::Div<i64> for Nanos {
    type Output = Self;
    fn div(self, divisor: i64) -> Self {
        Self(self.0.checked_div(divisor.into()).unwrap_or(0))
    }
}

impl fmt::Display for Nanos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (places, unit) = match self.0.unsigned_abs() {
            1..1000 => (0, " ns"),
            1000..1_000_000 => (3, " us"),
            1_000_000..1_000_000_000 => (6, " ms"),
            _ => (9, " s"),
        };
        Decimal::trimmed(self.0, places).fmt(f)?;
        f.write_str(unit)
    }
}

impl FromStr for Nanos {
    type Err = ParseError;
    fn from_str(text: &str) -> Result<Self, ParseError> {
        super::parse::duration(text).map(Self)
    }
}
