//! Decimal text to and from scaled integers: exact, and far smaller than the float routines.

use std::fmt;

/// Keeps every product with a unit's scale inside `i128`.
const LARGEST: i128 = 10i128.pow(28);

/// Reads `[+-]digits[.digits]` as a count of 10^-`places`, rounding further digits.
pub(crate) fn parse(text: &str, places: usize) -> Option<i128> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
    let mut digits = whole.bytes().chain(fraction.bytes()).peekable();
    digits.peek()?;
    if !digits.all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let kept = fraction.bytes().chain(std::iter::repeat(b'0')).take(places);
    let mut value = 0i128;
    for digit in whole.bytes().chain(kept) {
        value = Some(value * 10 + i128::from(digit - b'0')).filter(|value| *value <= LARGEST)?;
    }
    value += i128::from(fraction.as_bytes().get(places).is_some_and(|digit| *digit >= b'5'));
    Some(if text.starts_with('-') { -value } else { value })
}

/// Reads a number and one of `units`, each a name and the fraction that scales it.
pub(crate) fn parse_quantity(text: &str, units: &[(&str, i128, i128)]) -> Option<i128> {
    let text = text.trim();
    let end = text.find(|c: char| !matches!(c, '0'..='9' | '+' | '-' | '.')).unwrap_or(text.len());
    let (number, unit) = text.split_at_checked(end)?;
    let billionths = parse(number, 9)?;
    if unit.is_empty() && billionths == 0 {
        return Some(0);
    }
    let (_, times, over) = units.iter().find(|(name, ..)| name.eq_ignore_ascii_case(unit.trim_start()))?;
    Some(divide_rounding(billionths.checked_mul(*times)?, over * 1_000_000_000))
}

/// Divides by a positive number, rounding halves away from zero.
#[inline]
pub(crate) fn divide_rounding(value: i128, divisor: i128) -> i128 {
    value.saturating_add(value.signum() * (divisor / 2)) / divisor
}

/// A count of 10^-`places`, ready to print.
#[derive(Clone, Copy)]
pub(crate) struct Decimal {
    value: i128,
    places: usize,
    trim: bool,
}

/// Room for a sign, 39 digits and a point.
pub(crate) const DIGITS: usize = 44;
type Digits = [u8; DIGITS];

impl Decimal {
    /// Prints without trailing zeros.
    pub(crate) fn trimmed(value: i128, places: usize) -> Self {
        Self { value, places, trim: true }
    }

    /// Prints every place.
    pub(crate) fn padded(value: i128, places: usize) -> Self {
        Self { value, places, trim: false }
    }

    pub(crate) fn spell(self, space: &mut Digits) -> &[u8] {
        // Dividing 128 bits is a library call; nearly every value fits in 64.
        match u64::try_from(self.value.unsigned_abs()) {
            Ok(small) => self.spell_from(small, space, |rest| (rest / 10, (rest % 10) as u8)),
            Err(_) => {
                self.spell_from(self.value.unsigned_abs(), space, |rest| (rest / 10, (rest % 10) as u8))
            }
        }
    }

    #[inline(always)]
    fn spell_from<T: Copy + Default + PartialEq>(
        self,
        mut rest: T,
        space: &mut Digits,
        split: fn(T) -> (T, u8),
    ) -> &[u8] {
        let mut start = space.len();
        let mut put = |byte| {
            start = start.wrapping_sub(1);
            if let Some(slot) = space.get_mut(start) {
                *slot = byte;
            }
        };
        let mut shown = false;
        let mut digit;
        for _ in 0..self.places {
            (rest, digit) = split(rest);
            shown |= digit != 0 || !self.trim;
            if shown {
                put(b'0' + digit);
            }
        }
        if shown {
            put(b'.');
        }
        loop {
            (rest, digit) = split(rest);
            put(b'0' + digit);
            if rest == T::default() {
                break;
            }
        }
        if self.value < 0 {
            put(b'-');
        }
        space.get(start..).unwrap_or_default()
    }
}

impl<T: Into<i128>> From<T> for Decimal {
    fn from(whole: T) -> Self {
        Self::padded(whole.into(), 0)
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut space = [0; DIGITS];
        let text = std::str::from_utf8(self.spell(&mut space)).map_err(|_| fmt::Error)?;
        f.pad_integral(self.value >= 0, "", text.trim_start_matches('-'))
    }
}
