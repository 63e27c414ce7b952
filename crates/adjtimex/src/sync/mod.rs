//! Values that threads, signal handlers and processes share without a lock.

mod atomic;
pub(crate) mod encode;
#[cfg(test)]
mod loom_tests;
mod snapshot;
#[allow(unsafe_code)]
mod swap;
#[cfg(test)]
mod tests;

pub(crate) use snapshot::Snapshot;
pub(crate) use swap::Swap;
