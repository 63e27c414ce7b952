//! Finds steps of the system clock that no record explains.
//!
//! Every record has the time and the time since boot. Slews and suspends move both alike, so their
//! difference, the boot instant, changes only by a step or a leap second.

use crate::record::LogRecord;
use crate::window::Stamp;
use adjtimex::Nanos;
use adjtimex_cli_support::time::dated;
use std::collections::HashMap;

/// A record's two clocks are not read at the very same moment, so less is no sign of a step.
pub const SMALLEST_JUMP: Nanos = Nanos::from_millis(2);
/// Setting a time steps the clock by a little less than its record says, as that was made before.
const SLACK_AFTER_A_STEP: Nanos = Nanos::from_millis(250);
const SECOND: Nanos = Nanos::from_secs(1);
const MAX_BOOTS: usize = 20_000;

/// A step by an unknown author, at some moment between two records.
pub struct Jump {
    pub size: Nanos,
    /// The times of those records.
    pub after: Stamp,
    pub before: Stamp,
    pub host: String,
    pub boot: String,
}

/// What the last record of a boot showed.
struct Latest {
    stamp: Stamp,
    boottime: Nanos,
    instant: Nanos,
    leap_is_armed: Option<bool>,
    tai_s: Option<f64>,
    expected: Expected,
    /// A small jump that the next record has yet to confirm.
    doubtful: Option<Jump>,
}

/// What the records so far have done to the boot instant.
#[derive(Clone, Copy)]
enum Expected {
    Same,
    /// A step that was logged at this boot time leads to this instant.
    Stepped {
        to: Nanos,
        at: Nanos,
    },
    /// A step of unknown size or result.
    Anything,
}

#[derive(Default)]
pub struct Jumps {
    /// By boot id. Where a sandbox hides that, only the records of one process are sure to share a boot.
    boots: HashMap<String, Latest>,
}

impl Jumps {
    /// Gives the jumps that `record` makes sure of.
    pub fn add(&mut self, record: &LogRecord) -> [Option<Jump>; 2] {
        let author = &record.author;
        if author.dry_run || author.is_from_auditd {
            return [None, None];
        }
        let hidden_boot;
        let key = if author.boot.is_empty() {
            hidden_boot = format!("{} {} {}", author.host, author.program, author.pid);
            &hidden_boot
        } else {
            &author.boot
        };
        let may_be_new_boot = |latest: &Latest| {
            author.boot.is_empty() && (record.seq <= 1 || record.boottime() < latest.boottime)
        };
        if let Some(latest) = self
            .boots
            .get_mut(key)
            .filter(|latest| !may_be_new_boot(latest))
        {
            return latest.follow(record);
        }
        let has_room = self.boots.len() < MAX_BOOTS;
        let ended = has_room.then(|| self.boots.insert(key.clone(), Latest::of(record)));
        [ended.flatten().and_then(|latest| latest.doubtful), None]
    }

    /// The jumps that no later record could confirm or deny.
    pub fn rest(&mut self) -> Vec<Jump> {
        let mut rest: Vec<_> = self
            .boots
            .drain()
            .filter_map(|(_, latest)| latest.doubtful)
            .collect();
        rest.sort_by_key(|jump| jump.before.time);
        rest
    }
}

impl Latest {
    fn of(record: &LogRecord) -> Self {
        const LEAP_FLAGS: u32 = 0x30;
        let state = record
            .after
            .filter(|_| record.author.clock == "CLOCK_REALTIME")
            .unwrap_or_default();
        Self {
            stamp: Stamp::of(record),
            boottime: record.boottime(),
            instant: record.boot_instant(),
            leap_is_armed: state.status.map(|status| status & LEAP_FLAGS != 0),
            tai_s: state.tai_s,
            expected: Expected::Same.after(record, record.boot_instant()),
            doubtful: None,
        }
    }

    fn follow(&mut self, record: &LogRecord) -> [Option<Jump>; 2] {
        let instant = record.boot_instant();
        let is_unmoved = (instant - self.instant).abs() < SMALLEST_JUMP;
        let (size, slack) = match self.expected {
            // A record that races with a step may have been stamped before that took effect.
            Expected::Stepped { to, at }
                if is_unmoved
                    && (to - instant).abs() > SLACK_AFTER_A_STEP
                    && record.boottime() - at < SECOND =>
            {
                self.expected = self.expected.after(record, to);
                return [None, None];
            }
            Expected::Stepped { to, .. } => (instant - to, SLACK_AFTER_A_STEP),
            Expected::Same => (instant - self.instant, SMALLEST_JUMP),
            Expected::Anything => (Nanos::ZERO, SMALLEST_JUMP),
        };
        // Writers that race may be logged in either order.
        if record.boottime() < self.boottime && !record.may_step_system_clock() {
            return [None, None];
        }
        let next = Self::of(record);
        let is_jump = size.abs() >= slack && !self.is_leap_second(&next, size);
        let mut jump = is_jump.then(|| Jump {
            size,
            after: self.stamp,
            before: next.stamp,
            host: record.author.host.clone(),
            boot: record.author.boot.clone(),
        });
        let mut earlier = self.doubtful.take();
        // A writer that was held up between its two readings shows a jump forward, which the next
        // record takes back.
        if earlier
            .as_ref()
            .is_some_and(|earlier| (earlier.size + size).abs() < SMALLEST_JUMP)
        {
            earlier = None;
            jump = None;
        }
        *self = Self {
            leap_is_armed: next.leap_is_armed.or(self.leap_is_armed),
            tai_s: next.tai_s.or(self.tai_s),
            doubtful: jump.take_if(|jump| (Nanos::ZERO..SLACK_AFTER_A_STEP).contains(&jump.size)),
            ..next
        };
        [earlier, jump]
    }

    /// Whether a leap second between this record and the `next` explains a jump of `size`.
    fn is_leap_second(&self, next: &Self, size: Nanos) -> bool {
        let day = |time: Nanos| time.split().0.div_euclid(86_400);
        // An inserted second repeats the last one of the day, and a deleted one skips it.
        let (from, to) = (self.stamp.time - SECOND, next.stamp.time + SECOND * 2);
        let has_met_midnight = day(from) != day(to);
        if (size.abs() - SECOND).abs() >= SMALLEST_JUMP || !has_met_midnight {
            return false;
        }
        let has_tai_moved = self
            .tai_s
            .zip(next.tai_s)
            .map(|(old, new)| old - new == size.as_secs_f64().round());
        let month = |time: Nanos| dated(time).strftime("%Y%m").to_string();
        let has_met_a_new_month = month(from) != month(to);
        self.leap_is_armed == Some(true) || has_tai_moved.unwrap_or(has_met_a_new_month)
    }
}

impl Expected {
    /// What follows from `record`, if the boot instant is `instant` until then.
    fn after(self, record: &LogRecord, instant: Nanos) -> Self {
        match record.step() {
            _ if !record.may_step_system_clock() => self,
            // What the kernel adds on resume goes to both clocks.
            Some(step) if !record.result_is_unknown && record.reason.is_none() => Self::Stepped {
                to: instant + step,
                at: record.boottime(),
            },
            _ => Self::Anything,
        }
    }
}
