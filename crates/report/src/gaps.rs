//! Counts the records that a log lacks, by the gaps in each process's `seq`.

use crate::record::{LogRecord, Origin};
use std::collections::HashMap;
use std::rc::Rc;

const MAX_PROCESSES: usize = 20_000;
/// Threads that race may put a process's first record behind so many of its later ones.
const MAX_OVERTAKING: u64 = 16;

/// One counter. The library, a supervisor and a trace each count a process's records for
/// themselves.
#[derive(PartialEq, Eq, Hash)]
struct CounterId {
    machine: String,
    pid: u32,
    is_traced: bool,
    tracer: Option<u32>,
    is_supervised: bool,
}

#[derive(Clone, Copy, Default)]
struct Run {
    lowest: u64,
    highest: u64,
    /// The records that are there, and those that their writer has told us were lost.
    accounted: u64,
}

impl Run {
    fn missing(self) -> u64 {
        if self.accounted == 0 {
            0
        } else {
            (self.highest - self.lowest).saturating_sub(self.accounted - 1)
        }
    }
}

#[derive(Default)]
pub struct Gaps {
    places: HashMap<CounterId, usize>,
    runs: Vec<Run>,
    last: Option<(Rc<Origin>, usize)>,
    in_ended_runs: u64,
}

impl Gaps {
    pub fn add(&mut self, record: &LogRecord) {
        let seq = record.seq;
        // auditd's numbers count the events of all processes.
        if seq == 0 || record.author.is_from_auditd {
            return;
        }
        let place = self.place_of(&record.author);
        let run = &mut self.runs[place];
        let is_new_process = seq == 1 && !(2..=MAX_OVERTAKING).contains(&run.lowest);
        if is_new_process || run.accounted == 0 {
            self.in_ended_runs = self.in_ended_runs.saturating_add(run.missing());
            *run = Run {
                lowest: seq,
                highest: seq,
                accounted: 1,
            };
            return;
        }
        run.lowest = run.lowest.min(seq);
        run.highest = run.highest.max(seq);
        run.accounted = run.accounted.saturating_add(record.lost).saturating_add(1);
    }

    fn place_of(&mut self, author: &Rc<Origin>) -> usize {
        if let Some((_, place)) = self
            .last
            .as_ref()
            .filter(|(last, _)| Rc::ptr_eq(last, author))
        {
            return *place;
        }
        if self.runs.len() == MAX_PROCESSES {
            *self = Self {
                in_ended_runs: self.missing(),
                ..Self::default()
            };
        }
        let machine = author.machine().clone();
        let id = CounterId {
            machine,
            pid: author.pid,
            is_traced: author.is_traced,
            tracer: author.tracer,
            is_supervised: author.is_supervised,
        };
        let place = *self.places.entry(id).or_insert(self.runs.len());
        self.runs.resize(self.places.len(), Run::default());
        self.last = Some((author.clone(), place));
        place
    }

    pub fn missing(&self) -> u64 {
        self.runs.iter().fold(self.in_ended_runs, |sum, run| {
            sum.saturating_add(run.missing())
        })
    }
}
