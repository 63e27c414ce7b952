//! Who wrote to which clock. Every table here has a bound, so that no log can exhaust memory.

use crate::record::{LogRecord, Origin, RatePart, SETS_STEP, SETTABLE, STEERING};
use adjtimex::{Nanos, escaped};
use adjtimex_cli_support::time::timestamp;
use serde_json::{Value, json};
use std::collections::HashMap;
use std::rc::Rc;

/// Beyond this many, further processes are merged by program; beyond twice as many, into one.
pub const MAX_WRITERS: usize = 10_000;

/// One clock of one machine.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Default)]
pub struct HostClock {
    pub host: String,
    pub clock: String,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Default)]
pub struct WriterId {
    pub place: HostClock,
    /// `boot` is empty where a sandbox hides it, as chrony.service does.
    pub boot: String,
    pub program: String,
    /// `pid` is `None` where several processes are merged.
    pub pid: Option<u32>,
    pub dry_run: bool,
}

impl WriterId {
    fn of(author: &Origin, host: String) -> Self {
        Self {
            place: HostClock {
                host,
                clock: author.clock.clone(),
            },
            boot: author.boot.clone(),
            program: author.program.clone(),
            pid: Some(author.pid),
            dry_run: author.dry_run,
        }
    }
    /// `chronyd[412]`, fit to print.
    pub fn name(&self) -> String {
        format!(
            "{}[{}]",
            escaped(&self.program),
            self.pid.map_or("many".to_owned(), |pid| pid.to_string())
        )
    }

    /// Returns `None` if that cannot be told.
    pub(super) fn shares_boot_with(&self, other: &Self) -> Option<bool> {
        (!self.boot.is_empty() && !other.boot.is_empty()).then(|| self.boot == other.boot)
    }
}

/// The time from a first to a last moment.
#[derive(Clone, Copy, Debug)]
pub struct Period {
    pub first: Nanos,
    pub last: Nanos,
}

impl Period {
    pub(super) fn at(moment: Nanos) -> Self {
        Self {
            first: moment,
            last: moment,
        }
    }

    pub(super) fn join(self, other: Self) -> Self {
        Self {
            first: self.first.min(other.first),
            last: self.last.max(other.last),
        }
    }

    pub(super) fn with(period: Option<Self>, moment: Nanos) -> Self {
        period.map_or(Self::at(moment), |period| period.join(Self::at(moment)))
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

/// A process that appears in the log; a writer once it has `writes`.
#[derive(Default, Clone)]
pub struct Writer {
    pub identity: WriterId,
    pub uid: Option<u32>,
    pub is_from_auditd: bool,
    /// Only a trace tells all these five, and auditd the first two.
    pub login_uid: Option<u32>,
    pub command: Option<String>,
    pub parent: Option<String>,
    pub run_by: Option<String>,
    pub service: Option<String>,
    pub writes: u64,
    pub steps: u64,
    /// How many of the writes failed.
    pub failed: u64,
    /// How many of those a guard or a lack of privilege has stopped.
    pub refused: u64,
    sets: u16,
    /// The lowest and the highest rate that it brought about.
    pub rates: Option<(f64, f64)>,
    /// The same of the frequency alone, where the log does not tell the tick.
    pub frequencies: Option<(f64, f64)>,
    /// When it wrote, by the wall clock.
    pub period: Option<Period>,
    /// When it wrote with success, by CLOCK_BOOTTIME.
    pub(super) active: Option<Period>,
}

fn joined(one: Option<(f64, f64)>, other: Option<(f64, f64)>) -> Option<(f64, f64)> {
    one.into_iter()
        .chain(other)
        .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

impl Writer {
    /// One that has a name, and no writes.
    pub(super) fn of(author: &Origin) -> Self {
        let mut writer = Self {
            identity: WriterId::of(author, author.host.clone()),
            ..Self::default()
        };
        writer.learn_origin(author);
        writer
    }

    pub(super) fn forget_writes(&mut self) {
        self.writes = 0;
        self.active = None;
    }
    pub(super) fn add_write(&mut self, record: &LogRecord) {
        self.writes += 1;
        self.period = Some(Period::with(self.period, record.time()));
        if !record.succeeded {
            self.failed += 1;
            self.refused += u64::from(record.was_refused);
            return;
        }
        self.sets |= record.sets;
        self.steps += u64::from(record.is_step);
        if record.reason.is_none() {
            self.active = Some(Period::with(self.active, record.boottime()));
        }
        self.rates = joined(self.rates, record.rate_set.map(|ppm| (ppm, ppm)));
        if let Some(RatePart::Freq(ppm)) = record.rate_part {
            self.frequencies = joined(self.frequencies, Some((ppm, ppm)));
        }
    }

    pub(super) fn learn_origin(&mut self, author: &Origin) {
        self.uid = author.uid;
        self.is_from_auditd = author.is_from_auditd;
        if author.is_traced || author.is_from_auditd {
            self.login_uid = author.login_uid;
            self.command = author.command.clone().or(self.command.take());
            self.parent.clone_from(&author.parent);
            self.run_by.clone_from(&author.run_by);
            self.service.clone_from(&author.service);
        }
    }

    /// Takes in another process of the same program.
    pub(super) fn absorb(&mut self, other: &Self) {
        self.writes += other.writes;
        self.failed += other.failed;
        self.steps += other.steps;
        self.sets |= other.sets;
        self.period = self
            .period
            .into_iter()
            .chain(other.period)
            .reduce(Period::join);
        self.rates = joined(self.rates, other.rates);
        self.frequencies = joined(self.frequencies, other.frequencies);
    }

    /// ` (from nightly, cron.service)`, fit to print; empty if neither is known.
    pub fn origin(&self) -> String {
        let parent = self.parent.as_ref().map(|parent| format!("from {parent}"));
        let run_by = self
            .run_by
            .as_ref()
            .map(|program| format!("run by {program}"));
        let parts = Vec::from_iter([parent, run_by, self.service.clone()].into_iter().flatten());
        if parts.is_empty() {
            String::new()
        } else {
            format!(" ({})", escaped(&parts.join(", ")))
        }
    }

    pub(super) fn steers(&self) -> bool {
        self.sets.trailing_zeros() < STEERING && !self.identity.dry_run
    }

    /// Whether it does nothing to a clock's course but step it.
    pub fn only_steps(&self) -> bool {
        (self.sets & !SETS_STEP).trailing_zeros() >= STEERING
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
        let WriterId {
            place,
            boot,
            program,
            pid,
            dry_run,
        } = &self.identity;
        json!({
            "program": program,
            "pid": pid,
            "host": place.host,
            "clock": place.clock,
            "boot": boot,
            "dry_run": dry_run,
            "writes": self.writes,
            "failed": self.failed,
            "sets": self.sets(),
            "first": self.period.map(|it| timestamp(it.first)),
            "last": self.period.map(|it| timestamp(it.last)),
            "rate_min_ppm": self.rates.map(|it| it.0),
            "rate_max_ppm": self.rates.map(|it| it.1),
            "freq_min_ppm": self.frequencies.map(|it| it.0),
            "freq_max_ppm": self.frequencies.map(|it| it.1),
            "steps": self.steps,
            "parent": self.parent,
            "run_by": self.run_by,
            "service": self.service,
            "uid": self.uid,
            "login_uid": self.login_uid,
        })
    }
}

/// One boot id is one machine, whatever each log calls it.
#[derive(Default)]
struct Machines {
    by_boot: HashMap<String, String>,
    /// A machine's name by its other names, for the records in which a sandbox hides the boot id.
    by_other_name: HashMap<String, String>,
}

impl Machines {
    fn name_of(&mut self, Origin { host, boot, .. }: &Origin) -> String {
        if boot.is_empty() || self.by_boot.len().max(self.by_other_name.len()) >= MAX_WRITERS {
            return self
                .by_boot
                .get(boot)
                .or(self.by_other_name.get(host))
                .unwrap_or(host)
                .clone();
        }
        let name = self
            .by_boot
            .entry(boot.clone())
            .or_insert_with(|| host.clone());
        self.by_other_name.insert(host.clone(), name.clone());
        name.clone()
    }
}

#[derive(Default)]
pub(super) struct Writers {
    pub(super) all: Vec<Writer>,
    index: HashMap<WriterId, usize>,
    machines: Machines,
    last: Option<(Rc<Origin>, usize)>,
}

impl Writers {
    /// The place in `all` of the process that wrote `record`.
    pub(super) fn find(&mut self, record: &LogRecord) -> usize {
        let author = &record.author;
        // A first record from a pid that we know is a new process, as after a restart in a
        // container. A trace and a supervisor count from their own start.
        let may_be_new =
            record.seq == 1 && !author.is_traced && !author.is_supervised && !author.is_from_auditd;
        match &self.last {
            Some((last, index)) if !may_be_new && (Rc::ptr_eq(last, author) || last == author) => {
                return *index;
            }
            _ => {}
        }
        let identity = WriterId::of(author, self.machines.name_of(author));
        let has_written_before = |index: usize| {
            self.all[index]
                .active
                .is_some_and(|active| active.last < record.boottime())
        };
        let index = match self.index.get(&identity) {
            Some(&index) if !(may_be_new && has_written_before(index)) => index,
            _ => self.add(identity),
        };
        // Processes that are merged have no one user or command.
        self.all[index].learn_origin(author);
        if self.all[index].identity.pid.is_none() {
            self.all[index].login_uid = None;
            self.all[index].command = None;
        }
        self.last = Some((author.clone(), index));
        index
    }

    fn add(&mut self, mut identity: WriterId) -> usize {
        if self.all.len() >= MAX_WRITERS {
            identity.pid = None;
            if self.all.len() >= 2 * MAX_WRITERS && !self.index.contains_key(&identity) {
                identity = WriterId {
                    program: "(others)".to_owned(),
                    ..WriterId::default()
                };
            }
            if let Some(merged) = self.index.get(&identity) {
                return *merged;
            }
        }
        self.index.insert(identity.clone(), self.all.len());
        self.all.push(Writer {
            identity,
            ..Writer::default()
        });
        self.all.len() - 1
    }
}
