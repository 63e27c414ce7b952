//! Who wrote to which clock. Every table here has a bound, so that no log can exhaust memory.

use super::record::{Record, SETTABLE, STEERING};
use crate::time::timestamp;
use adjtimex::{Nanos, escaped};
use serde_json::{Value, json};
use std::collections::HashMap;

/// Beyond this many, further processes are merged by program; beyond twice as many, into one.
pub const MOST_WRITERS: usize = 10_000;

/// Names from a log are cut to what real ones can be.
pub(super) fn clipped(text: &str, bytes: usize) -> &str {
    (0..=bytes.min(text.len())).rev().find_map(|end| text.get(..end)).unwrap_or_default()
}

/// One clock of one machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Default)]
pub struct Place {
    pub host: String,
    pub clock: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Default)]
pub struct Identity {
    pub place: Place,
    /// Empty where a sandbox hides it, as chrony.service does.
    pub boot: String,
    pub program: String,
    /// `None` where several processes are merged.
    pub pid: Option<u32>,
    pub dry_run: bool,
}

impl Identity {
    /// Reuses its own strings: this runs for every record.
    fn take_from(&mut self, record: &Record<'_>) {
        let Self { place: Place { host, clock }, boot, program, .. } = self;
        for (own, text) in
            [(host, &record.host), (clock, &record.clock), (boot, &record.boot), (program, &record.program)]
        {
            clipped(text, 80).clone_into(own);
        }
        (self.pid, self.dry_run) = (Some(record.pid), record.dry_run);
    }

    /// `chronyd[412]`, fit to print.
    pub fn name(&self) -> String {
        format!("{}[{}]", escaped(&self.program), self.pid.map_or("many".to_owned(), |pid| pid.to_string()))
    }

    /// `None` if that cannot be told.
    pub(super) fn shares_boot_with(&self, other: &Self) -> Option<bool> {
        (!self.boot.is_empty() && !other.boot.is_empty()).then(|| self.boot == other.boot)
    }
}

/// From a first to a last moment.
#[derive(Clone, Copy, Debug)]
pub struct Period {
    pub first: Nanos,
    pub last: Nanos,
}

impl Period {
    pub(super) fn with(period: Option<Self>, moment: Nanos) -> Self {
        period.map_or(Self { first: moment, last: moment }, |it| Self {
            first: it.first.min(moment),
            last: it.last.max(moment),
        })
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

/// A process that appears in the log; a writer once it has `writes`.
#[derive(Default)]
pub struct Process {
    pub identity: Identity,
    pub writes: u64,
    /// Of the writes.
    pub failed: u64,
    sets: u16,
    /// The lowest and the highest rate that it brought about.
    pub rates: Option<(f64, f64)>,
    /// Of its writes, by the wall clock.
    pub period: Option<Period>,
    /// Of the writes that succeeded, by CLOCK_BOOTTIME.
    pub(super) active: Option<Period>,
}

impl Process {
    pub(super) fn add_write(&mut self, record: &Record<'_>) {
        self.writes += 1;
        self.period = Some(Period::with(self.period, record.time));
        if !record.succeeded() {
            self.failed += 1;
            return;
        }
        self.sets |= record.sets();
        self.active = Some(Period::with(self.active, record.boottime()));
        if let Some(rate) = record.rate_set() {
            self.rates = Some(self.rates.map_or((rate, rate), |(low, high)| (low.min(rate), high.max(rate))));
        }
    }

    pub(super) fn steers(&self) -> bool {
        self.sets.trailing_zeros() < STEERING && !self.identity.dry_run
    }

    pub fn sets(&self) -> Vec<&'static str> {
        SETTABLE
            .into_iter()
            .enumerate()
            .filter(|(bit, _)| self.sets >> bit & 1 == 1)
            .map(|(_, name)| name)
            .collect()
    }

    pub fn json(&self) -> Value {
        let Identity { place, boot, program, pid, dry_run } = &self.identity;
        json!({
            "program": program, "pid": pid, "host": place.host, "clock": place.clock, "boot": boot, "dry_run": dry_run,
            "writes": self.writes, "failed": self.failed, "sets": self.sets(),
            "first": self.period.map(|it| timestamp(it.first)), "last": self.period.map(|it| timestamp(it.last)),
            "rate_min_ppm": self.rates.map(|it| it.0), "rate_max_ppm": self.rates.map(|it| it.1),
        })
    }
}

#[derive(Default)]
pub(super) struct Processes {
    pub(super) all: Vec<Process>,
    index: HashMap<Identity, usize>,
    wanted: Identity,
    last: usize,
}

impl Processes {
    /// The place in `all` of the process that wrote `record`.
    pub(super) fn find(&mut self, record: &Record<'_>) -> usize {
        self.wanted.take_from(record);
        let known = match self.all.get(self.last) {
            Some(last) if last.identity == self.wanted => Some(self.last),
            _ => self.index.get(&self.wanted).copied(),
        };
        // A first record from a pid that we know is a new process, as after a restart in a container.
        let restarted = |index: &usize| {
            self.all.get(*index).and_then(|it| it.active).is_some_and(|it| it.last < record.boottime())
        };
        self.last = known.filter(|index| record.seq != 1 || !restarted(index)).unwrap_or_else(|| self.add());
        self.last
    }

    fn add(&mut self) -> usize {
        if self.all.len() >= MOST_WRITERS {
            self.wanted.pid = None;
            if self.all.len() >= 2 * MOST_WRITERS && !self.index.contains_key(&self.wanted) {
                self.wanted = Identity { program: "(others)".to_owned(), ..Identity::default() };
            }
            if let Some(merged) = self.index.get(&self.wanted) {
                return *merged;
            }
        }
        self.index.insert(self.wanted.clone(), self.all.len());
        self.all.push(Process { identity: self.wanted.clone(), ..Process::default() });
        self.all.len() - 1
    }
}
