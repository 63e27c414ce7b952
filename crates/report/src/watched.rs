//! When a trace watched the clocks. Only then does a log without steps show that there were none.

use crate::record::{LogRecord, Note, Promise, Reason};
use crate::window::{PRESENT, Stamp, Window};
use adjtimex::Nanos;
use adjtimex_cli_support::time::When;
use std::collections::{BTreeMap, HashMap};

/// It bounds each list here.
const MAX_ITEMS: usize = 20_000;
const SECOND: Nanos = Nanos::from_secs(1);

/// One run of one trace.
pub struct Watch {
    pub host: String,
    pub boot: String,
    tracer: Option<u32>,
    /// Its first record and its last, in the order in which they were written.
    pub first: Stamp,
    pub last: Stamp,
    pub end: End,
    /// Releases before 0.4 promise nothing.
    pub promise: Option<Promise>,
    pub is_first_of_its_boot: bool,
    is_inside: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum End {
    /// Its log says that it has ended.
    Logged,
    /// It still runs on this machine.
    NotYet,
    /// It was killed, goes on elsewhere, or is of a release that logs no end.
    Unknown,
}

/// A time in which a machine ran, and no trace said that it was alive.
pub struct Silence {
    pub host: String,
    pub from: Nanos,
    pub kind: SilenceKind,
}

#[derive(Clone, Copy, PartialEq)]
pub enum SilenceKind {
    Until(Nanos),
    /// The trace has logged its end, and none has followed.
    SinceItsEnd,
    SinceItsLastNote,
    /// The last note is dated in the future, so that its age is unknown.
    OfUnknownLength,
}

pub struct Resume {
    pub host: String,
    pub time: Nanos,
    pub slept: Nanos,
}

/// A note that promises another.
#[derive(Clone, Copy)]
struct Sign {
    stamp: Stamp,
    boottime: Nanos,
    promise: Promise,
}

impl Sign {
    /// One note may be late, and the next is then overdue.
    fn patience(self) -> Nanos {
        self.promise.interval() * 2
    }
}

/// What the traces of one boot have shown.
#[derive(Default)]
struct Boot {
    /// The places of the watches that have not ended, by their pids.
    open: HashMap<Option<u32>, usize>,
    /// The place of the watch that has started last.
    newest: usize,
    sign: Option<Sign>,
    /// Whether a resume has been logged since that sign.
    has_resumed: bool,
    /// The number of its latest record, among those of all boots.
    arrival: u64,
}

#[derive(Default)]
pub struct Watches {
    all: Vec<Watch>,
    pub silences: Vec<Silence>,
    pub resumes: Vec<Resume>,
    window: Window,
    boots: HashMap<String, Boot>,
    arrivals: u64,
}

impl Watches {
    pub fn new(window: Window) -> Self {
        Self {
            window,
            ..Self::default()
        }
    }

    /// Those that watched at some time in the window.
    pub fn inside(&self) -> impl Iterator<Item = &Watch> + Clone {
        self.all.iter().filter(|watch| watch.is_inside)
    }

    pub fn add(&mut self, record: &LogRecord) {
        let author = &record.author;
        if !author.is_traced {
            return;
        }
        let stamp = Stamp::of(record);
        let boot = self.boots.get(author.machine());
        let known = boot
            .and_then(|boot| boot.open.get(&author.tracer).copied())
            .filter(|_| record.note != Some(Note::Start));
        let Some(place) = known.or_else(|| self.begin(record)) else {
            return;
        };
        let Some(boot) = self.boots.get_mut(author.machine()) else {
            return;
        };
        self.arrivals += 1;
        boot.arrival = self.arrivals;
        let watch = &mut self.all[place];
        watch.is_inside |= self.window.overlaps(watch.last, stamp);
        watch.last = stamp;
        watch.promise = record.promise.or(watch.promise);
        if record.note == Some(Note::End) {
            watch.end = End::Logged;
            boot.open.remove(&author.tracer);
        }
        if record.reason == Some(Reason::Resume) {
            boot.has_resumed = true;
            if !record.is_outside {
                self.add_resume(record, record.step().unwrap_or_default());
            }
        } else if let Some(promise) = record.promise {
            let sign = Sign {
                stamp,
                boottime: record.boottime(),
                promise,
            };
            let has_resumed = std::mem::take(&mut boot.has_resumed);
            if let Some(earlier) = boot.sign.replace(sign) {
                self.compare(earlier, sign, record, has_resumed);
            }
        } else if record.note.is_some() {
            // An older release has taken over, whose silence means nothing.
            boot.sign.take_if(|_| boot.open.len() <= 1);
        }
    }

    fn begin(&mut self, record: &LogRecord) -> Option<usize> {
        let author = &record.author;
        let place = Some(self.all.len()).filter(|place| *place < MAX_ITEMS)?;
        let is_first_of_its_boot = !self.boots.contains_key(author.machine());
        let boot = self.boots.entry(author.machine().clone()).or_default();
        boot.open.insert(author.tracer, place);
        boot.newest = place;
        self.all.push(Watch {
            host: author.host.clone(),
            boot: author.boot.clone(),
            tracer: author.tracer,
            first: Stamp::of(record),
            last: Stamp::of(record),
            end: End::Unknown,
            promise: None,
            is_first_of_its_boot,
            is_inside: false,
        });
        Some(place)
    }

    fn add_resume(&mut self, record: &LogRecord, slept: Nanos) {
        let host = &record.author.host;
        let time = record.time();
        // Each trace that runs logs the same resume.
        let is_known = |last: &Resume| last.host == *host && (last.time - time).abs() < SECOND;
        if self.resumes.len() < MAX_ITEMS && !self.resumes.last().is_some_and(is_known) {
            let host = host.clone();
            self.resumes.push(Resume { host, time, slept });
        }
    }

    /// Looks at the time between two notes of one boot. `record` is the later.
    fn compare(&mut self, earlier: Sign, later: Sign, record: &LogRecord, has_resumed: bool) {
        if !self.window.overlaps(earlier.stamp, later.stamp) {
            return;
        }
        let slept = later.promise.suspended() - earlier.promise.suspended();
        if slept >= SECOND && !has_resumed {
            self.add_resume(record, slept);
        }
        let awake = later.boottime - earlier.boottime - slept;
        if awake >= earlier.patience() && self.silences.len() < MAX_ITEMS {
            self.silences.push(Silence {
                host: record.author.host.clone(),
                from: earlier.stamp.time,
                kind: SilenceKind::Until(later.stamp.time),
            });
        }
    }

    /// Looks whether each host is still watched.
    pub fn finish(&mut self) {
        let mut latest_boots = BTreeMap::<&str, &Boot>::new();
        let recency = |boot: &Boot| (self.all[boot.newest].last.uptime.is_some(), boot.arrival);
        for boot in self.boots.values() {
            let host = &self.all[boot.newest].host;
            let latest = latest_boots.entry(host).or_insert(boot);
            if recency(boot) > recency(latest) {
                *latest = boot;
            }
        }
        let silences = latest_boots.values().filter_map(|boot| self.silence(boot));
        let silences = Vec::from_iter(silences);
        self.silences.extend(silences);

        for boot in self.boots.values() {
            let is_silent = boot
                .sign
                .is_some_and(|sign| is_overdue(sign, When::Ago(Nanos::ZERO)));
            for place in boot.open.values() {
                let watch = &mut self.all[*place];
                if !is_silent && watch.last.uptime.is_some() && watch.tracer.is_some_and(is_trace) {
                    watch.end = End::NotYet;
                    watch.is_inside |= self.window.overlaps(watch.last, PRESENT.stamp);
                    watch.last = PRESENT.stamp;
                }
            }
        }
    }

    /// The silence at the end of a host's latest boot.
    fn silence(&self, boot: &Boot) -> Option<Silence> {
        let sign = boot.sign?;
        let watch = &self.all[boot.newest];
        let now = When::Ago(Nanos::ZERO);
        let has_ended = watch.end == End::Logged
            && boot
                .open
                .values()
                .all(|place| self.has_stopped(*place, sign));
        let kind = if has_ended {
            let is_asked = self.window.asks_up_to_now() && !self.goes_on_renamed(watch);
            is_asked.then_some(SilenceKind::SinceItsEnd)?
        } else if is_overdue(sign, now) {
            let is_asked = self.window.until.is_none_or(|end| is_overdue(sign, end));
            is_asked.then_some(SilenceKind::SinceItsLastNote)?
        } else if sign.stamp.after(now) > sign.patience() && self.window.until.is_none() {
            SilenceKind::OfUnknownLength
        } else {
            return None;
        };
        Some(Silence {
            host: watch.host.clone(),
            from: sign.stamp.time,
            kind,
        })
    }

    /// Whether a watch that has logged no end had fallen silent by the time of `sign`.
    fn has_stopped(&self, place: usize, sign: Sign) -> bool {
        sign.stamp.time - self.all[place].last.time >= sign.patience()
    }

    /// Whether a host name shows up for the first time soon after `ended`, as when a machine is
    /// renamed and rebooted.
    fn goes_on_renamed(&self, ended: &Watch) -> bool {
        let soon = ended.last.time..ended.last.time + Nanos::from_secs(3600);
        let is_first_of_its_name = |watch: &Watch| {
            let first = self.all.iter().find(|other| other.host == watch.host);
            first.is_some_and(|first| std::ptr::eq(first, watch))
        };
        self.all
            .iter()
            .any(|watch| soon.contains(&watch.first.time) && is_first_of_its_name(watch))
    }
}

fn is_overdue(sign: Sign, moment: When) -> bool {
    let slept = match (moment, sign.stamp.uptime) {
        (When::Ago(_), Some(_)) => PRESENT.suspended - sign.promise.suspended(),
        _ => Nanos::ZERO,
    };
    sign.stamp.after(moment) + slept + sign.patience() <= Nanos::ZERO
}

fn is_trace(pid: u32) -> bool {
    let line = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    line.split('\0').any(|word| word == "trace")
}
