//! A value that threads and signal handlers can read and replace, without a lock or the heap.

use core::cell::UnsafeCell;
use core::mem::MaybeUninit;
use core::ops::Deref;
use core::sync::atomic::{AtomicU64, Ordering::SeqCst};

const SLOTS: usize = 8;
/// A slot's count of users: nobody; one who fills or empties it; or one more than it has holders.
const FREE: u64 = 0;
const EXCLUSIVE: u64 = 1;
const ONE_HOLDER: u64 = 2;

/// An old value stays in its slot until its last holder lets go, and is dropped then.
pub(crate) struct Swap<T> {
    /// A version that never repeats, times `SLOTS`, plus the slot. Zero before the first value.
    current: AtomicU64,
    slots: [Slot<T>; SLOTS],
}

struct Slot<T> {
    users: AtomicU64,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: a value is written and dropped only under `EXCLUSIVE`, and otherwise only shared.
unsafe impl<T: Send + Sync> Sync for Swap<T> {}

/// Keeps one value alive.
pub(crate) struct Held<'a, T> {
    slot: &'a Slot<T>,
    version: u64,
}

impl<T> Swap<T> {
    pub(crate) const fn new() -> Self {
        let slots = [const { Slot { users: AtomicU64::new(FREE), value: UnsafeCell::new(MaybeUninit::uninit()) } };
            _];
        Self { current: AtomicU64::new(0), slots }
    }

    fn slot_of(&self, version: u64) -> Option<&Slot<T>> {
        self.slots.get(version as usize % SLOTS).filter(|_| version != 0)
    }

    pub(crate) fn get(&self) -> Option<Held<'_, T>> {
        loop {
            let version = self.current.load(SeqCst);
            let slot = self.slot_of(version)?;
            if slot
                .users
                .fetch_update(SeqCst, SeqCst, |users| (users >= ONE_HOLDER).then_some(users + 1))
                .is_ok()
            {
                let held = Held { slot, version };
                if self.current.load(SeqCst) == version {
                    return Some(held);
                }
            }
        }
    }

    /// Stores `value` if the current one is still of `version`. It also fails while every slot is held.
    fn replace(&self, version: u64, value: T) -> bool {
        let claim = |slot: &Slot<T>| slot.users.compare_exchange(FREE, EXCLUSIVE, SeqCst, SeqCst).is_ok();
        let Some((index, slot)) = self.slots.iter().enumerate().find(|(_, slot)| claim(slot)) else {
            return false;
        };
        // SAFETY: the slot is ours alone, and empty.
        unsafe { (*slot.value.get()).write(value) };
        slot.users.store(ONE_HOLDER, SeqCst);
        let next = (version / SLOTS as u64 + 1) * SLOTS as u64 + index as u64;
        let stored = self.current.compare_exchange(version, next, SeqCst, SeqCst).is_ok();
        self.release(if stored { version } else { next });
        stored
    }

    /// Gives up the hold that being current has on a slot.
    fn release(&self, version: u64) {
        drop(self.slot_of(version).map(|slot| Held { slot, version }));
    }

    /// Stores `value`, unless another store comes between or every slot is held.
    pub(crate) fn try_set(&self, value: T) -> bool {
        self.replace(self.current.load(SeqCst), value)
    }
}

impl<T: Copy> Swap<T> {
    /// Replaces the value by what `change` makes of it, starting over if another store comes between.
    pub(crate) fn update<R, E>(
        &self,
        mut change: impl FnMut(Option<T>) -> Result<(T, R), E>,
    ) -> Result<R, E> {
        loop {
            // Nothing is held while `change` runs, so waiting threads cannot use up the slots.
            let (version, old) = self.get().map_or((0, None), |held| (held.version, Some(*held)));
            let (new, result) = change(old)?;
            if self.replace(version, new) {
                return Ok(result);
            }
        }
    }
}

impl<T> Drop for Swap<T> {
    fn drop(&mut self) {
        self.release(self.current.load(SeqCst));
    }
}

impl<T> Deref for Held<'_, T> {
    type Target = T;
    fn deref(&self) -> &T {
        // SAFETY: a slot with a holder is filled, and nobody writes to it.
        unsafe { (*self.slot.value.get()).assume_init_ref() }
    }
}

impl<T> Drop for Held<'_, T> {
    fn drop(&mut self) {
        if self.slot.users.fetch_sub(1, SeqCst) == ONE_HOLDER {
            // SAFETY: we were the last holder, which leaves the filled slot `EXCLUSIVE` to us.
            unsafe { (*self.slot.value.get()).assume_init_drop() };
            self.slot.users.store(FREE, SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::sync::Arc;

    #[test]
    fn more_threads_than_slots_lose_no_update() {
        let counter = Swap::<[u64; 16]>::new();
        let add = |old: Option<[u64; 16]>| Ok::<_, ()>((old.unwrap_or_default().map(|count| count + 1), ()));
        std::thread::scope(|scope| {
            for _ in 0..20 {
                scope.spawn(|| (0..2000).for_each(|_| counter.update(add).unwrap()));
            }
        });
        assert_eq!(*counter.get().unwrap(), [40_000; 16]);
    }

    #[test]
    fn an_old_value_lives_until_its_last_holder_lets_go() {
        let (swap, old) = (Swap::new(), Arc::new(1));
        assert!(swap.try_set(old.clone()));
        let held = swap.get();
        assert!(swap.try_set(Arc::new(2)));
        assert_eq!(Arc::strong_count(&old), 2);
        drop(held);
        assert_eq!((Arc::strong_count(&old), **swap.get().unwrap()), (1, 2));
    }
}
