//! When a trace watched the clocks. Only then does a log without steps show that there were none.

use crate::record::{LogRecord, Note};
use crate::writers::Period;
use adjtimex_cli_support::time::now;
use std::collections::HashMap;

const MAX_WATCHES: usize = 20_000;

/// One run of one trace.
pub struct Watch {
    pub host: String,
    pub boot: String,
    tracer: Option<u32>,
    /// From its first record to its last.
    pub period: Period,
    pub end: End,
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

#[derive(Default)]
pub struct Watches {
    pub all: Vec<Watch>,
    /// The place of each that has not ended, by its machine and its pid.
    open: HashMap<(String, Option<u32>), usize>,
}

impl Watches {
    pub fn add(&mut self, record: &LogRecord) {
        let author = &record.author;
        if !author.is_traced {
            return;
        }
        let key = (author.machine().clone(), author.tracer);
        let known = self
            .open
            .get(&key)
            .copied()
            .filter(|_| record.note != Some(Note::Start));
        let place = known.unwrap_or(self.all.len());
        if known.is_none() {
            if place == MAX_WATCHES {
                return;
            }
            self.open.insert(key.clone(), place);
            self.all.push(Watch {
                host: author.host.clone(),
                boot: author.boot.clone(),
                tracer: author.tracer,
                period: Period::at(record.time()),
                end: End::Unknown,
            });
        }
        let watch = &mut self.all[place];
        watch.period = watch.period.join(Period::at(record.time()));
        if record.note == Some(Note::End) {
            watch.end = End::Logged;
            self.open.remove(&key);
        }
    }

    /// Looks whether those without an end still run.
    pub fn finish(&mut self) {
        let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
        let this_boot = read("/proc/sys/kernel/random/boot_id");
        for place in self.open.values() {
            let watch = &mut self.all[*place];
            let is_trace = |pid| {
                read(&format!("/proc/{pid}/cmdline"))
                    .split('\0')
                    .any(|word| word == "trace")
            };
            if watch.boot == this_boot.trim() && watch.tracer.is_some_and(is_trace) {
                watch.end = End::NotYet;
                watch.period = watch.period.join(Period::at(now()));
            }
        }
    }
}
