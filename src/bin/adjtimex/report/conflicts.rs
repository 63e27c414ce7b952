//! Finds clocks with more than one master: logged writers whose periods overlap, and writers outside the log.

use super::record::Record;
use super::writers::{Identity, MOST_WRITERS, Period, Place, Process, clipped};
use crate::time::timestamp;
use adjtimex::Nanos;
use adjtimex::model::{Look, Moment, changes};
use serde_json::{Value, json};
use std::collections::{BTreeMap, HashMap};

const MOST_CONFLICTS: usize = 2000;
const MOST_NAMED: usize = 20;

pub struct Conflict<'a> {
    pub place: &'a Place,
    /// The writers that overlap, or the processes that saw the outside changes.
    pub processes: Vec<&'a Identity>,
    pub period: Period,
    /// For outside changes: how many, and the first in words.
    pub outside: Option<(u64, &'a str)>,
}

impl<'a> Conflict<'a> {
    fn involve(&mut self, process: &'a Process) {
        if self.processes.len() < MOST_NAMED
            && !self.processes.iter().any(|known| std::ptr::eq(*known, &process.identity))
        {
            self.processes.push(&process.identity);
        }
    }

    pub fn json(&self) -> Value {
        let (Place { host, clock, .. }, first, last) =
            (self.place, timestamp(self.period.first), timestamp(self.period.last));
        let processes: Vec<_> =
            self.processes.iter().map(|it| json!({ "program": it.program, "pid": it.pid })).collect();
        match self.outside {
            None => {
                json!({ "kind": "concurrent_writers", "host": host, "clock": clock, "first": first, "last": last, "writers": processes })
            }
            Some((count, example)) => json!({
                "kind": "outside_change", "host": host, "clock": clock, "first": first, "last": last,
                "count": count, "example": example, "seen_by": processes,
            }),
        }
    }
}

/// One conflict for each clock and pair of programs, however many processes took part.
pub(super) fn overlaps(processes: &[Process]) -> Vec<Conflict<'_>> {
    let mut writers: Vec<_> = processes
        .iter()
        .filter(|it| it.steers())
        .filter_map(|it| Some((it, it.active?, it.period?)))
        .collect();
    writers.sort_by_key(|(writer, active, _)| (&writer.identity.place, active.first));
    let mut conflicts = BTreeMap::new();
    for same_clock in writers.chunk_by(|a, b| a.0.identity.place == b.0.identity.place) {
        for (index, &(a, a_active, a_period)) in same_clock.iter().enumerate() {
            let place = &a.identity.place;
            let later =
                same_clock.iter().skip(index + 1).take_while(|(_, active, _)| active.first < a_active.last);
            // Without a boot id, two boots look alike by CLOCK_BOOTTIME.
            let same_boot = |b: &Process, period: Period| {
                a.identity.shares_boot_with(&b.identity).unwrap_or(period.overlaps(a_period))
            };
            for &(b, _, b_period) in later.filter(|(b, _, period)| same_boot(b, *period)) {
                let (x, y) = (&a.identity.program, &b.identity.program);
                let key = (&place.host, &place.clock, x.min(y), x.max(y));
                if conflicts.len() < MOST_CONFLICTS || conflicts.contains_key(&key) {
                    let start = Period::with(None, b_period.first);
                    let conflict = conflicts.entry(key).or_insert(Conflict {
                        place,
                        processes: Vec::new(),
                        period: start,
                        outside: None,
                    });
                    let until = b_period.last.min(a_period.last);
                    conflict.period =
                        Period::with(Some(Period::with(Some(conflict.period), b_period.first)), until);
                    conflict.involve(a);
                    conflict.involve(b);
                }
            }
        }
    }
    conflicts.into_values().collect()
}

/// What one process saw of outside changes.
struct Sightings {
    count: u64,
    example: String,
    period: Period,
    /// By CLOCK_BOOTTIME, the time in which they can have happened.
    window: Period,
}

/// The last record about one clock.
#[derive(Clone, Copy)]
struct Latest {
    process: usize,
    after: Option<Look>,
    boottime: Nanos,
    /// The last process that wrote, and when.
    write: Option<(usize, Nanos)>,
    /// Whether records came out of order, as from logs that were joined end to end.
    is_jumbled: bool,
}

#[derive(Default)]
pub(super) struct Outsiders {
    places: HashMap<Place, usize>,
    latest: Vec<Option<Latest>>,
    /// For each process: its clock's place in `latest`, and when its last record was.
    by_process: Vec<(usize, Option<Nanos>)>,
    sightings: BTreeMap<usize, Sightings>,
}

impl Outsiders {
    pub(super) fn add(&mut self, record: &Record<'_>, process: usize, processes: &[Process]) {
        let Some(identity) = processes.get(process).map(|it| &it.identity) else { return };
        let place = &identity.place;
        if process == self.by_process.len() {
            let next = self.places.len();
            self.by_process.push((*self.places.entry(place.clone()).or_insert(next), None));
            self.latest.resize(self.places.len(), None);
        }
        let Some((clock, own_last)) = self.by_process.get_mut(process) else { return };
        let Some(slot) = self.latest.get_mut(*clock).filter(|_| !record.dry_run) else { return };
        let same_boot = slot.and_then(|it| processes.get(it.process)?.identity.shares_boot_with(identity));
        let (now, previous) = (record.boottime(), slot.filter(|_| same_boot != Some(false)));
        let own_last = own_last.replace(now);
        // A record's time is taken a little before the state that it shows. Only CLOCK_REALTIME's steps show in it.
        let look = |state, step: Nanos| {
            let realtime = if record.clock == "CLOCK_REALTIME" { record.time + step } else { now };
            Look { state, moment: Moment { realtime, boottime: now, blur: Nanos::from_millis(25) } }
        };
        let last_write = previous.and_then(|it| it.write);
        *slot = Some(Latest {
            process,
            after: record.after.map(|after| look(after.state(), record.step().unwrap_or_default())),
            boottime: now,
            write: if record.is_write() { Some((process, now)) } else { last_write },
            is_jumbled: previous.is_some_and(|it| it.is_jumbled || now + Nanos::from_secs(1) < it.boottime),
        });

        let finding = record.findings.iter().find(|finding| finding.code == "outside_change");
        // To a process, another logged writer is an outsider too; then only a gap between the two records tells.
        let other_wrote = previous.is_some_and(|it| it.process != process)
            && last_write
                .is_some_and(|(writer, at)| writer != process && own_last.is_none_or(|own| at >= own));
        let (example, since) = match (finding, previous) {
            (Some(finding), _) if !other_wrote => {
                (clipped(&finding.message, 300).to_owned(), own_last.unwrap_or(now))
            }
            (_, Some(last)) if last.process != process && same_boot == Some(true) && record.lost == 0 => {
                // Calls that race may be logged in either order.
                let looks =
                    last.after.zip(record.before).filter(|_| now > last.boottime + Nanos::from_millis(50));
                let Some(change) =
                    looks.and_then(|(old, new)| changes(&old, &look(new.state(), Nanos::ZERO)).next())
                else {
                    return;
                };
                (format!("between two logged calls: {change}"), last.boottime)
            }
            _ => return,
        };
        if self.sightings.len() < MOST_WRITERS || self.sightings.contains_key(&process) {
            let (period, window) = (Period::with(None, record.time), Period { first: since, last: now });
            let seen =
                self.sightings.entry(process).or_insert(Sightings { count: 0, example, period, window });
            seen.count += 1;
            (seen.period, seen.window) =
                (Period::with(Some(seen.period), record.time), Period::with(Some(seen.window), now));
        }
    }

    /// One conflict for each clock.
    pub(super) fn conflicts<'a>(&'a self, processes: &'a [Process]) -> Vec<Conflict<'a>> {
        let mut conflicts = BTreeMap::new();
        for (index, seen) in &self.sightings {
            let Some((witness, (clock, _))) = processes.get(*index).zip(self.by_process.get(*index)) else {
                continue;
            };
            let place = &witness.identity.place;
            let could_explain = |other: &Process| {
                let was_active = other.active.is_some_and(|active| active.overlaps(seen.window))
                    && !other.identity.dry_run;
                was_active
                    && !std::ptr::eq(other, witness)
                    && other.identity.place == *place
                    && other.identity.shares_boot_with(&witness.identity) != Some(false)
            };
            let is_jumbled = self.latest.get(*clock).copied().flatten().is_some_and(|it| it.is_jumbled);
            if is_jumbled && processes.iter().any(could_explain) {
                continue;
            }
            let outside = Some((0, seen.example.as_str()));
            let conflict = conflicts.entry((&place.host, &place.clock)).or_insert(Conflict {
                place,
                processes: Vec::new(),
                period: seen.period,
                outside,
            });
            conflict.outside = conflict.outside.map(|(count, example)| (count + seen.count, example));
            conflict.period =
                Period::with(Some(Period::with(Some(conflict.period), seen.period.first)), seen.period.last);
            conflict.involve(witness);
        }
        conflicts.into_values().collect()
    }
}
