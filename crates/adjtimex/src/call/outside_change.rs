//! Remembers a clock's state from one logged call to the next, and so notices other writers.

use crate::backend::{CLOCKS, ClockName, PerClock};
use crate::event::Event;
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sync::encode::encode_struct;
use crate::sys::{self};
use crate::timex::State;
use crate::timex::changes::{Change, Look, Moment, changes};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

struct Memory {
    last: Snapshot<Option<Last>, { <Option<Last>>::WORDS }>,
    writes_begun: AtomicU64,
    writes_ended: AtomicU64,
}

#[derive(Default)]
struct Last {
    look: Look,
    /// How many of our writes came before it.
    writes: u64,
}

encode_struct!(Last: look, writes);

impl Memory {
    const fn new() -> Self {
        Self { last: Snapshot::new(), writes_begun: AtomicU64::new(0), writes_ended: AtomicU64::new(0) }
    }
}

static MEMORIES: PerClock<Memory> = PerClock::new([const { Memory::new() }; CLOCKS]);

/// Lasts for one call. It keeps the writes of our other threads from being blamed on an outsider.
pub(super) struct Watch {
    memory: &'static Memory,
    last: Option<Look>,
    is_write: bool,
    /// The count of writes that shows that no other thread came between; `None` if one already has.
    writes_if_alone: Option<u64>,
}

impl Watch {
    pub(super) fn begin(clock: ClockName, is_write: bool) -> Option<Self> {
        let memory = MEMORIES.get(clock)?;
        let ended = memory.writes_ended.load(SeqCst);
        let begun = memory.writes_begun.fetch_add(is_write.into(), SeqCst);
        let last = match memory.last.get() {
            Some(last) if last.writes == begun => Some(last.look),
            _ => None,
        };
        let writes_if_alone = (begun == ended).then_some(begun + u64::from(is_write));
        Some(Self { memory, last, is_write, writes_if_alone })
    }

    /// Remembers the state after `event`, and tells what another writer did between the last call and this one.
    pub(super) fn end(self, event: &Event) -> Option<Change> {
        let (before, after) = (*event.before()?, event.after?);
        let end = if self.is_write { sys::clock::moment() } else { event.moment };
        let writes = self.memory.writes_begun.load(SeqCst);
        if self.writes_if_alone != Some(writes) {
            return None;
        }
        // A step of CLOCK_REALTIME says nothing about any other clock.
        let look = |state, moment: Moment| match event.clock {
            ClockName::SYSTEM => Look { state, moment },
            _ => Look { state, moment: Moment { realtime: moment.boottime, ..moment } },
        };
        let change = self.last.as_ref().and_then(|last| changes(last, &look(before, event.moment)).next());
        // After a read that shows nothing new, the last look serves as well as this one.
        let is_same = |last: &Look| State { time: after.time, ..last.state } == after;
        if self.is_write || change.is_some() || !self.last.as_ref().is_some_and(is_same) {
            self.memory.last.try_set(Some(Last { look: look(after, end), writes }));
        }
        change
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.memory.writes_ended.fetch_add(self.is_write.into(), SeqCst);
    }
}
