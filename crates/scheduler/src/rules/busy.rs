//! How virtual time moves while a thread stays busy.
//!
//! It moves only to a deadline, and only after the program has used as much CPU time as was left of
//! that deadline. So a thread that computes cannot starve one that waits for 5 ms, and a second of
//! computing never runs into a timeout of a minute.

use super::deadline::MILLISECOND;
use std::collections::BTreeMap;

/// A thread counts as staying busy after this much CPU time. It is far more than the error in reading
/// another process's CPU time, which the kernel brings up to date only at each timer interrupt.
const MIN_STRETCH: i64 = 50 * MILLISECOND;

/// A deadline that has yet to come.
#[derive(Clone, Copy)]
pub(crate) struct Pending {
    /// It is unique on its machine.
    pub(crate) number: u64,
    pub(crate) left: i64,
}

#[derive(Debug, PartialEq)]
pub(crate) enum Move {
    /// To the earliest deadline.
    ToTheFirst,
    /// By this span, which ends before the earliest deadline.
    By(i64),
}

#[derive(Default)]
pub(crate) struct BusyRule {
    /// The CPU time that has been used since the machine was last idle.
    used: i64,
    /// For each deadline that has been seen since the last move: the `used` at which it is overdue.
    overdue_at: BTreeMap<u64, i64>,
    /// The earliest deadline at the last partial move, which is not to be approached again.
    approached: Option<u64>,
}

impl BusyRule {
    /// How many of the earliest deadlines it needs to see.
    pub(crate) const LOOKAHEAD: usize = 64;

    /// Counts `cpu` more time, and decides. `pending` are the earliest deadlines, in their order.
    ///
    /// A deadline's CPU time counts only from the first call that sees it, since what was used before
    /// may be older than the deadline.
    pub(crate) fn decide(&mut self, cpu: i64, pending: &[Pending]) -> Option<Move> {
        self.used += cpu;
        let known = std::mem::take(&mut self.overdue_at);
        for deadline in pending {
            let from_now = self.used.saturating_add(deadline.left).max(MIN_STRETCH);
            let overdue_at = known.get(&deadline.number).copied().unwrap_or(from_now);
            self.overdue_at.insert(deadline.number, overdue_at);
        }
        let is_overdue = |deadline: &Pending| self.overdue_at[&deadline.number] <= self.used;
        let first = pending.first()?;
        if is_overdue(first) {
            self.overdue_at.clear();
            return Some(Move::ToTheFirst);
        }
        // Threads that hand work back and forth always have a fresh, short timeout. It must not run
        // out, but neither may it hold a later deadline back for ever.
        let is_new = self.approached != Some(first.number);
        if is_new && first.left > 1 && pending.iter().any(is_overdue) {
            self.approached = Some(first.number);
            return Some(Move::By(first.left / 2));
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::deadline::SECOND;
    use super::*;

    fn pending(number: u64, left: i64) -> Pending {
        Pending { number, left }
    }

    #[test]
    fn a_deadline_comes_only_after_as_much_cpu_time_since_it_was_set() {
        let mut rule = BusyRule::default();
        let minute = [pending(1, 60 * SECOND)];
        assert_eq!(rule.decide(500 * SECOND, &minute), None);
        assert_eq!(rule.decide(59 * SECOND, &minute), None);
        assert_eq!(rule.decide(SECOND, &minute), Some(Move::ToTheFirst));
        assert_eq!(rule.decide(99 * SECOND, &[]), None);
    }

    #[test]
    fn only_the_first_short_timeout_waits_for_a_whole_stretch() {
        let mut rule = BusyRule::default();
        let mut cpu_until_a_move = |number| {
            (0..).find(|_| {
                rule.decide(MILLISECOND, &[pending(number, 5 * MILLISECOND)])
                    .is_some()
            })
        };
        assert_eq!(
            [1, 2, 3].map(&mut cpu_until_a_move),
            [Some(49), Some(5), Some(5)]
        );
    }

    #[test]
    fn fresh_timeouts_never_run_out_and_do_not_starve_a_sleep() {
        let mut rule = BusyRule::default();
        let mut sleep = 10 * SECOND;
        for round in 1..=200 {
            let mut all = [pending(round, SECOND), pending(0, sleep)];
            all.sort_by_key(|it| it.left);
            match rule.decide(SECOND / 10, &all) {
                Some(Move::By(span)) => sleep -= span,
                Some(Move::ToTheFirst) => return assert!(all[0].number == 0 && round > 100),
                None => {}
            }
        }
        panic!("the sleep has not ended");
    }
}
