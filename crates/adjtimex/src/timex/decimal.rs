//! Decimal text to and from scaled integers: exact, and far smaller than the float routines.

use std::fmt;

/// Keeps every product with a unit's scale inside `i128`.
const MAX_VALUE: i128 = 10i128.pow(28);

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
        value = Some(value * 10 + i128::from(digit - b'0')).filter(|value| *value <= MAX_VALUE)?;
    }
    value += i128::from(
        fraction
            .as_bytes()
            .get(places)
            .is_some_and(|digit| *digit >= b'5'),
    );
    Some(if text.starts_with('-') { -value } else { value })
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
        Self {
            value,
            places,
            trim: true,
        }
    }

    /// Prints every place.
    pub(crate) fn padded(value: i128, places: usize) -> Self {
        Self {
            value,
            places,
            trim: false,
        }
    }

    pub(crate) fn digits(self, space: &mut Digits) -> &[u8] {
        let mut digits = itoa::Buffer::new();
        // Dividing 128 bits is a library call; nearly every value fits in 64.
        let digits = match u64::try_from(self.value.unsigned_abs()) {
            Ok(small) => digits.format(small),
            Err(_) => digits.format(self.value.unsigned_abs()),
        };
        let (whole, fraction) = digits
            .as_bytes()
            .split_at(digits.len().saturating_sub(self.places));
        let zeros = self.places - fraction.len();
        let kept = if self.trim {
            fraction
                .iter()
                .rposition(|digit| *digit != b'0')
                .map_or(0, |last| last + 1)
        } else {
            fraction.len()
        };
        let mut len = 0;
        let mut put = |piece: &[u8]| {
            if let Some(room) = space.get_mut(len..len + piece.len()) {
                room.copy_from_slice(piece);
                len += piece.len();
            }
        };
        if self.value < 0 {
            put(b"-");
        }
        put(if whole.is_empty() { b"0" } else { whole });
        if kept > 0 {
            put(b".");
            (0..zeros).for_each(|_| put(b"0"));
            put(fraction.get(..kept).unwrap_or_default());
        }
        space.get(..len).unwrap_or_default()
    }
}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut space = [0; DIGITS];
        let text = std::str::from_utf8(self.digits(&mut space)).map_err(|_| fmt::Error)?;
        f.pad_integral(self.value >= 0, "", text.trim_start_matches('-'))
    }
}
