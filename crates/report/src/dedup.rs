//! Knows a call again that is in more than one log: a preload's and a trace's, or those of two traces.

use crate::record::{LogRecord, Origin};
use adjtimex::Nanos;
use std::collections::VecDeque;
use std::rc::Rc;

/// The library stamps a call before the kernel sees it, but never by this much.
const MAX_GAP: Nanos = Nanos::from_secs(1);
/// The probes of two traces run one right after the other.
const MAX_GAP_BETWEEN_TRACES: Nanos = Nanos::from_millis(20);
const MAX_REMEMBERED: usize = 64;

/// A trace, by its pid or else by its file.
#[derive(Clone, Copy, PartialEq)]
enum Tracer {
    Pid(u32),
    File(u32),
}

fn tracer_of(author: &Origin) -> Option<Tracer> {
    author
        .is_traced
        .then(|| author.tracer.map_or(Tracer::File(author.file), Tracer::Pid))
}

struct Logged {
    author: Rc<Origin>,
    boottime: Nanos,
    seq: u64,
    sets: u16,
    succeeded: bool,
    /// `process` is `None` for a record that the report leaves out.
    process: Option<usize>,
    /// The other traces whose record of it has come.
    also_seen_by: Vec<Tracer>,
}

impl Logged {
    fn is_same_call(&self, record: &LogRecord, tracer: Tracer) -> bool {
        let author = &self.author;
        let traced = &record.author;
        let gap = record.boottime() - self.boottime;
        let is_just_before = match tracer_of(author) {
            None => (Nanos::ZERO..MAX_GAP).contains(&gap),
            Some(first) if first == tracer => return false,
            // One trace goes on in another file after a rotation.
            Some(Tracer::File(_)) if record.seq == self.seq + 1 => return false,
            Some(_) => {
                gap.abs() < MAX_GAP_BETWEEN_TRACES
                    && author.pid == traced.pid
                    && self.sets == record.sets
            }
        };
        let is_same_boot = if author.boot.is_empty() {
            author.host == traced.host
        } else {
            author.boot == traced.boot
        };
        // In a container, the library knows the process by another pid.
        let is_same_process = author.pid == traced.pid || author.program == traced.program;
        is_just_before
            && is_same_boot
            && is_same_process
            && author.clock == traced.clock
            && self.succeeded == record.succeeded
            && !self.also_seen_by.contains(&tracer)
    }
}

/// The latest writes, newest first.
#[derive(Default)]
pub struct Deduplicator(VecDeque<Logged>);

impl Deduplicator {
    pub fn remember(&mut self, record: &LogRecord, process: Option<usize>) {
        if record.is_write && !record.author.dry_run && !record.author.is_from_auditd {
            self.0.truncate(MAX_REMEMBERED - 1);
            self.0.push_front(Logged {
                author: record.author.clone(),
                boottime: record.boottime(),
                seq: record.seq,
                sets: record.sets,
                succeeded: record.succeeded,
                process,
                also_seen_by: Vec::new(),
            });
        }
    }

    /// If this traced call has been logged before, gives the process that it was counted for.
    pub fn earlier_record_of(&mut self, record: &LogRecord) -> Option<Option<usize>> {
        let tracer = tracer_of(&record.author).filter(|_| record.is_write)?;
        let mut recent = self
            .0
            .iter_mut()
            .take_while(|logged| record.boottime() - logged.boottime < MAX_GAP * 2);
        let earlier = recent.find(|logged| logged.is_same_call(record, tracer))?;
        earlier.also_seen_by.push(tracer);
        Some(earlier.process)
    }
}
