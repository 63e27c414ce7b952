//! When a timer expires, whatever its kind.

use super::deadline::{Deadline, SECOND, Times};

/// What `timer_gettime` tells. A timer with nothing `left` is not armed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Schedule {
    pub left: i64,
    pub interval: i64,
}

impl Schedule {
    /// Whether the kernel is to count it across an `exec`. It does, since the next program may never
    /// take it back. The exception is a timer so short that it could fire while a program that
    /// `loads_us` is still being loaded.
    pub fn goes_to_the_kernel(self, loads_us: bool) -> bool {
        !loads_us || self.left > 2 * SECOND
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Timer {
    /// It is `None` while the timer is not armed.
    pub(crate) due: Option<Deadline>,
    pub(crate) interval: i64,
}

impl Timer {
    /// Moves on to the first expiry after `times`, and gives how many it has passed.
    pub(crate) fn catch_up(&mut self, times: &Times) -> u64 {
        let Some(due) = self.due.filter(|due| due.left(times) <= 0) else {
            return 0;
        };
        if self.interval <= 0 {
            self.due = None;
            return 1;
        }
        let ticks = due.left(times).saturating_neg() / self.interval + 1;
        let at = due.at.saturating_add(self.interval.saturating_mul(ticks));
        self.due = Some(Deadline { at, ..due });
        ticks as u64
    }

    pub(crate) fn schedule(mut self, times: &Times) -> Schedule {
        self.catch_up(times);
        Schedule {
            left: self.due.map_or(0, |due| due.left(times)),
            interval: self.interval,
        }
    }

    /// Keeps the time that is left, for a move from a machine that shows `old` to one that shows `new`.
    pub(crate) fn carry_over(&mut self, old: &Times, new: &Times) {
        if let Some(due) = &mut self.due {
            due.at = new.of(due.clock).saturating_add(due.left(old));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::deadline::{Clock, times_at};
    use super::*;

    fn timer(at: i64, interval: i64) -> Timer {
        Timer {
            due: Some(Deadline {
                clock: Clock::Monotonic,
                at,
            }),
            interval,
        }
    }

    #[test]
    fn missed_ticks_are_counted_at_once_and_keep_their_phase() {
        let mut periodic = timer(10, 3);
        assert_eq!(periodic.catch_up(&times_at(9, 0)), 0);
        assert_eq!(
            periodic.catch_up(&times_at(3_000_000_011, 0)),
            1_000_000_001
        );
        assert_eq!(
            periodic.schedule(&times_at(3_000_000_011, 0)),
            Schedule {
                left: 2,
                interval: 3
            }
        );
        let mut once = timer(10, 0);
        assert_eq!([10, 99].map(|now| once.catch_up(&times_at(now, 0))), [1, 0]);
    }

    #[test]
    fn another_machine_gets_the_time_that_was_left() {
        let mut moved = timer(100, 0);
        moved.carry_over(&times_at(40, 0), &times_at(7, 0));
        assert_eq!(moved.schedule(&times_at(7, 0)).left, 60);
    }
}
