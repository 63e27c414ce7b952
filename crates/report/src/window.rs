//! `--since` and `--until`.

use crate::jumps::SMALLEST_JUMP;
use crate::record::LogRecord;
use adjtimex::Nanos;
use std::collections::HashMap;

#[derive(Clone, Copy, Default)]
pub struct Window {
    pub since: Option<Nanos>,
    pub until: Option<Nanos>,
}

impl Window {
    fn holds(self, time: Nanos) -> bool {
        self.overlaps(time, time)
    }

    /// Whether any of the time between two moments is inside.
    pub fn overlaps(self, one: Nanos, other: Nanos) -> bool {
        self.since.is_none_or(|since| one.max(other) >= since)
            && self.until.is_none_or(|until| one.min(other) <= until)
    }

    /// A step is inside if either of its ends is.
    fn takes(self, record: &LogRecord) -> bool {
        let steps_the_date = record.may_step_system_clock();
        self.holds(record.time())
            || steps_the_date
                && record
                    .step()
                    .is_some_and(|step| self.holds(record.time() + step))
    }
}

/// The latest record of a boot, if it is held back, and that record's boot instant.
type Latest = (Option<LogRecord>, Nanos);

/// Drops the records outside the window, but for the few that tell of jumps and of watching.
pub struct Narrower {
    window: Window,
    by_machine: HashMap<String, Latest>,
    pub left_out: u64,
}

impl Narrower {
    pub fn new(window: Window) -> Self {
        Self {
            window,
            by_machine: HashMap::new(),
            left_out: 0,
        }
    }

    /// Gives the records that `record` lets through, in order.
    pub fn pass(&mut self, mut record: LogRecord) -> [Option<LogRecord>; 2] {
        const MAX_MACHINES: usize = 10_000;
        if self.window.since.or(self.window.until).is_none() {
            return [None, Some(record)];
        }
        record.is_outside = !self.window.takes(&record);
        self.left_out += u64::from(record.is_outside);
        if record.author.dry_run || self.by_machine.len() >= MAX_MACHINES {
            return [None, Some(record).filter(|record| !record.is_outside)];
        }
        let instant = record.boot_instant();
        let Some((held, last_instant)) = self.by_machine.get_mut(record.author.machine()) else {
            self.by_machine
                .insert(record.author.machine().clone(), (None, instant));
            return [None, Some(record)];
        };
        let has_jumped =
            (instant - std::mem::replace(last_instant, instant)).abs() >= SMALLEST_JUMP;
        if record.is_outside
            && !has_jumped
            && record.note.is_none()
            && !record.may_step_system_clock()
        {
            *held = Some(record);
            return [None, None];
        }
        [held.take(), Some(record)]
    }

    /// The records that are still held back at the end.
    pub fn rest(&mut self) -> Vec<LogRecord> {
        self.by_machine
            .drain()
            .filter_map(|(_, (held, _))| held)
            .collect()
    }
}
