//! Remembers a clock's state from one logged call to the next, and so notices other writers.

use crate::event::Event;
use crate::per_clock::{CLOCKS, ClockName, PerClock};
use crate::sync::Snapshot;
use crate::sync::encode::Encode;
use crate::sync::encode::encode_struct;
use crate::sync::encode::{join, split};
use crate::sys::{self};
use crate::timex::State;
use crate::timex::changes::{Change, Look, Moment, changes};
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

struct Memory {
    last: Snapshot<Option<Last>, { <Option<Last>>::WORDS }>,
    /// A packed [`Writes`].
    writes: AtomicU64,
}

/// This process's writes to one clock.
#[derive(Clone, Copy)]
struct Writes {
    /// How many have begun. It wraps.
    begun: u32,
    under_way: u16,
    /// The low bits of the pid. A write that is under way at a fork never ends in the child, which
    /// so starts anew.
    pid: u16,
}

impl Writes {
    fn unpack(packed: u64) -> Self {
        let [begun, rest] = split(packed);
        Self {
            begun,
            under_way: (rest >> 16) as u16,
            pid: rest as u16,
        }
    }

    fn pack(self) -> u64 {
        join([
            self.begun,
            u32::from(self.under_way) << 16 | u32::from(self.pid),
        ])
    }
}

#[derive(Default)]
struct Last {
    look: Look,
    /// How many of our writes came before it.
    writes: u32,
}

encode_struct!(Last: look, writes);

impl Memory {
    const fn new() -> Self {
        Self {
            last: Snapshot::new(),
            writes: AtomicU64::new(0),
        }
    }

    fn writes(&self) -> Writes {
        Writes::unpack(self.writes.load(SeqCst))
    }

    /// Returns the writes as `change` has left them.
    fn change_writes(&self, change: impl Fn(Writes) -> Writes) -> Writes {
        let update = |packed| Some(change(Writes::unpack(packed)).pack());
        let (Ok(before) | Err(before)) = self.writes.fetch_update(SeqCst, SeqCst, update);
        change(Writes::unpack(before))
    }
}

static MEMORIES: PerClock<Memory> = PerClock::new([const { Memory::new() }; CLOCKS]);

/// Lasts for one call. It keeps the writes of our other threads from being blamed on an outsider.
pub(super) struct Watch {
    memory: &'static Memory,
    last: Option<Look>,
    is_write: bool,
    /// The count of writes that shows that no other thread came between; `None` if one already has.
    writes_if_alone: Option<u32>,
}

impl Watch {
    #[inline(never)] // Its locals are large, and must be off the stack while the call is carried out.
    pub(super) fn begin(clock: ClockName, is_write: bool, pid: u32) -> Option<Self> {
        let memory = MEMORIES.get(clock)?;
        let pid = pid as u16;
        let writes = memory.change_writes(|writes| Writes {
            begun: writes.begun.wrapping_add(is_write.into()),
            under_way: if writes.pid == pid {
                writes.under_way
            } else {
                0
            }
            .saturating_add(is_write.into()),
            pid,
        });
        let earlier = writes.begun.wrapping_sub(is_write.into());
        let last = memory
            .last
            .get()
            .filter(|last| last.writes == earlier)
            .map(|last| last.look);
        let writes_if_alone = (writes.under_way == u16::from(is_write)).then_some(writes.begun);
        Some(Self {
            memory,
            last,
            is_write,
            writes_if_alone,
        })
    }

    /// Remembers the state after `event`, and tells what another writer did between the last call
    /// and this one.
    #[inline(never)] // Its locals are large, and must be off the stack while the call is carried out.
    pub(super) fn end(self, event: &Event) -> Option<Change> {
        let before = *event.before()?;
        let after = event.after?;
        let end = if self.is_write {
            sys::clock::moment()
        } else {
            event.moment
        };
        let writes = self.memory.writes().begun;
        if self.writes_if_alone != Some(writes) {
            return None;
        }
        // A step of CLOCK_REALTIME says nothing about any other clock.
        let look = |state, moment: Moment| match event.clock {
            ClockName::SYSTEM => Look { state, moment },
            _ => Look {
                state,
                moment: Moment {
                    realtime: moment.boottime,
                    ..moment
                },
            },
        };
        let change = self
            .last
            .as_ref()
            .and_then(|last| changes(last, &look(before, event.moment)).next());
        // After a read that shows nothing new, the last reading serves as well as this one.
        let is_same = |last: &Look| {
            State {
                time: after.time,
                ..last.state
            } == after
        };
        if self.is_write || change.is_some() || !self.last.as_ref().is_some_and(is_same) {
            self.memory.last.try_set(Some(Last {
                look: look(after, end),
                writes,
            }));
        }
        change
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        if self.is_write {
            self.memory.change_writes(|writes| Writes {
                under_way: writes.under_way.saturating_sub(1),
                ..writes
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_that_was_under_way_at_a_fork_does_not_blind_the_child() {
        let clock = ClockName::Ptp(99);
        std::mem::forget(Watch::begin(clock, true, 100));
        assert_eq!(
            Watch::begin(clock, true, 100).unwrap().writes_if_alone,
            None
        );
        assert_eq!(
            Watch::begin(clock, true, 101).unwrap().writes_if_alone,
            Some(3)
        );
    }
}
