//! `f64::max` and `f64::min` call libm on 32-bit ARM, and the library needs only libc.

/// `b` if either is NaN.
pub(crate) fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// `b` if either is NaN.
pub(crate) fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}
