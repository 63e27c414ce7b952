//! Arithmetic on rates, which do not simply add up once they are large.

/// How much faster a clock that is `a` ppm fast runs when it is sped up by `b` ppm.
pub fn compound(a: f64, b: f64) -> f64 {
    a + b + a * b / 1e6
}

/// The rate that cancels an error of `ppm`.
pub fn inverse(ppm: f64) -> f64 {
    -ppm / (1.0 + ppm / 1e6)
}
