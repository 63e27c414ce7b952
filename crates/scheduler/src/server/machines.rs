//! Each machine's deadlines, and firing those that are due.

use super::kept_timer::TimerId;
use super::{NO_END, Scheduler};
use crate::rules::{BusyRule, Clock, Deadline, Key, NEVER, Queue, SECOND, Times};
use crate::shared::{Phase, WaitKind};
use adjtimex::internal::simulation::PerMachineClock;
use std::collections::BTreeSet;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Entry {
    /// A wait, by its slot.
    Wait(u32),
    Timer(TimerId),
    /// The next action of a scenario.
    Scenario,
}

/// In virtual time, things fall due at the very same moment. They then happen in this order, and the
/// program gets to run in between. So a timer that ties with a timeout always wins, as it does in the
/// kernel, where a timeout has some slack.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Turn {
    Timers,
    /// If a signal ended such a wait just as its time was up, its handler would run under the wait's
    /// mask without the wait giving EINTR.
    MaskedWaits,
    Waits,
    Advances,
}

#[derive(Default)]
pub(super) struct Machine {
    pub(super) queue: Queue<Entry>,
    /// The timers that must learn of each step.
    pub(super) step_watchers: BTreeSet<TimerId>,
    /// The `boot_date` when they last did.
    boot_date: Option<i64>,
    /// Whether some turn of the present moment is still to come.
    pub(super) has_turns_left: bool,
    pub(super) busy_rule: BusyRule,
    /// The number of the scheduler's jump that last moved it.
    pub(super) last_jump: u64,
}

impl Machine {
    /// `deadlines`, and any leap second that would cancel a timer.
    pub(super) fn with_leap(&self, deadlines: PerMachineClock, times: &Times) -> PerMachineClock {
        if self.step_watchers.is_empty() {
            deadlines
        } else {
            times.with_leap(deadlines)
        }
    }
}

impl Scheduler {
    pub(super) fn times_of(&self, machine: u32) -> Option<Times> {
        self.memory.machine(machine).store.times()
    }

    pub(super) fn machine(&mut self, index: u32) -> &mut Machine {
        self.machines.entry(index).or_default()
    }

    /// Whether its thread has left this wait without our waking it.
    pub(super) fn is_stale(&self, entry: Entry) -> bool {
        matches!(entry, Entry::Wait(slot) if self.waits.get(&slot).is_none_or(|wait| !wait.ticket.is(Phase::Posted)))
    }

    fn turn_of(&self, entry: Entry) -> Turn {
        let slot = match entry {
            Entry::Wait(slot) => slot,
            Entry::Timer(_) => return Turn::Timers,
            Entry::Scenario => return Turn::Advances,
        };
        match self.waits.get(&slot).map(|wait| wait.kind) {
            Some(WaitKind::Masked) => Turn::MaskedWaits,
            Some(WaitKind::Advance) => Turn::Advances,
            _ => Turn::Waits,
        }
    }

    /// Gives how long it is until the next deadline in real time.
    pub(super) fn fire_on_all_machines(&mut self) -> Duration {
        let all = Vec::from_iter(self.machines.keys().copied());
        all.into_iter()
            .map(|machine| self.fire(machine))
            .fold(NO_END, Duration::min)
    }

    /// Fires what has fallen due by other means than our own jump: by real time, or by a step.
    pub(super) fn fire(&mut self, index: u32) -> Duration {
        let Some(machine) = self.machines.get(&index) else {
            return NO_END;
        };
        let last_turn = if machine.has_turns_left {
            Turn::Timers
        } else {
            Turn::Waits
        };
        let Some(times) = self.times_of(index) else {
            // A simulation that has ended takes its waits and timers with it.
            for (_, entry) in Vec::from_iter(machine.queue.in_order(Times::default())) {
                match entry {
                    Entry::Wait(slot) => self.wake(slot, false),
                    Entry::Timer(timer) => self.disarm(timer),
                    Entry::Scenario => {}
                }
            }
            return NO_END;
        };
        self.tell_of_any_step(index, &times);
        self.fire_due(index, &times, |turn| turn <= last_turn, false);
        let earliest = self.publish(index, &times);
        if times.is_virtual {
            return NO_END;
        }
        let deadlines = Clock::ALL.map(|clock| Deadline {
            clock,
            at: earliest.get(clock),
        });
        let left = deadlines
            .into_iter()
            .filter(|it| it.at != NEVER)
            .map(|it| it.really_left(&times))
            .min();
        // A slew or the PLL may change the rate meanwhile, so a long pause ends somewhat early.
        left.map_or(NO_END, |left| {
            Duration::from_nanos((left - (left - SECOND).max(0) / 8).max(0) as u64)
        })
    }

    /// After a jump, gives the next turn of that moment to those whose turn it is.
    pub(super) fn fire_next_turn(&mut self, index: u32, times: &Times, is_idle: bool) {
        let has_cancelled = self.tell_of_any_step(index, times);
        let due = self
            .due(index, times)
            .into_iter()
            .filter(|(_, entry)| !self.is_stale(*entry));
        let turns = BTreeSet::from_iter(
            due.map(|(_, entry)| self.turn_of(entry))
                .chain(has_cancelled.then_some(Turn::Timers)),
        );
        self.machine(index).has_turns_left = turns.len() > 1;
        // A thread that we wake may move the machine by itself at once, up to what is published.
        self.publish(index, times);
        self.fire_due(index, times, |turn| Some(&turn) == turns.first(), is_idle);
        self.publish(index, times);
    }

    fn due(&self, index: u32, times: &Times) -> Vec<(Key, Entry)> {
        let entries = self
            .machines
            .get(&index)
            .into_iter()
            .flat_map(|machine| machine.queue.in_order(*times));
        entries
            .take_while(|(key, _)| key.deadline.left(times) <= 0)
            .collect()
    }

    fn fire_due(
        &mut self,
        index: u32,
        times: &Times,
        is_its_turn: impl Fn(Turn) -> bool,
        is_idle: bool,
    ) {
        let mut due = self.due(index, times);
        due.retain(|(_, entry)| is_its_turn(self.turn_of(*entry)));
        due.sort_by_key(|(_, entry)| self.turn_of(*entry));
        for (_, entry) in due {
            match entry {
                Entry::Wait(slot) => self.wake(slot, is_idle),
                Entry::Timer(timer) => self.expire(timer, times),
                Entry::Scenario => self.scenario.is_due = true,
            }
        }
    }

    /// Tells whether there was a step, and a timer that had to learn of it.
    fn tell_of_any_step(&mut self, index: u32, times: &Times) -> bool {
        let machine = self.machine(index);
        let step = machine
            .boot_date
            .replace(times.boot_date())
            .map_or(0, |before| times.boot_date() - before);
        if step == 0 || machine.step_watchers.is_empty() {
            return false;
        }
        for timer in machine.step_watchers.clone() {
            self.note_step(timer, step, times);
        }
        true
    }

    /// Shows the programs the earliest deadlines, and returns them.
    fn publish(&mut self, index: u32, times: &Times) -> PerMachineClock {
        for clock in Clock::ALL {
            while let Some((_, Entry::Wait(slot))) = self
                .machines
                .get(&index)
                .and_then(|it| it.queue.on(clock).next())
                .filter(|(_, entry)| self.is_stale(*entry))
            {
                self.remove_wait(slot);
            }
        }
        let machine = self.machine(index);
        let earliest = machine.with_leap(machine.queue.earliest(), times);
        self.memory.machine(index).set_earliest(earliest);
        earliest
    }
}
