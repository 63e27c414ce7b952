//! A value that threads, signal handlers and even processes can read and replace, without waiting for each other.
//!
//! A writer draws a ticket, copies its value to the ticket's slot, and then makes that ticket the current one.
//! Nothing is ever held, so a writer that stalls, dies or is left behind by `fork` hinders nobody. Each half of
//! a word is stored together with the ticket: by that a reader sees that it was overtaken, and a stalled writer
//! cannot overwrite what a later one put in its slot. A retry always means that someone else got ahead.

use crate::sync::encode::Encode;
use std::marker::PhantomData;
use std::sync::atomic::{AtomicU64, Ordering::*};

const SLOTS: u32 = 16;

/// For a `T` of up to `N` words. It starts as the `T` whose words are all zero, and zeroed memory is a valid one.
#[repr(C)]
pub(crate) struct Snapshot<T, const N: usize> {
    /// The last ticket drawn, and the current one.
    tickets: AtomicU64,
    slots: [[[AtomicU64; 2]; N]; SLOTS as usize],
    value: PhantomData<T>,
}

fn halves(word: u64) -> (u32, u32) {
    ((word >> 32) as u32, word as u32)
}

fn whole(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

impl<T: Encode + Default, const N: usize> Snapshot<T, N> {
    pub(crate) const fn new() -> Self {
        let slots = [const { [const { [const { AtomicU64::new(0) }; 2] }; N] }; SLOTS as usize];
        Self { tickets: AtomicU64::new(0), slots, value: PhantomData }
    }

    #[inline]
    pub(crate) fn get(&self) -> T {
        self.read().1
    }

    /// The value's first words, as a `V`.
    #[inline]
    pub(crate) fn get_start<V: Encode + Default>(&self) -> V {
        self.read().1
    }

    /// Gives what `change` makes of the value, and stores that unless another writer comes between.
    pub(crate) fn try_update(&self, change: impl FnOnce(T) -> T) -> T
    where
        T: Copy,
    {
        let (ticket, old) = self.read();
        let new = change(old);
        self.replace(ticket, new);
        new
    }

    /// Replaces the value by what `change` makes of it, starting over if another writer comes between.
    pub(crate) fn update<R, E>(&self, mut change: impl FnMut(T) -> Result<(T, R), E>) -> Result<R, E> {
        loop {
            let (ticket, old) = self.read();
            let (new, result) = change(old)?;
            if self.replace(ticket, new).is_some() {
                return Ok(result);
            }
        }
    }

    /// Stores `value`, unless another writer comes between.
    pub(crate) fn try_set(&self, value: T) {
        self.replace(self.current(), value);
    }

    fn current(&self) -> u32 {
        halves(self.tickets.load(SeqCst)).1
    }

    fn slot(&self, ticket: u32) -> impl Iterator<Item = &[AtomicU64; 2]> {
        self.slots.get((ticket % SLOTS) as usize).map_or(&[][..], |slot| slot).iter()
    }

    #[inline]
    fn read<V: Encode + Default>(&self) -> (u32, V) {
        loop {
            let ticket = self.current();
            let (mut value, mut cells, mut is_whole) = (V::default(), self.slot(ticket), true);
            value.each_word(&mut |word| {
                let Some([high, low]) = cells.next() else { return };
                let [high, low] = [high, low].map(|cell| halves(cell.load(Acquire)));
                is_whole &= high.0 == ticket && low.0 == ticket;
                *word = whole(high.1, low.1) as i64;
            });
            // The current slot is never written to. If it is wrong all the same, trying again would not help.
            if is_whole || self.current() == ticket {
                return (ticket, value);
            }
        }
    }

    /// `None` unless `base` is still the current ticket.
    fn replace(&self, base: u32, mut value: T) -> Option<()> {
        let ticket = self.draw(base)?;
        let (mut cells, mut is_ours) = (self.slot(ticket), true);
        let store = |cell: &AtomicU64, half| {
            let if_older =
                |old| (ticket.wrapping_sub(halves(old).0) as i32 > 0).then_some(whole(ticket, half));
            cell.fetch_update(Release, Relaxed, if_older).is_ok()
        };
        value.each_word(&mut |word| match cells.next() {
            Some([high, low]) => {
                let word = halves(*word as u64);
                is_ours = is_ours && store(high, word.0) && store(low, word.1);
            }
            None => debug_assert!(false, "the value has more than {N} words"),
        });
        let publish = |tickets| {
            let (drawn, current) = halves(tickets);
            let is_lapped = drawn.wrapping_sub(ticket) >= SLOTS;
            (is_ours && current == base && !is_lapped).then_some(whole(drawn, ticket))
        };
        self.tickets.fetch_update(SeqCst, SeqCst, publish).ok().map(drop)
    }

    /// The next ticket whose slot is not the current value's.
    fn draw(&self, base: u32) -> Option<u32> {
        let next = |drawn: u32| {
            drawn.wrapping_add(if drawn.wrapping_add(1) % SLOTS == base % SLOTS { 2 } else { 1 })
        };
        let draw = |tickets| {
            let (drawn, current) = halves(tickets);
            (current == base).then(|| whole(next(drawn), current))
        };
        let before = self.tickets.fetch_update(SeqCst, SeqCst, draw).ok()?;
        Some(next(halves(before).0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Both words count up together, so a torn value shows.
    fn count(counter: &Snapshot<i128, 2>) {
        let add = |old: i128| {
            assert_eq!(old >> 64, old & i128::from(u64::MAX));
            Ok::<_, ()>((old + (1 << 64) + 1, ()))
        };
        counter.update(add).unwrap();
    }

    #[test]
    fn more_threads_than_slots_lose_and_tear_nothing() {
        let counter = Snapshot::new();
        std::thread::scope(|scope| {
            for _ in 0..40 {
                scope.spawn(|| (0..2000).for_each(|_| count(&counter)));
            }
        });
        assert_eq!(counter.get(), (80_000 << 64) + 80_000);
    }

    #[test]
    fn writers_that_never_finish_hinder_nobody() {
        let counter = Snapshot::new();
        for _ in 0..100 {
            let abandoned = counter.draw(counter.current()).unwrap();
            counter.slot(abandoned).next().unwrap()[0].store(whole(abandoned, 77), SeqCst);
            count(&counter);
        }
        assert_eq!(counter.get(), (100 << 64) + 100);
    }
}
