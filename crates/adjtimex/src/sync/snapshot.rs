//! A value that threads, signal handlers and even processes can read and replace, without waiting
//! for each other.
//!
//! A writer draws a ticket, copies its value to the ticket's slot, and then makes that ticket the
//! current one. Nothing is ever held, so a writer that stalls, dies or is left behind by `fork`
//! hinders nobody. Each half of a word is stored together with the ticket: by that a reader sees
//! that it was overtaken, and a stalled writer cannot overwrite what a later one put in its slot. A
//! retry always means that someone else got ahead.

use super::atomic::Atomic;
use super::encode::{Encode, join, split};
use std::marker::PhantomData;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

/// Holds a `T` of up to `WORDS` words. Zeroed memory is a valid snapshot, of the `T` whose words
/// are all zero.
#[repr(C)]
pub(crate) struct Snapshot<T, const WORDS: usize, const SLOTS: usize = 16, A = AtomicU64> {
    /// A packed [`Tickets`].
    tickets: A,
    /// Each word takes two packed [`Cell`]s: its high half, and its low half.
    slots: [[[A; 2]; WORDS]; SLOTS],
    value: PhantomData<T>,
}

#[derive(Clone, Copy)]
struct Tickets {
    /// The last ticket that a writer has drawn.
    drawn: u32,
    /// The ticket whose slot holds the value.
    current: u32,
}

impl Tickets {
    fn unpack(packed: u64) -> Self {
        let [drawn, current] = split(packed);
        Self { drawn, current }
    }

    fn pack(self) -> u64 {
        join([self.drawn, self.current])
    }
}

/// Half a word of a value, with the ticket of the writer that stored it.
#[derive(Clone, Copy)]
struct Cell {
    ticket: u32,
    half: u32,
}

impl Cell {
    fn unpack(packed: u64) -> Self {
        let [ticket, half] = split(packed);
        Self { ticket, half }
    }

    fn pack(self) -> u64 {
        join([self.ticket, self.half])
    }

    /// Returns false if a writer with a later ticket has taken the place.
    fn store_in(self, place: &impl Atomic) -> bool {
        let replace_older = |packed| {
            let lead = self.ticket.wrapping_sub(Self::unpack(packed).ticket) as i32;
            (lead > 0).then_some(self.pack())
        };
        place.fetch_update(Release, Relaxed, replace_older).is_ok()
    }
}

impl<T: Encode + Default, const WORDS: usize, const SLOTS: usize, A: Atomic>
    Snapshot<T, WORDS, SLOTS, A>
{
    pub(crate) const fn new() -> Self {
        const { assert!(T::WORDS <= WORDS, "the value does not fit the snapshot") };
        let slots = [const { [const { [A::ZERO; 2] }; WORDS] }; SLOTS];
        Self {
            tickets: A::ZERO,
            slots,
            value: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn get(&self) -> T {
        self.get_part(0)
    }

    /// Reads only the value's words from `first` on, as a `V`.
    #[inline]
    pub(crate) fn get_part<V: Encode + Default>(&self, first: usize) -> V {
        let mut value = V::default();
        self.read_from(first, &mut value);
        value
    }

    /// Lets `change` edit a copy of the value, and stores that unless another writer comes between.
    pub(crate) fn try_update<R>(&self, change: impl FnOnce(&mut T) -> R) -> R {
        let mut value = T::default();
        let ticket = self.read(&mut value);
        let result = change(&mut value);
        self.replace(ticket, &mut value);
        result
    }

    /// The same as `try_update`, but it starts over if another writer comes between. An error
    /// stores nothing.
    pub(crate) fn update<R, E>(
        &self,
        mut change: impl FnMut(&mut T) -> Result<R, E>,
    ) -> Result<R, E> {
        let mut value = T::default();
        loop {
            let ticket = self.read(&mut value);
            let result = change(&mut value)?;
            if self.replace(ticket, &mut value) {
                return Ok(result);
            }
        }
    }

    /// Stores `value`, unless another writer comes between.
    pub(crate) fn try_set(&self, mut value: T) {
        self.replace(self.current(), &mut value);
    }

    fn current(&self) -> u32 {
        Tickets::unpack(self.tickets.load(SeqCst)).current
    }

    fn slot(&self, ticket: u32) -> &[[A; 2]] {
        self.slots
            .get(ticket as usize % SLOTS)
            .map_or(&[], |slot| slot)
    }

    /// Copies the value to `value`, and returns its ticket.
    #[inline]
    fn read(&self, value: &mut impl Encode) -> u32 {
        self.read_from(0, value)
    }

    #[inline]
    fn read_from(&self, first: usize, value: &mut impl Encode) -> u32 {
        loop {
            let ticket = self.current();
            let mut places = self.slot(ticket).get(first..).unwrap_or_default().iter();
            let mut is_whole = true;
            value.each_word(&mut |word| {
                let Some([high, low]) = places.next() else {
                    return;
                };
                let high = Cell::unpack(high.load(Acquire));
                let low = Cell::unpack(low.load(Acquire));
                is_whole &= high.ticket == ticket && low.ticket == ticket;
                *word = join([high.half, low.half]) as i64;
            });
            // Nobody writes to the current slot. If it is wrong all the same, trying again would
            // not help.
            if is_whole || self.current() == ticket {
                return ticket;
            }
        }
    }

    /// Makes `value` the successor of the value with the ticket `base`. Returns false if that has
    /// another.
    #[inline(never)]
    fn replace(&self, base: u32, value: &mut T) -> bool {
        let Some(ticket) = self.draw(base) else {
            return false;
        };
        self.fill(ticket, value) && self.publish(base, ticket)
    }

    /// Takes the next ticket whose slot is not the current value's, unless `base` has been
    /// replaced.
    fn draw(&self, base: u32) -> Option<u32> {
        let mut ticket = 0;
        let advance = |packed| {
            let Tickets { drawn, current } = Tickets::unpack(packed);
            ticket = drawn.wrapping_add(1);
            if ticket as usize % SLOTS == current as usize % SLOTS {
                ticket = ticket.wrapping_add(1);
            }
            (current == base).then_some(
                Tickets {
                    drawn: ticket,
                    current,
                }
                .pack(),
            )
        };
        self.tickets.fetch_update(SeqCst, SeqCst, advance).ok()?;
        Some(ticket)
    }

    /// Copies `value` to the slot of `ticket`. Returns false if a later writer has taken that slot.
    fn fill(&self, ticket: u32, value: &mut T) -> bool {
        let mut places = self.slot(ticket).iter();
        let mut is_ours = true;
        value.each_word(&mut |word| {
            for (place, half) in places.next().into_iter().flatten().zip(split(*word as u64)) {
                is_ours = is_ours && Cell { ticket, half }.store_in(place);
            }
        });
        is_ours
    }

    /// Makes `ticket` the current one, unless `base` has been replaced or the slot has been handed
    /// out again.
    fn publish(&self, base: u32, ticket: u32) -> bool {
        let make_current = |packed| {
            let Tickets { drawn, current } = Tickets::unpack(packed);
            let is_lapped = drawn.wrapping_sub(ticket) as usize >= SLOTS;
            (current == base && !is_lapped).then_some(
                Tickets {
                    drawn,
                    current: ticket,
                }
                .pack(),
            )
        };
        self.tickets
            .fetch_update(SeqCst, SeqCst, make_current)
            .is_ok()
    }

    /// Does what a writer has done who dies in the middle of its work.
    #[cfg(test)]
    pub(super) fn abandon_a_write(&self) {
        let ticket = self.draw(self.current()).unwrap();
        Cell { ticket, half: 77 }.store_in(&self.slot(ticket)[0][0]);
    }
}
