//! The deadlines of one machine. Each clock has its own order, since a step changes how deadlines on
//! different clocks stand to each other.

use super::deadline::{Clock, Deadline, NEVER, Times};
use adjtimex::internal::simulation::PerMachineClock;
use std::collections::BTreeMap;

/// Names an entry. Of two with the same deadline, the one that was added first comes first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Key {
    pub(crate) deadline: Deadline,
    pub(crate) number: u64,
}

pub(crate) struct Queue<T> {
    by_clock: [BTreeMap<(i64, u64), T>; Clock::ALL.len()],
    added: u64,
}

impl<T> Default for Queue<T> {
    fn default() -> Self {
        Self {
            by_clock: Default::default(),
            added: 0,
        }
    }
}

impl<T: Copy> Queue<T> {
    pub(crate) fn add(&mut self, deadline: Deadline, entry: T) -> Key {
        self.added += 1;
        self.by_clock[deadline.clock as usize].insert((deadline.at, self.added), entry);
        Key {
            deadline,
            number: self.added,
        }
    }

    pub(crate) fn remove(&mut self, key: Key) {
        self.by_clock[key.deadline.clock as usize].remove(&(key.deadline.at, key.number));
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.by_clock.iter().all(BTreeMap::is_empty)
    }

    /// The earliest deadline on each clock.
    pub(crate) fn earliest(&self) -> PerMachineClock {
        PerMachineClock(
            self.by_clock
                .each_ref()
                .map(|entries| entries.keys().next().map_or(NEVER, |(at, _)| *at)),
        )
    }

    /// The entries on one clock, in their order.
    pub(crate) fn on(&self, clock: Clock) -> impl Iterator<Item = (Key, T)> {
        let entries = self.by_clock[clock as usize].iter();
        entries.map(move |((at, number), entry)| {
            (
                Key {
                    deadline: Deadline { clock, at: *at },
                    number: *number,
                },
                *entry,
            )
        })
    }

    /// All entries, in the order in which they fall due if the clocks go on as they are.
    pub(crate) fn in_order(&self, times: Times) -> impl Iterator<Item = (Key, T)> {
        let mut by_clock = Clock::ALL.map(|clock| self.on(clock).peekable());
        std::iter::from_fn(move || {
            let firsts = by_clock
                .iter_mut()
                .filter_map(|entries| Some((entries.peek()?.0, entries)));
            firsts
                .min_by_key(|(key, _)| (key.deadline.left(&times), key.number))?
                .1
                .next()
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::deadline::times_at;
    use super::*;

    #[test]
    fn a_step_reorders_the_clocks_and_a_tie_goes_to_the_older() {
        let mut queue = Queue::default();
        let mut add = |clock, at, name| queue.add(Deadline { clock, at }, name);
        add(Clock::Boottime, 20, 'a');
        add(Clock::Realtime, 1030, 'b');
        add(Clock::Monotonic, 20, 'c');
        let removed = add(Clock::Monotonic, 5, 'd');
        queue.remove(removed);
        let order = |date_ahead| {
            String::from_iter(
                queue
                    .in_order(times_at(0, date_ahead))
                    .map(|(_, name)| name),
            )
        };
        assert_eq!([order(1000), order(1015)], ["acb", "bac"]);
        assert_eq!(queue.earliest().get(Clock::Monotonic), 20);
    }
}
