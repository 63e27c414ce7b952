//! The atomic word that the cells are made of. It is a trait so that `loom_tests` can give them
//! loom's.

use std::sync::atomic::{AtomicU64, Ordering};

/// Each method is `AtomicU64`'s of the same name.
pub(crate) trait Atomic: Sync {
    const ZERO: Self;
    fn load(&self, order: Ordering) -> u64;
    fn store(&self, value: u64, order: Ordering);
    fn fetch_sub(&self, value: u64, order: Ordering) -> u64;
    fn compare_exchange(
        &self,
        old: u64,
        new: u64,
        set: Ordering,
        get: Ordering,
    ) -> Result<u64, u64>;
    fn fetch_update(
        &self,
        set: Ordering,
        get: Ordering,
        change: impl FnMut(u64) -> Option<u64>,
    ) -> Result<u64, u64>;
}

/// Implements [`Atomic`] for a type from which `$inner` gets something with those methods.
macro_rules! forward_atomic {
    ($type:ty, $zero:expr, $inner:expr) => {
        impl Atomic for $type {
            const ZERO: Self = $zero;
            #[inline]
            fn load(&self, order: Ordering) -> u64 {
                $inner(self).load(order)
            }
            #[inline]
            fn store(&self, value: u64, order: Ordering) {
                $inner(self).store(value, order)
            }
            #[inline]
            fn fetch_sub(&self, value: u64, order: Ordering) -> u64 {
                $inner(self).fetch_sub(value, order)
            }
            #[inline]
            fn compare_exchange(
                &self,
                old: u64,
                new: u64,
                set: Ordering,
                get: Ordering,
            ) -> Result<u64, u64> {
                $inner(self).compare_exchange(old, new, set, get)
            }
            #[inline]
            fn fetch_update(
                &self,
                set: Ordering,
                get: Ordering,
                change: impl FnMut(u64) -> Option<u64>,
            ) -> Result<u64, u64> {
                $inner(self).fetch_update(set, get, change)
            }
        }
    };
}

#[cfg(test)]
pub(super) use forward_atomic;

forward_atomic!(AtomicU64, AtomicU64::new(0), std::convert::identity);
