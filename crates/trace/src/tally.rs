//! The summary at the end of a trace.

use adjtimex::audit::{Observation, Process, service};
use adjtimex::escaped;
use adjtimex::internal::run_by;
use adjtimex_cli_support::console::{counted, say};
use std::collections::BTreeMap;

const MAX_ROWS: usize = 200;

#[derive(Default)]
struct Counts {
    writes: u64,
    steps: u64,
    failed: u64,
}

/// By program, parent and service, so that a script's many runs are one row.
#[derive(Default)]
pub struct Tally {
    writers: BTreeMap<String, Counts>,
    pub unwritten: u64,
}

/// `name`, and where `process` comes from.
pub fn with_origin(process: &Process, mut name: String) -> String {
    let parent = process
        .parent
        .as_deref()
        .map(|parent| format!("from {parent}"));
    let run_by =
        run_by(&process.ancestors, |(name, _)| name).map(|(name, _)| format!("run by {name}"));
    let service = process
        .cgroup
        .as_deref()
        .and_then(service)
        .map(str::to_owned);
    let origin: Vec<_> = [parent, run_by, service].into_iter().flatten().collect();

    if !origin.is_empty() {
        name += &format!(" ({})", origin.join(", "));
    }
    name
}

impl Tally {
    pub fn add(&mut self, seen: &Observation, process: &Process, is_step: bool) {
        let mut name = with_origin(process, process.program.clone());
        if self.writers.len() >= MAX_ROWS && !self.writers.contains_key(&name) {
            name = "(others)".to_owned();
        }
        let counts = self.writers.entry(name).or_default();
        counts.writes += 1;
        counts.failed += u64::from(seen.error.is_some());
        counts.steps += u64::from(is_step && seen.error.is_none());
    }

    /// `lost` are those that found no room in the ring.
    pub fn print(&self, lost: u64) {
        let total = self.writers.values().map(|counts| counts.writes).sum();
        say(format_args!(
            "{} seen, {} lost",
            counted(total, "write"),
            lost + self.unwritten
        ));
        if self.unwritten > 0 {
            say(format_args!(
                "warning: {} could not be written to the log",
                counted(self.unwritten, "record")
            ));
        }
        for (
            name,
            Counts {
                writes,
                steps,
                failed,
            },
        ) in &self.writers
        {
            let failed = if *failed > 0 {
                format!(", {failed} failed")
            } else {
                String::new()
            };
            say(format_args!(
                "  {}: {}, {}{failed}",
                escaped(name),
                counted(*writes, "write"),
                counted(*steps, "step")
            ));
        }
    }
}
