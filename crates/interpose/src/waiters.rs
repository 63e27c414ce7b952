//! The threads that are in a timed wait on a test's machine.
//!
//! A thread may leave a wait by `longjmp` or by being cancelled, and so leave its slot behind. Its
//! next wait takes that slot again, and the slot of a thread that has ended is cleared.

use crate::clocks::{Clock, Deadline};
use std::sync::atomic::{AtomicI32, AtomicI64, AtomicU64, AtomicUsize, Ordering::SeqCst};

pub struct Slot {
    /// It is 0 for a free slot.
    thread: AtomicI32,
    /// The place of the deadline's clock in `Clock::ALL`.
    clock: AtomicUsize,
    at: AtomicI64,
    /// The last check in which the thread has waited in vain.
    pub confirmed: AtomicU64,
    /// The thread's count of switches, and the real time since which it is known to have had that.
    pub switches: AtomicU64,
    pub unchanged_since: AtomicI64,
}

static SLOTS: [Slot; 1024] = [const {
    Slot {
        thread: AtomicI32::new(0),
        clock: AtomicUsize::new(0),
        at: AtomicI64::new(0),
        confirmed: AtomicU64::new(0),
        switches: AtomicU64::new(0),
        unchanged_since: AtomicI64::new(0),
    }
}; 1024];
/// No slot from this place on has ever been taken.
static EVER_TAKEN: AtomicUsize = AtomicUsize::new(0);
/// Counts what may end a wait, or shows that a thread has run: arrivals, departures, and changes of
/// the machine.
static CHANGES: AtomicU64 = AtomicU64::new(0);

pub fn note_change() {
    CHANGES.fetch_add(1, SeqCst);
}

pub fn changes() -> u64 {
    CHANGES.load(SeqCst)
}

pub fn taken() -> impl Iterator<Item = &'static Slot> {
    let slots = SLOTS.iter().take(EVER_TAKEN.load(SeqCst));
    slots.filter(|slot| slot.thread() != 0)
}

pub fn slot_of(thread: i32) -> Option<&'static Slot> {
    taken().find(|slot| slot.thread() == thread)
}

/// Returns `None` if all slots are taken.
pub fn take_slot(thread: i32, deadline: Deadline) -> Option<&'static Slot> {
    let free_slot = || {
        let take = |slot: &Slot| {
            slot.thread
                .compare_exchange(0, thread, SeqCst, SeqCst)
                .is_ok()
        };
        let place = SLOTS.iter().position(take)?;
        EVER_TAKEN.fetch_max(place + 1, SeqCst);
        SLOTS.get(place)
    };
    let slot = slot_of(thread).or_else(free_slot)?;
    slot.confirmed.store(0, SeqCst);
    slot.clock.store(deadline.clock as usize, SeqCst);
    slot.at.store(deadline.at, SeqCst);
    note_change();
    Some(slot)
}

pub fn forget_all() {
    taken().for_each(Slot::leave);
}

impl Slot {
    pub fn thread(&self) -> i32 {
        self.thread.load(SeqCst)
    }

    pub fn deadline(&self) -> Option<Deadline> {
        Some(Deadline {
            clock: *Clock::ALL.get(self.clock.load(SeqCst))?,
            at: self.at.load(SeqCst),
        })
    }

    pub fn leave(&self) {
        note_change();
        self.confirmed.store(0, SeqCst);
        self.thread.store(0, SeqCst);
    }
}
