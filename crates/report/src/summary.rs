//! Sums up records, however many, in bounded memory.

use crate::conflicts::{self, Conflict};
use crate::dedup::Deduplicator;
use crate::gaps::Gaps;
use crate::jumps::{Jump, Jumps};
use crate::outsiders::Outsiders;
use crate::parse::clipped;
use crate::record::LogRecord;
use crate::series::PlotData;
use crate::watched::{Watch, Watches};
use crate::window::Window;
use crate::writers::{Period, Writer, Writers};
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::plot::Chart;
use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};
use tempfile::SpooledTempFile;

const MAX_CODES: usize = 1000;
const MAX_JUMPS: usize = 10_000;
const UNKNOWN_SIZE: i128 = i128::MIN;

pub struct FindingGroup {
    pub severity: String,
    pub count: u64,
    pub example: String,
}

pub struct Step<'a> {
    pub time: Nanos,
    pub size: Option<Nanos>,
    /// The call may have failed.
    pub result_is_unknown: bool,
    pub author: &'a Writer,
}

pub struct Summary {
    pub records: u64,
    /// Those that are not of a dry run.
    pub real_records: u64,
    /// What the records themselves say was lost before it reached a log.
    pub lost: u64,
    pub period: Option<Period>,
    /// The findings, by their code.
    pub findings: BTreeMap<String, FindingGroup>,
    /// The writes that a guard or a lack of privilege has stopped.
    pub refusals: u64,
    /// The steps of real clocks that no record explains. Beyond `MAX_JUMPS` they are only counted.
    pub jumps: Vec<Jump>,
    pub jump_count: u64,
    window: Window,
    jump_finder: Jumps,
    watches: Watches,
    gaps: Gaps,
    processes: Writers,
    duplicates: Deduplicator,
    outsiders: Outsiders,
    plot_data: Option<PlotData>,
    pub step_count: u64,
    /// Every step is told, and there may be millions: they go to a file once they outgrow a
    /// megabyte.
    steps: RefCell<BufWriter<SpooledTempFile>>,
}

fn spooling_failed(cause: io::Error) -> Error {
    Error::of_io("cannot keep the list of steps in a temporary file", cause)
}

impl Summary {
    pub fn new(window: Window, with_plot: bool) -> Self {
        Self {
            records: 0,
            real_records: 0,
            lost: 0,
            period: None,
            findings: BTreeMap::new(),
            refusals: 0,
            jumps: Vec::new(),
            jump_count: 0,
            window,
            jump_finder: Jumps::default(),
            watches: Watches::default(),
            gaps: Gaps::default(),
            processes: Writers::default(),
            duplicates: Deduplicator::default(),
            outsiders: Outsiders::default(),
            plot_data: with_plot.then(PlotData::default),
            step_count: 0,
            steps: RefCell::new(BufWriter::new(SpooledTempFile::new(1 << 20))),
        }
    }

    pub fn add(&mut self, record: &LogRecord) -> Result<(), Error> {
        self.watches.add(record);
        if !record.is_outside {
            self.lost = self.lost.saturating_add(record.lost);
            self.gaps.add(record);
        }
        if let Some(process) = self.duplicates.earlier_record_of(record) {
            if let Some(process) = process {
                self.processes.all[process].learn_origin(&record.author);
            }
            return Ok(());
        }
        let jumps = self.jump_finder.add(record);
        self.keep_jumps(jumps.into_iter().flatten());
        if record.is_outside || record.note.is_some() {
            self.duplicates.remember(record, None);
            return Ok(());
        }
        self.records += 1;
        self.real_records += u64::from(!record.author.dry_run);
        self.refusals += u64::from(record.was_refused && !record.author.dry_run);
        self.period = Some(Period::with(self.period, record.time()));
        self.count_findings(record);
        let index = self.processes.find(record);
        self.duplicates.remember(record, Some(index));
        self.outsiders.add(record, index, &self.processes.all);
        if !record.is_write {
            return Ok(());
        }
        self.processes.all[index].add_write(record);
        if let (Some(plot_data), true) = (&mut self.plot_data, record.succeeded) {
            plot_data.add(record, index);
        }
        if record.is_step && record.succeeded {
            self.step_count += 1;
            let size = record.step().map_or(UNKNOWN_SIZE, Nanos::as_nanos);
            let words = [
                record.time_ns,
                size,
                record.result_is_unknown.into(),
                index as i128,
            ]
            .map(i128::to_ne_bytes);
            self.steps
                .get_mut()
                .write_all(words.as_flattened())
                .map_err(spooling_failed)?;
        }
        Ok(())
    }

    fn keep_jumps(&mut self, jumps: impl IntoIterator<Item = Jump>) {
        for jump in jumps {
            if self.window.overlaps(jump.after, jump.before) {
                self.jump_count += 1;
                self.jumps
                    .extend((self.jumps.len() < MAX_JUMPS).then_some(jump));
            }
        }
    }

    /// Settles what had to wait for later records.
    pub fn finish(&mut self) {
        let rest = self.jump_finder.rest();
        self.keep_jumps(rest);
        self.watches.finish();
    }

    /// The traces that watched at some time in the window.
    pub fn watches(&self) -> impl Iterator<Item = &Watch> {
        self.watches
            .all
            .iter()
            .filter(|watch| self.window.overlaps(watch.period.first, watch.period.last))
    }

    /// The records that were written, and are not in the input.
    pub fn missing(&self) -> u64 {
        self.gaps.missing()
    }

    fn count_findings(&mut self, record: &LogRecord) {
        for finding in &record.findings {
            let code = clipped(&finding.code, 80);
            let has_room = self.findings.len() < MAX_CODES;
            match self.findings.get_mut(code) {
                Some(group) => group.count += 1,
                None if has_room => {
                    let severity = clipped(&finding.severity, 20).to_owned();
                    let example = clipped(&finding.message, 500).to_owned();
                    self.findings.insert(
                        code.to_owned(),
                        FindingGroup {
                            severity,
                            count: 1,
                            example,
                        },
                    );
                }
                None => {}
            }
        }
    }

    /// The writers, with the short-lived ones of each program as one, and how many processes each
    /// stands for.
    pub fn programs(&self) -> Vec<(Writer, u64)> {
        let mut programs = Vec::<(Writer, u64)>::new();
        let mut places = BTreeMap::new();
        for writer in self.writers() {
            let identity = &writer.identity;
            let is_brief = writer
                .period
                .is_some_and(|period| period.last - period.first < Nanos::from_secs(10));
            let key = (
                &identity.place,
                &identity.program,
                identity.dry_run,
                &writer.parent,
                &writer.run_by,
                &writer.service,
            );
            let next = programs.len();
            let place = if is_brief || identity.pid.is_none() {
                *places.entry(key).or_insert(next)
            } else {
                next
            };
            match programs.get_mut(place) {
                Some((program, count)) => {
                    program.absorb(writer);
                    program.identity.pid = None;
                    *count += 1;
                }
                None => programs.push((writer.clone(), 1)),
            }
        }
        programs
    }

    pub fn writers(&self) -> impl Iterator<Item = &Writer> {
        self.processes
            .all
            .iter()
            .filter(|process| process.writes > 0)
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
            let mut words = [[0; 16]; 4];
            reader
                .read_exact(words.as_flattened_mut())
                .map_err(spooling_failed)?;
            let [time, size, is_unknown, index] = words.map(i128::from_ne_bytes);
            if let Some(process) = self.processes.all.get(index as usize) {
                let size = (size != UNKNOWN_SIZE).then_some(Nanos::new(size));
                visit(Step {
                    time: Nanos::new(time),
                    size,
                    result_is_unknown: is_unknown != 0,
                    author: process,
                })?;
            }
        }
        Ok(())
    }

    pub fn chart(&self) -> Option<Chart> {
        Some(
            self.plot_data
                .as_ref()?
                .chart(&self.processes.all, self.period),
        )
    }
}
