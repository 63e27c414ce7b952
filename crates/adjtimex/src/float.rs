//! What we would otherwise take from libm, since the library needs only libc. On 32-bit ARM, even
//! `f64::max` calls it.

/// Returns `b` if either is NaN.
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// Returns `b` if either is NaN.
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// The logarithm to base 2 of a positive number, within 0.09.
///
/// The exponent of a float is the whole part of that logarithm, and its mantissa is close to the
/// rest.
pub(crate) fn rough_log2(value: f64) -> f64 {
    const ONE_IN_THE_EXPONENT: f64 = (1u64 << (f64::MANTISSA_DIGITS - 1)) as f64;
    (value.to_bits() as f64 - 1f64.to_bits() as f64) / ONE_IN_THE_EXPONENT
}
