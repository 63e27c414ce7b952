//! Drift: fitting a rate to samples, and the clock log of adjtimex(8).

mod fit;
mod levels;
mod log;
mod rates;
mod review;

pub use fit::{Estimate, Fit, Verdict};
pub use log::{Entry, Log, Reference, Remark};
pub use rates::{compound, inverse};
pub use review::{Review, Sample, Series};
