//! The threads that are in a timed wait on a test's machine.
//!
//! A thread may leave a wait by `longjmp` or by being cancelled, and so leave its seat behind. Its
//! next wait takes that seat again, and the seat of a thread that has ended is cleared.

use crate::clocks::{Clock, Deadline};
use std::sync::atomic::{AtomicI32, AtomicI64, AtomicU64, AtomicUsize, Ordering::SeqCst};

pub struct Seat {
    /// It is 0 for a free seat.
    thread: AtomicI32,
    /// The place of the deadline's clock in `Clock::ALL`.
    clock: AtomicUsize,
    at: AtomicI64,
    /// The last round in which the thread has waited in vain.
    pub confirmed: AtomicU64,
    /// The thread's count of switches, and the real time since which it is known to have had that.
    pub switches: AtomicU64,
    pub unchanged_since: AtomicI64,
}

static SEATS: [Seat; 1024] = [const {
    Seat {
        thread: AtomicI32::new(0),
        clock: AtomicUsize::new(0),
        at: AtomicI64::new(0),
        confirmed: AtomicU64::new(0),
        switches: AtomicU64::new(0),
        unchanged_since: AtomicI64::new(0),
    }
}; 1024];
/// No seat from this place on has ever been taken.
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

pub fn taken() -> impl Iterator<Item = &'static Seat> {
    let seats = SEATS.iter().take(EVER_TAKEN.load(SeqCst));
    seats.filter(|seat| seat.thread() != 0)
}

pub fn seat_of(thread: i32) -> Option<&'static Seat> {
    taken().find(|seat| seat.thread() == thread)
}

/// Returns `None` if all seats are taken.
pub fn sit_down(thread: i32, deadline: Deadline) -> Option<&'static Seat> {
    let free_seat = || {
        let take = |seat: &Seat| {
            seat.thread
                .compare_exchange(0, thread, SeqCst, SeqCst)
                .is_ok()
        };
        let place = SEATS.iter().position(take)?;
        EVER_TAKEN.fetch_max(place + 1, SeqCst);
        SEATS.get(place)
    };
    let seat = seat_of(thread).or_else(free_seat)?;
    seat.confirmed.store(0, SeqCst);
    seat.clock.store(deadline.clock as usize, SeqCst);
    seat.at.store(deadline.at, SeqCst);
    note_change();
    Some(seat)
}

pub fn forget_all() {
    taken().for_each(Seat::leave);
}

impl Seat {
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
