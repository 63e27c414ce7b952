//! Checks the lock-free cells under the orders of events that the memory model allows, by way of
//! loom.
#![allow(unsafe_code)]

use super::atomic::{Atomic, forward_atomic};
use super::{Snapshot, Swap};
use loom::thread;
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

type LoomAtomic = loom::sync::atomic::AtomicU64;

std::thread_local! {
    /// loom runs all of a model's threads on one thread of the system, so they share this.
    static UNUSED_ATOMICS: RefCell<Vec<LoomAtomic>> = const { RefCell::new(Vec::new()) };
}

/// The cells make their atomics in constants, which loom cannot. So each takes one of loom's at its
/// first use.
struct Lazy(OnceLock<LoomAtomic>);

impl Lazy {
    fn get(&self) -> &LoomAtomic {
        self.0
            .get_or_init(|| UNUSED_ATOMICS.with_borrow_mut(|atomics| atomics.pop().unwrap()))
    }
}

forward_atomic!(Lazy, Lazy(OnceLock::new()), Lazy::get);

fn check(test: fn()) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(move || {
        UNUSED_ATOMICS.set((0..12).map(|_| LoomAtomic::new(0)).collect());
        test();
    });
}

/// Both halves of the word count up together, so a torn value shows.
const ONE: u64 = 1 << 32 | 1;

fn count<const SLOTS: usize>(counter: &Snapshot<u64, 1, SLOTS, Lazy>) {
    let add = |value: &mut u64| {
        assert_eq!(*value % ONE, 0);
        *value += ONE;
        Ok::<_, ()>(())
    };
    counter.update(add).unwrap();
}

#[test]
fn a_reader_that_is_overtaken_sees_whole_values_in_order() {
    check(|| {
        // With two slots, a reader is lapped as early as can be.
        let counter = Arc::new(Snapshot::<u64, 1, 2, Lazy>::new());
        let shared = counter.clone();
        let writer = thread::spawn(move || (0..3).for_each(|_| count(&shared)));
        let first = counter.get();
        let second = counter.get();
        assert!(first % ONE == 0 && second % ONE == 0 && first <= second);
        writer.join().unwrap();
    });
}

#[test]
fn two_writers_lose_no_update() {
    check(|| {
        let counter = Arc::new(Snapshot::<u64, 1, 4, Lazy>::new());
        let shared = counter.clone();
        let other = thread::spawn(move || (0..2).for_each(|_| count(&shared)));
        count(&counter);
        other.join().unwrap();
        assert_eq!(counter.get(), 3 * ONE);
    });
}

/// loom fails the test if a use of this is not ordered between its making and its drop.
struct Watched {
    is_alive: loom::cell::Cell<bool>,
    drops: Arc<AtomicUsize>,
}

// SAFETY: loom runs one thread at a time, and reports what would be a race on real threads.
unsafe impl Sync for Watched {}

impl Watched {
    fn new(drops: &Arc<AtomicUsize>) -> Self {
        Self {
            is_alive: loom::cell::Cell::new(true),
            drops: drops.clone(),
        }
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        assert!(self.is_alive.replace(false));
        self.drops.fetch_add(1, Ordering::Relaxed);
    }
}

#[test]
fn a_swapped_value_is_dropped_once_and_never_while_held() {
    check(|| {
        let drops = Arc::new(AtomicUsize::new(0));
        let swap = Arc::new(Swap::<_, Lazy>::new());
        assert!(swap.try_set(Watched::new(&drops)).is_ok());
        let other = {
            let swap = swap.clone();
            let drops = drops.clone();
            thread::spawn(move || {
                (0..2).for_each(|_| assert!(swap.try_set(Watched::new(&drops)).is_ok()))
            })
        };
        assert!(swap.get().unwrap().is_alive.get());
        assert!(swap.try_set(Watched::new(&drops)).is_ok());
        other.join().unwrap();
        drop(swap);
        assert_eq!(drops.load(Ordering::Relaxed), 4);
    });
}
