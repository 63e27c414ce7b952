//! What a process remembers about each clock between calls.

use crate::clock::{ClockName, PerClock};
use crate::sys::{self, Swap};
use crate::timex::changes::{self, Change, Look, Moment};
use crate::timex::{ClockId, State, Unit};
use core::sync::atomic::{AtomicU8, AtomicU64, Ordering::SeqCst};

pub(super) struct Memory {
    /// The unit that the process last chose, plus one; zero for none.
    chosen_unit: AtomicU8,
    /// The last look at the clock, and how many of our writes came before it.
    last: Swap<(Look, u64)>,
    writes_begun: AtomicU64,
    writes_ended: AtomicU64,
}

impl Memory {
    const fn new() -> Self {
        let (writes_begun, writes_ended) = (AtomicU64::new(0), AtomicU64::new(0));
        Self { chosen_unit: AtomicU8::new(0), last: Swap::new(), writes_begun, writes_ended }
    }

    pub(super) fn of(clock: ClockName) -> Option<&'static Self> {
        static ALL: PerClock<Memory> = PerClock::new([const { Memory::new() }; _]);
        ALL.get(clock)
    }

    pub(super) fn chosen_unit(&self) -> Option<Unit> {
        [Unit::Micro, Unit::Nano].into_iter().find(|unit| *unit as u8 + 1 == self.chosen_unit.load(SeqCst))
    }

    pub(super) fn choose_unit(&self, unit: Option<Unit>) {
        self.chosen_unit.store(unit.map_or(0, |unit| unit as u8 + 1), SeqCst);
    }

    pub(super) fn watch(&self, is_write: bool) -> Watch<'_> {
        let ended = self.writes_ended.load(SeqCst);
        let begun = self.writes_begun.fetch_add(is_write.into(), SeqCst);
        let last =
            self.last.get().map(|last| *last).filter(|(_, writes)| *writes == begun).map(|(look, _)| look);
        Watch {
            memory: self,
            last,
            is_write,
            writes_if_alone: (begun == ended).then_some(begun + u64::from(is_write)),
        }
    }
}

/// Lasts for one call. It keeps the writes of our other threads from being blamed on an outsider.
pub(super) struct Watch<'a> {
    memory: &'a Memory,
    last: Option<Look>,
    is_write: bool,
    writes_if_alone: Option<u64>,
}

impl Watch<'_> {
    /// Remembers `after`, and tells what another writer did between the last call and `before`, seen at `start`.
    pub(super) fn compare(
        &self,
        clock: ClockId,
        start: Moment,
        (before, after): (State, State),
    ) -> Option<Change> {
        let end = if self.is_write { sys::clock::moment() } else { start };
        // A step of CLOCK_REALTIME says nothing about any other clock.
        let look = |state, at: Moment| Look {
            state,
            moment: if clock == ClockId::REALTIME { at } else { Moment { realtime: at.boottime, ..at } },
        };
        let writes =
            self.writes_if_alone.filter(|writes| *writes == self.memory.writes_begun.load(SeqCst))?;
        self.memory.last.try_set((look(after, end), writes));
        changes::between(self.last.as_ref()?, &look(before, start)).next()
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.memory.writes_ended.fetch_add(self.is_write.into(), SeqCst);
    }
}
