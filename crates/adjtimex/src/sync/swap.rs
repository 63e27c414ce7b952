//! A value with a destructor, which threads and signal handlers can use and replace without a lock
//! or the heap.
//!
//! It keeps the log's descriptor open for as long as any thread writes to it. After `fork`, the
//! slots that other threads held stay taken in the child. That can make `try_set` fail there, but
//! nothing ever waits for one.

use super::atomic::Atomic;
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::ops::Deref;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

const SLOTS: usize = 8;
/// A slot's count of users: nobody; one who fills or empties it; or one more than it has holders.
const FREE: u64 = 0;
const EXCLUSIVE: u64 = 1;
const ONE_HOLDER: u64 = 2;

/// An old value stays in its slot until its last holder lets go, and is dropped then.
pub(crate) struct Swap<T, A: Atomic = AtomicU64> {
    /// A version that never repeats, times `SLOTS`, plus the slot. Zero before the first value.
    current: A,
    slots: [Slot<T, A>; SLOTS],
}

struct Slot<T, A> {
    users: A,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: a value is written and dropped only under `EXCLUSIVE`, and otherwise only shared.
unsafe impl<T: Send + Sync, A: Atomic> Sync for Swap<T, A> {}

/// Keeps one value alive.
pub(crate) struct Held<'a, T, A: Atomic = AtomicU64> {
    slot: &'a Slot<T, A>,
}

impl<T, A: Atomic> Slot<T, A> {
    const fn empty() -> Self {
        Self {
            users: A::ZERO,
            value: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }
}

impl<T, A: Atomic> Swap<T, A> {
    pub(crate) const fn new() -> Self {
        let slots = [const { Slot::empty() }; SLOTS];
        Self {
            current: A::ZERO,
            slots,
        }
    }

    fn slot_of(&self, version: u64) -> Option<&Slot<T, A>> {
        self.slots
            .get(version as usize % SLOTS)
            .filter(|_| version != 0)
    }

    pub(crate) fn get(&self) -> Option<Held<'_, T, A>> {
        loop {
            let version = self.current.load(SeqCst);
            let slot = self.slot_of(version)?;
            if slot
                .users
                .fetch_update(SeqCst, SeqCst, |users| {
                    (users >= ONE_HOLDER).then_some(users + 1)
                })
                .is_ok()
            {
                let held = Held { slot };
                if self.current.load(SeqCst) == version {
                    return Some(held);
                }
            }
        }
    }

    /// Stores `value`, or gives it back if every slot is held. Of two that are stored at once, one
    /// stays.
    pub(crate) fn try_set(&self, value: T) -> Result<(), T> {
        let claim = |slot: &Slot<T, A>| {
            slot.users
                .compare_exchange(FREE, EXCLUSIVE, SeqCst, SeqCst)
                .is_ok()
        };
        let Some((index, slot)) = self.slots.iter().enumerate().find(|(_, slot)| claim(slot))
        else {
            return Err(value);
        };
        // SAFETY: the slot is ours alone, and empty.
        unsafe { (*slot.value.get()).write(value) };
        slot.users.store(ONE_HOLDER, SeqCst);
        let next = |version| Some((version / SLOTS as u64 + 1) * SLOTS as u64 + index as u64);
        let (Ok(replaced) | Err(replaced)) = self.current.fetch_update(SeqCst, SeqCst, next);
        self.release(replaced);
        Ok(())
    }

    /// Gives up the hold that being current has on a slot.
    fn release(&self, version: u64) {
        drop(self.slot_of(version).map(|slot| Held { slot }));
    }
}

impl<T, A: Atomic> Drop for Swap<T, A> {
    fn drop(&mut self) {
        self.release(self.current.load(SeqCst));
    }
}

impl<T, A: Atomic> Deref for Held<'_, T, A> {
    type Target = T;
    fn deref(&self) -> &T {
        // SAFETY: a slot with a holder is filled, and nobody writes to it.
        unsafe { (*self.slot.value.get()).assume_init_ref() }
    }
}

impl<T, A: Atomic> Drop for Held<'_, T, A> {
    fn drop(&mut self) {
        if self.slot.users.fetch_sub(1, SeqCst) == ONE_HOLDER {
            // SAFETY: we were the last holder, which leaves the filled slot `EXCLUSIVE` to us.
            unsafe { (*self.slot.value.get()).assume_init_drop() };
            self.slot.users.store(FREE, SeqCst);
        }
    }
}
