//! Sums up records, however many, in bounded memory.

use super::conflicts::{self, Conflict};
use super::record::Record;
use super::traces;
use super::writers::{self, Identity, Period, Process, clipped};
use crate::plot::Chart;
use adjtimex::{Error, Nanos};
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use tempfile::SpooledTempFile;

const MOST_CODES: usize = 1000;

#[derive(Default)]
pub struct Options {
    pub since: Option<Nanos>,
    pub until: Option<Nanos>,
    pub plot: bool,
}

/// Lines that gave no record.
#[derive(Default)]
pub struct Skipped {
    /// Torn, or not ours.
    pub foreign: Tally,
    pub too_long: Tally,
    pub newer: Tally,
    pub newest_version: u64,
}

#[derive(Default)]
pub struct Tally {
    pub count: u64,
    /// `FILE:LINE` of the first.
    pub first: String,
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
    pub fn new(options: Options) -> Self {
        Self {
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
        }
    }

    pub(super) fn add(&mut self, record: &Record<'_>) -> Result<(), Error> {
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
            let words = [record.time.as_nanos(), size.as_nanos(), index as i128].map(i128::to_ne_bytes);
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
                visit(Step { time: Nanos::new(time), size: Nanos::new(size), author: &process.identity })?;
            }
        }
        Ok(())
    }

    pub fn chart(&self) -> Chart {
        self.traces.chart(&self.processes.all)
    }
}
