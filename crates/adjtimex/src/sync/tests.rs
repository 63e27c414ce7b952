//! The cells on real threads. `loom_tests` explores their orders of events.

use super::{Snapshot, Swap};
use std::sync::Arc;

/// Both words count up together, so a torn value shows.
fn count(counter: &Snapshot<i128, 2>) {
    let add = |value: &mut i128| {
        assert_eq!(*value >> 64, *value & i128::from(u64::MAX));
        *value += (1 << 64) + 1;
        Ok::<_, ()>(())
    };
    counter.update(add).unwrap();
}

#[test]
fn more_threads_than_slots_lose_and_tear_nothing() {
    let (threads, rounds): (i128, i128) = if cfg!(miri) { (4, 10) } else { (40, 2000) };
    let counter = Snapshot::new();
    std::thread::scope(|scope| {
        for _ in 0..threads {
            scope.spawn(|| (0..rounds).for_each(|_| count(&counter)));
        }
    });
    assert_eq!(counter.get(), threads * rounds * ((1 << 64) + 1));
}

#[test]
fn writers_that_never_finish_hinder_nobody() {
    let counter = Snapshot::new();
    for _ in 0..100 {
        counter.abandon_a_write();
        count(&counter);
    }
    assert_eq!(counter.get(), (100 << 64) + 100);
}

#[test]
fn an_old_value_lives_until_its_last_holder_lets_go() {
    let swap = Swap::<_>::new();
    let old = Arc::new(1);
    swap.try_set(old.clone()).unwrap();
    let held = swap.get();
    swap.try_set(Arc::new(2)).unwrap();
    assert_eq!(Arc::strong_count(&old), 2);
    drop(held);
    assert_eq!((Arc::strong_count(&old), **swap.get().unwrap()), (1, 2));
}
