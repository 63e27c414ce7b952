//! Drift: fitting a rate to samples, and the clock log of adjtimex(8).

mod fit;
mod levels;
mod log;
mod review;

pub(crate) use fit::Verdict;
pub use fit::{Estimate, Fit};
pub(crate) use log::places_for;
pub use log::{Entry, Log, Reference, Remark};
pub use review::Review;
pub(crate) use review::Series;

/// How much faster a clock that is `a` ppm fast runs when it is sped up by `b` ppm.
pub(crate) fn compound(a: f64, b: f64) -> f64 {
    a + b + a * b / 1e6
}

/// The rate that cancels an error of `ppm`.
pub(crate) fn inverse(ppm: f64) -> f64 {
    -ppm / (1.0 + ppm / 1e6)
}
