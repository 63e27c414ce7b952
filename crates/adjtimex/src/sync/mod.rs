//! Values that threads, signal handlers and processes share without a lock.

pub(crate) mod encode;
mod snapshot;
#[allow(unsafe_code)]
mod swap;
#[cfg(test)]
mod tests;

pub(crate) use snapshot::Snapshot;
pub(crate) use swap::Swap;

// The cells take their atomic from here, so that `tests/loom.rs` can give them another.
use std::sync::atomic::AtomicU64;
