//! Drops the records outside the window, but for the few that tell of jumps, slews and watching.

use crate::jumps::SMALLEST_JUMP;
use crate::record::LogRecord;
use crate::slews;
use crate::window::Window;
use adjtimex::Nanos;
use std::collections::HashMap;

const MAX_MACHINES: usize = 10_000;

/// What the records of one boot have shown so far.
struct Latest {
    /// The latest record, if it is held back.
    held: Option<LogRecord>,
    boot_instant: Nanos,
    /// The last rate that was let through.
    rate_ppm: Option<f64>,
}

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
        record.is_outside = !self.window.takes(&record);
        self.left_out += u64::from(record.is_outside);
        if record.author.dry_run || self.by_machine.len() >= MAX_MACHINES {
            return [None, Some(record).filter(|record| !record.is_outside)];
        }
        let boot_instant = record.boot_instant();
        let rate_ppm = slews::rate_set_by(&record);
        let Some(latest) = self.by_machine.get_mut(record.author.machine()) else {
            let latest = Latest {
                held: None,
                boot_instant,
                rate_ppm,
            };
            self.by_machine
                .insert(record.author.machine().clone(), latest);
            return [None, Some(record)];
        };
        let has_jumped = (boot_instant - latest.boot_instant).abs() >= SMALLEST_JUMP;
        latest.boot_instant = boot_instant;
        let is_needed = !record.is_outside
            || has_jumped
            || record.note.is_some()
            || record.may_step_system_clock()
            || slews::needs(&record, latest.rate_ppm);
        if !is_needed {
            latest.held = Some(record);
            return [None, None];
        }
        latest.rate_ppm = rate_ppm.or(latest.rate_ppm);
        [latest.held.take(), Some(record)]
    }

    /// The records that are still held back at the end.
    pub fn rest(&mut self) -> Vec<LogRecord> {
        self.by_machine
            .drain()
            .filter_map(|(_, latest)| latest.held)
            .collect()
    }
}
