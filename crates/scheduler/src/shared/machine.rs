//! A machine in shared memory, with what its programs must know of its deadlines and of its past.

use crate::rules::{Clock, NEVER, Times};
use adjtimex::internal::simulation::{PerMachineClock, Store, real_date};
use std::sync::atomic::{AtomicI64, AtomicU32, Ordering::SeqCst};

const HISTORY: usize = 256;

#[repr(C)]
pub struct MachineRecord {
    pub store: Store,
    is_claimed: AtomicU32,
    /// How many entries have ever been added to `history`.
    changes: AtomicU32,
    /// Virtual time stands still between its changes, so its recent past is a list of them. Each has
    /// the real date of the change, and the simulated date before it.
    history: [[AtomicI64; 2]; HISTORY],
    /// The `boot_date` when a step was last looked for.
    boot_date: AtomicI64,
    /// `NEVER` less the scheduler's earliest deadline on each clock, so that zero stands for none.
    earliest: [AtomicI64; Clock::ALL.len()],
}

impl MachineRecord {
    pub(super) fn claim(&self) -> bool {
        let is_ours = self.is_claimed.load(SeqCst) == 0 && self.is_claimed.swap(1, SeqCst) == 0;
        if is_ours {
            self.changes.store(0, SeqCst);
            self.set_earliest(PerMachineClock::NEVER);
        }
        is_ours
    }

    pub fn free(&self) {
        self.is_claimed.store(0, SeqCst);
    }

    /// A process may move the machine by itself only up to these deadlines.
    pub fn earliest(&self) -> PerMachineClock {
        PerMachineClock(
            self.earliest
                .each_ref()
                .map(|at| NEVER.wrapping_sub(at.load(SeqCst))),
        )
    }

    pub(crate) fn set_earliest(&self, deadlines: PerMachineClock) {
        for (place, at) in self.earliest.iter().zip(deadlines.0) {
            let value = NEVER.wrapping_sub(at);
            if place.load(SeqCst) != value {
                place.store(value, SeqCst);
            }
        }
    }

    /// As [`Store::advance_until`], and keeps the history.
    ///
    /// `real_date` must have been read before this call, so that whatever is sent after the change has
    /// a later stamp.
    pub fn advance_until(
        &self,
        real_date: i64,
        deadlines: &PerMachineClock,
        accept: impl Fn(&Times) -> bool,
    ) -> Option<Times> {
        let entry = [real_date, self.store.read_virtual(Clock::Realtime)];
        let times = self.store.advance_until(deadlines, accept)?;
        self.add_to_history(entry);
        self.boot_date.store(times.boot_date(), SeqCst);
        Some(times)
    }

    /// Tells whether the date has been stepped since the last call, and keeps the history.
    pub fn note_any_step(&self, times: &Times) -> bool {
        let before = self.boot_date.swap(times.boot_date(), SeqCst);
        let is_step = before != times.boot_date();
        if is_step {
            self.add_to_history([
                real_date(),
                times.of(Clock::Monotonic).saturating_add(before),
            ]);
        }
        is_step
    }

    fn add_to_history(&self, entry: [i64; 2]) {
        let count = self.changes.fetch_add(1, SeqCst) as usize;
        for (place, value) in self
            .history
            .get(count % HISTORY)
            .into_iter()
            .flatten()
            .zip(entry)
        {
            place.store(value, SeqCst);
        }
    }

    /// The date in virtual time at which the real one was `stamp`.
    pub fn date_at(&self, stamp: i64) -> i64 {
        let mut date = self.store.read_virtual(Clock::Realtime);
        let count = self.changes.load(SeqCst) as usize;
        for number in (count.saturating_sub(HISTORY)..count).rev() {
            match self.history.get(number % HISTORY) {
                Some([changed_at, before]) if changed_at.load(SeqCst) > stamp => {
                    date = before.load(SeqCst)
                }
                _ => break,
            }
        }
        date
    }
}
