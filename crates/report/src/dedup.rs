//! Knows a call again that is both in a preload's log and in a trace.

use crate::record::{LogRecord, Origin};
use adjtimex::Nanos;
use std::collections::VecDeque;
use std::rc::Rc;

/// The library stamps a call before the kernel sees it, but never by this much.
const LONGEST_GAP: Nanos = Nanos::from_secs(1);

struct Logged {
    author: Rc<Origin>,
    boottime: Nanos,
    succeeded: bool,
    process: usize,
}

/// The latest writes through the library that no traced one has matched yet.
#[derive(Default)]
pub struct Deduplicator(VecDeque<Logged>);

impl Deduplicator {
    pub fn remember(&mut self, record: &LogRecord, process: usize) {
        if record.is_write && !record.author.is_traced && !record.author.dry_run {
            self.0.truncate(63);
            let author = record.author.clone();
            let boottime = record.boottime();
            self.0.push_front(Logged {
                author,
                boottime,
                succeeded: record.succeeded,
                process,
            });
        }
    }

    /// The process that has logged this traced call itself, if any.
    pub fn take_duplicate_of(&mut self, record: &LogRecord) -> Option<usize> {
        let traced = Some(&record.author).filter(|author| author.is_traced)?;
        let is_duplicate = |Logged {
                                author,
                                boottime,
                                succeeded,
                                ..
                            }: &Logged| {
            let is_same_boot = if author.boot.is_empty() {
                author.host == traced.host
            } else {
                author.boot == traced.boot
            };
            // In a container, the library knows the process by another pid.
            let is_same_process = author.pid == traced.pid || author.program == traced.program;
            let is_just_before =
                (Nanos::ZERO..LONGEST_GAP).contains(&(record.boottime() - *boottime));
            is_same_boot
                && is_same_process
                && is_just_before
                && author.clock == traced.clock
                && *succeeded == record.succeeded
        };
        let place = self.0.iter().position(is_duplicate)?;
        self.0.remove(place).map(|duplicate| duplicate.process)
    }
}
