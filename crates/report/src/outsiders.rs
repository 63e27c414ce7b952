//! Finds writers that are in no log, by the changes that no logged write explains.

use crate::conflicts::{Conflict, Kind};
use crate::record::{LogRecord, LoggedState, clipped};
use crate::writers::{HostClock, Period, Writer, WriterId};
use adjtimex::Nanos;
use adjtimex::model::{Look, Moment, changes};
use std::collections::{BTreeMap, HashMap};

/// The last record about a clock.
struct Latest {
    process: usize,
    /// `after` is `None` where it is no ground to judge the next record by.
    after: Option<Look>,
}

/// What is known of one clock so far.
#[derive(Default)]
struct History {
    latest: Option<Latest>,
    /// How many writes the logs have shown.
    writes: u64,
}

/// What is known of one process so far.
struct Witness {
    clock: usize,
    /// Its clock's count of writes after its own last record through the library.
    writes_known: Option<u64>,
    sightings: Option<Sightings>,
}

struct Sightings {
    count: u64,
    example: String,
    period: Period,
}

#[derive(Default)]
pub struct Outsiders {
    clocks: HashMap<HostClock, usize>,
    histories: Vec<History>,
    witnesses: Vec<Witness>,
}

/// A record's time is taken a little before the state that it shows. Only CLOCK_REALTIME's steps
/// show in it.
fn look(record: &LogRecord, shown: LoggedState, step: Nanos) -> Look {
    let boottime = record.boottime();
    let realtime = if record.author.clock == "CLOCK_REALTIME" {
        record.time() + step
    } else {
        boottime
    };
    Look {
        state: shown.state(),
        moment: Moment {
            realtime,
            boottime,
            blur: Nanos::from_millis(25),
        },
    }
}

/// What the library itself has noticed since the process's last call.
fn change_noticed(record: &LogRecord) -> Option<String> {
    let finding = record
        .findings
        .iter()
        .find(|finding| finding.code == "outside_change")?;
    Some(clipped(&finding.message, 300).to_owned())
}

/// What has changed between another process's record and this one.
fn change_since(last: &Look, record: &LogRecord) -> Option<String> {
    // Calls that race may be logged in either order.
    if record.lost > 0
        || record.author.is_traced
        || record.boottime() <= last.moment.boottime + Nanos::from_millis(50)
    {
        return None;
    }
    let change = changes(last, &look(record, record.before?, Nanos::ZERO)).next()?;
    Some(format!("between two logged calls: {change}"))
}

impl Outsiders {
    fn meet(&mut self, identity: &WriterId) {
        let next = self.clocks.len();
        let clock = *self.clocks.entry(identity.place.clone()).or_insert(next);
        self.histories
            .resize_with(self.clocks.len(), History::default);
        self.witnesses.push(Witness {
            clock,
            writes_known: None,
            sightings: None,
        });
    }

    /// `record` is by the one at `process` among the `processes`.
    pub fn add(&mut self, record: &LogRecord, process: usize, processes: &[Writer]) {
        let identity = &processes[process].identity;
        if process == self.witnesses.len() {
            self.meet(identity);
        }
        if record.author.dry_run {
            return;
        }
        let witness = &mut self.witnesses[process];
        let history = &mut self.histories[witness.clock];

        // To a process, another logged writer is an outsider too. Then only a gap between two
        // records tells.
        let is_alone = witness.writes_known.unwrap_or(0) == history.writes;
        let mut change = if is_alone {
            change_noticed(record)
        } else {
            None
        };
        if let (
            None,
            Some(Latest {
                process: other,
                after: Some(last),
            }),
        ) = (&change, &history.latest)
        {
            if *other != process
                && processes[*other].identity.shares_boot_with(identity) == Some(true)
            {
                change = change_since(last, record);
            }
        }
        if let Some(example) = change {
            let period = Period::at(record.time());
            let seen = witness.sightings.get_or_insert(Sightings {
                count: 0,
                example,
                period,
            });
            seen.count += 1;
            seen.period = seen.period.join(period);
        }

        history.writes += u64::from(record.is_write && record.succeeded);
        // A trace has every write, so nothing can hide after one of its records.
        let mut after = None;
        if !record.author.is_traced {
            witness.writes_known = Some(history.writes);
            after = record
                .after
                .map(|after| look(record, after, record.step().unwrap_or_default()));
        }
        history.latest = Some(Latest { process, after });
    }

    /// One conflict for each clock.
    pub fn conflicts<'a>(&'a self, processes: &'a [Writer]) -> Vec<Conflict<'a>> {
        let mut conflicts = BTreeMap::new();
        for (witness, process) in self.witnesses.iter().zip(processes) {
            let Some(seen) = &witness.sightings else {
                continue;
            };
            let place = &process.identity.place;
            let kind = Kind::OutsideChanges {
                count: 0,
                example: &seen.example,
            };
            let conflict =
                conflicts
                    .entry(place)
                    .or_insert(Conflict::new(kind, place, seen.period));
            if let Kind::OutsideChanges { count, .. } = &mut conflict.kind {
                *count += seen.count;
            }
            conflict.involve(process, seen.period);
        }
        conflicts.into_values().collect()
    }
}
