//! A clock with more than one writer, and the first way to find one: logged writers whose periods
//! overlap.

use crate::writers::{HostClock, Period, Writer};
use adjtimex_cli_support::time::timestamp;
use serde_json::{Value, json};
use std::collections::BTreeMap;

const MAX_CONFLICTS: usize = 2000;
const MAX_NAMED: usize = 20;

pub enum Kind<'a> {
    ConcurrentWriters,
    /// By a writer outside the log. The example is the first change, in words.
    OutsideChanges {
        count: u64,
        example: &'a str,
    },
}

pub struct Conflict<'a> {
    pub kind: Kind<'a>,
    pub place: &'a HostClock,
    /// The writers that overlap, or the processes that saw the outside changes.
    pub processes: Vec<&'a Writer>,
    pub period: Period,
}

impl<'a> Conflict<'a> {
    pub fn new(kind: Kind<'a>, place: &'a HostClock, period: Period) -> Self {
        Self {
            kind,
            place,
            processes: Vec::new(),
            period,
        }
    }

    pub fn involve(&mut self, process: &'a Writer, period: Period) {
        self.period = self.period.join(period);
        let is_named = self
            .processes
            .iter()
            .any(|named| std::ptr::eq(*named, process));
        if !is_named && self.processes.len() < MAX_NAMED {
            self.processes.push(process);
        }
    }

    pub fn json(&self) -> Value {
        let HostClock { host, clock } = self.place;
        let first = timestamp(self.period.first);
        let last = timestamp(self.period.last);
        let named = |it: &&Writer| {
            json!({
                "program": it.identity.program,
                "pid": it.identity.pid,
                "parent": it.parent,
                "service": it.service,
            })
        };
        let processes: Vec<_> = self.processes.iter().map(named).collect();
        match self.kind {
            Kind::ConcurrentWriters => {
                json!({
                    "kind": "concurrent_writers",
                    "host": host,
                    "clock": clock,
                    "first": first,
                    "last": last,
                    "writers": processes,
                })
            }
            Kind::OutsideChanges { count, example } => json!({
                "kind": "outside_change",
                "host": host,
                "clock": clock,
                "first": first,
                "last": last,
                "count": count,
                "example": example,
                "seen_by": processes,
            }),
        }
    }
}

/// A process that steers a clock, and when.
#[derive(Clone, Copy)]
struct Steering<'a> {
    process: &'a Writer,
    by_boottime: Period,
    by_wall_clock: Period,
}

impl<'a> Steering<'a> {
    fn of(process: &'a Writer) -> Option<Self> {
        process.steers().then_some(Self {
            process,
            by_boottime: process.active?,
            by_wall_clock: process.period?,
        })
    }

    fn shares_boot_with(&self, other: &Self) -> bool {
        // Without a boot id, two boots look alike by CLOCK_BOOTTIME.
        let by_id = self
            .process
            .identity
            .shares_boot_with(&other.process.identity);
        by_id.unwrap_or(self.by_wall_clock.overlaps(other.by_wall_clock))
    }
}

/// Each pair of writers of one clock in which the second begins before the first has ended.
fn overlapping_pairs<'a>(
    processes: &'a [Writer],
    mut visit: impl FnMut(Steering<'a>, Steering<'a>),
) {
    let mut writers: Vec<_> = processes.iter().filter_map(Steering::of).collect();
    writers.sort_by_key(|writer| (&writer.process.identity.place, writer.by_boottime.first));
    for (index, earlier) in writers.iter().enumerate() {
        for later in &writers[index + 1..] {
            let is_same_clock = later.process.identity.place == earlier.process.identity.place;
            if !is_same_clock || later.by_boottime.first >= earlier.by_boottime.last {
                break;
            }
            if earlier.shares_boot_with(later) {
                visit(*earlier, *later);
            }
        }
    }
}

/// One conflict for each clock and pair of programs, however many processes took part.
pub fn overlaps(processes: &[Writer]) -> Vec<Conflict<'_>> {
    let mut conflicts = BTreeMap::new();
    overlapping_pairs(processes, |earlier, later| {
        let a = &earlier.process.identity;
        let b = &later.process.identity;
        let key = (
            &a.place,
            (&a.program).min(&b.program),
            (&a.program).max(&b.program),
        );
        if conflicts.len() >= MAX_CONFLICTS && !conflicts.contains_key(&key) {
            return;
        }
        let end = later.by_wall_clock.last.min(earlier.by_wall_clock.last);
        let together = Period::at(later.by_wall_clock.first).join(Period::at(end));
        let conflict = conflicts.entry(key).or_insert(Conflict::new(
            Kind::ConcurrentWriters,
            &a.place,
            together,
        ));
        conflict.involve(earlier.process, together);
        conflict.involve(later.process, together);
    });
    conflicts.into_values().collect()
}
