//! `adjtimex report`: sums up audit logs of any size in bounded memory.

mod conflicts;
mod input;
mod record;
mod traces;
mod writers;

pub use conflicts::Conflict;
pub use input::{Input, Skipped, Tally};
pub use writers::{Identity, MOST_WRITERS, Period, Process};

use super::plot::Chart;
use crate::{Error, Nanos};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use record::Record;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use tempfile::SpooledTempFile;
use writers::clipped;

const MOST_CODES: usize = 1000;

#[derive(Default)]
pub struct Options {
    pub since: Option<Nanos>,
    pub until: Option<Nanos>,
    pub plot: bool,
}

pub struct FindingGroup {
    pub severity: String,
    pub count: u64,
    pub example: String,
}

pub struct Step<'a> {
    pub time: Nanos,
    pub size: Nanos,
    pub author: &'a Identity,
}

pub struct Report {
    options: Options,
    /// Within `since` and `until`.
    pub records: u64,
    pub out_of_range: u64,
    /// What the records themselves say was lost before it reached a log.
    pub lost: u64,
    pub period: Option<Period>,
    pub skipped: Skipped,
    /// By code.
    pub findings: BTreeMap<String, FindingGroup>,
    processes: writers::Processes,
    outsiders: conflicts::Outsiders,
    traces: traces::Traces,
    pub step_count: u64,
    /// Every step is told, and there may be millions: they go to a file once they outgrow a megabyte.
    steps: RefCell<BufWriter<SpooledTempFile>>,
}

fn spooling_failed(cause: io::Error) -> Error {
    Error::of_io("cannot keep the list of steps in a temporary file", cause)
}

impl Report {
    pub fn read(inputs: Vec<Input<'_>>, options: Options) -> Result<Self, Error> {
        let mut report = Self {
            options,
            records: 0,
            out_of_range: 0,
            lost: 0,
            period: None,
            skipped: Skipped::default(),
            findings: BTreeMap::new(),
            processes: Default::default(),
            outsiders: Default::default(),
            traces: Default::default(),
            step_count: 0,
            steps: RefCell::new(BufWriter::new(SpooledTempFile::new(1 << 20))),
        };
        input::read_all(inputs, &mut report)?;
        Ok(report)
    }

    fn add(&mut self, record: &Record<'_>) -> Result<(), Error> {
        let Options { since, until, plot } = self.options;
        if since.is_some_and(|since| record.time < since) || until.is_some_and(|until| record.time > until) {
            self.out_of_range += 1;
            return Ok(());
        }
        self.records += 1;
        self.lost = self.lost.saturating_add(record.lost);
        self.period = Some(Period::with(self.period, record.time));
        for finding in &record.findings {
            let (code, has_room) = (clipped(&finding.code, 80), self.findings.len() < MOST_CODES);
            match self.findings.get_mut(code) {
                Some(group) => group.count += 1,
                None if has_room => {
                    let (severity, example) = (
                        clipped(&finding.severity, 20).to_owned(),
                        clipped(&finding.message, 500).to_owned(),
                    );
                    self.findings.insert(code.to_owned(), FindingGroup { severity, count: 1, example });
                }
                None => {}
            }
        }
        let index = self.processes.find(record);
        self.outsiders.add(record, index, &self.processes.all);
        let Some(process) = self.processes.all.get_mut(index).filter(|_| record.is_write()) else {
            return Ok(());
        };
        process.add_write(record);
        if plot && record.succeeded() {
            self.traces.add(record, index);
        }
        if let Some(size) = record.step() {
            self.step_count += 1;
            let words = [record.time.0, size.0, index as i128].map(i128::to_ne_bytes);
            self.steps.get_mut().write_all(words.as_flattened()).map_err(spooling_failed)?;
        }
        Ok(())
    }

    pub fn writers(&self) -> impl Iterator<Item = &Process> {
        self.processes.all.iter().filter(|process| process.writes > 0)
    }

    pub fn conflicts(&self) -> Vec<Conflict<'_>> {
        let mut conflicts = conflicts::overlaps(&self.processes.all);
        conflicts.extend(self.outsiders.conflicts(&self.processes.all));
        conflicts
    }

    /// Shows `visit` every step, in the order of the log.
    pub fn each_step<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Step<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut spool = self.steps.borrow_mut();
        spool.rewind().map_err(spooling_failed)?;
        let mut reader = BufReader::new(spool.get_mut());
        for _ in 0..self.step_count {
            let mut words = [[0; 16]; 3];
            reader.read_exact(words.as_flattened_mut()).map_err(spooling_failed)?;
            let [time, size, index] = words.map(i128::from_ne_bytes);
            if let Some(process) = self.processes.all.get(index as usize) {
                visit(Step { time: Nanos(time), size: Nanos(size), author: &process.identity })?;
            }
        }
        Ok(())
    }

    pub fn chart(&self) -> Chart {
        self.traces.chart(&self.processes.all)
    }
}

/// Reads `2026-12-21T10:00:00Z`, a local `2026-12-21 10:00` or `2026-12-21`, or a time ago: `-2h`, `2h ago`.
pub fn parse_time(text: &str) -> Result<Nanos, String> {
    let text = text.trim();
    let ago = || {
        let span = text.strip_prefix('-').or_else(|| text.strip_suffix("ago"))?.parse::<Nanos>().ok()?;
        Some(Nanos(Timestamp::now().as_nanosecond()) - span.abs())
    };
    let local = || TimeZone::system().to_timestamp(text.parse::<DateTime>().ok()?).ok();
    // Our own reports print times this way.
    let exact = text.replace(" UTC", "Z").parse::<Timestamp>().ok().or_else(local);
    exact.map(|time| Nanos(time.as_nanosecond())).or_else(ago).ok_or_else(|| {
        "expected a time such as 2026-12-21T10:00:00Z, a local \"2026-12-21 10:00\", or a time ago such as -2h".to_owned()
    })
}
