//! Sums up records, however many, in bounded memory.

use crate::conflicts::{self, Conflict};
use crate::dedup::Deduplicator;
use crate::gaps::Gaps;
use crate::jumps::{Jump, Jumps};
use crate::outsiders::Outsiders;
use crate::overlap;
use crate::record::{LogRecord, clipped, sum_of};
use crate::series::PlotData;
use crate::slews::Slews;
use crate::steps::{Step, Steps};
use crate::watched::{End, Watches};
use crate::window::Window;
use crate::writers::{Period, Writer, Writers};
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::plot::Chart;
use std::collections::BTreeMap;

const MAX_CODES: usize = 1000;
const MAX_JUMPS: usize = 10_000;
const MAX_FAILED_STEPS: usize = 1000;
/// Further steps from auditd are listed without a look for their twins.
const MAX_AUDITED_STEPS: usize = 10_000;

pub struct FindingGroup {
    pub severity: String,
    pub count: u64,
    pub example: String,
}

pub struct FailedStep {
    pub step: Step,
    /// The errno's name.
    pub error: Box<str>,
    pub was_refused: bool,
}

pub struct Summary {
    pub records: u64,
    /// Those that we wrote of a real clock.
    pub real_records: u64,
    pub records_from_auditd: u64,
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
    /// The sum of their sizes, without signs.
    pub jumped: Nanos,
    pub steps: Steps,
    pub failed_steps: Vec<FailedStep>,
    pub slews: Slews,
    pub watches: Watches,
    pub window: Window,
    audited_steps: Vec<Step>,
    jump_finder: Jumps,
    gaps: Gaps,
    processes: Writers,
    duplicates: Deduplicator,
    outsiders: Outsiders,
    plot_data: Option<PlotData>,
}

impl Summary {
    pub fn new(window: Window, with_plot: bool) -> Self {
        Self {
            records: 0,
            real_records: 0,
            records_from_auditd: 0,
            lost: 0,
            period: None,
            findings: BTreeMap::new(),
            refusals: 0,
            jumps: Vec::new(),
            jump_count: 0,
            jumped: Nanos::ZERO,
            steps: Steps::new(),
            failed_steps: Vec::new(),
            slews: Slews::new(window),
            audited_steps: Vec::new(),
            window,
            jump_finder: Jumps::default(),
            watches: Watches::new(window),
            gaps: Gaps::default(),
            processes: Writers::default(),
            duplicates: Deduplicator::default(),
            outsiders: Outsiders::default(),
            plot_data: with_plot.then(PlotData::default),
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
        self.slews.add(record);
        let jumps = self.jump_finder.add(record);
        self.keep_jumps(jumps.into_iter().flatten());
        if record.is_outside || record.note.is_some() {
            self.duplicates.remember(record, None);
            return Ok(());
        }
        self.records += 1;
        self.real_records += u64::from(!record.author.dry_run && !record.author.is_from_auditd);
        self.records_from_auditd += u64::from(record.author.is_from_auditd);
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
        if record.is_step {
            self.keep_step(record, Step::of(record, index))?;
        }
        Ok(())
    }

    fn keep_step(&mut self, record: &LogRecord, step: Step) -> Result<(), Error> {
        if let Some(error) = &record.error {
            if self.failed_steps.len() < MAX_FAILED_STEPS {
                self.failed_steps.push(FailedStep {
                    step,
                    error: error.clone(),
                    was_refused: record.was_refused,
                });
            }
        } else if record.author.is_from_auditd && self.audited_steps.len() < MAX_AUDITED_STEPS {
            self.audited_steps.push(step);
        } else {
            self.steps.add(step)?;
        }
        Ok(())
    }

    fn keep_jumps(&mut self, jumps: impl IntoIterator<Item = Jump>) {
        for jump in jumps {
            if self.window.overlaps(jump.after, jump.before) {
                self.jump_count += 1;
                self.jumped = sum_of(self.jumped, jump.size);
                self.jumps
                    .extend((self.jumps.len() < MAX_JUMPS).then_some(jump));
            }
        }
    }

    /// Settles what had to wait for later records.
    pub fn finish(&mut self) -> Result<(), Error> {
        let rest = self.jump_finder.rest();
        self.keep_jumps(rest);
        self.watches.finish();
        let is_watched_now = self.watches.inside().any(|watch| {
            watch.end == End::NotYet && watch.promise.is_some_and(|promise| !promise.is_filtered)
        });
        self.slews.finish(is_watched_now);
        overlap::drop_repeated_slews(&mut self.slews.all);
        if self.records_from_auditd > 0 {
            self.add_what_only_auditd_knows()?;
        }
        Ok(())
    }

    fn add_what_only_auditd_knows(&mut self) -> Result<(), Error> {
        let processes = &mut self.processes.all;
        let audited = std::mem::take(&mut self.audited_steps);
        let new = overlap::new_steps(audited, &self.steps, processes)?;
        self.jumps.retain(|jump| {
            let is_explained = overlap::explain(&new, jump, processes);
            if is_explained {
                self.jump_count -= 1;
                self.jumped = self.jumped - jump.size.abs();
            }
            !is_explained
        });
        overlap::drop_repeated_writers(processes);
        new.into_iter().try_for_each(|step| self.steps.add(step))
    }

    pub fn author_of(&self, step: &Step) -> &Writer {
        &self.processes.all[step.process]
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

    pub fn chart(&self) -> Option<Chart> {
        Some(self.plot_data.as_ref()?.chart(&self.processes.all))
    }
}
