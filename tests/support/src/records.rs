//! The kernel's replies and our audit records, as the tests read them.

use crate::builds::{ask_program, preloaded};
use crate::children::Run;
use crate::read;
use serde_json::Value;
use std::collections::BTreeMap;
use std::path::Path;

pub type Reply = BTreeMap<String, i64>;

/// Reads words such as `freq=65536` and `status=0x40`.
pub fn fields(line: &str) -> Reply {
    let number = |text: &str| {
        text.strip_prefix("0x").map_or_else(
            || text.parse().ok(),
            |hex| i64::from_str_radix(hex, 16).ok(),
        )
    };
    line.split_whitespace()
        .filter_map(|word| word.split_once('='))
        .filter_map(|(name, value)| Some((name.to_owned(), number(value)?)))
        .collect()
}

/// Makes the calls under `settings`, and gives the replies and the audit records.
#[track_caller]
pub fn ask(settings: &str, calls: &[&str]) -> (Vec<Reply>, Vec<Value>) {
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("log");
    let ran = preloaded(ask_program(), settings)
        .env("ADJTIMEX_LOG", &log)
        .args(calls)
        .ok();
    (ran.out.lines().map(fields).collect(), records(log))
}

/// The records of calls, without those that a trace writes about itself.
pub fn records(log: impl AsRef<Path>) -> Vec<Value> {
    let mut records = all_records(log);
    records.retain(|record| {
        !record["call"]
            .as_str()
            .is_some_and(|call| call.starts_with("trace_"))
    });
    records
}

pub fn all_records(log: impl AsRef<Path>) -> Vec<Value> {
    read(log)
        .lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// The codes of a record's findings of one severity.
pub fn codes<'a>(record: &'a Value, severity: &str) -> Vec<&'a str> {
    let findings = record["findings"].as_array().unwrap().iter();
    findings
        .filter(|finding| finding["severity"] == severity)
        .map(|finding| finding["code"].as_str().unwrap())
        .collect()
}

/// What `c-tests/faults.c` sent in each record of a log.
pub fn marks(log: impl AsRef<Path>) -> Vec<i64> {
    records(log)
        .iter()
        .map(|record| record["request"]["esterror_ns"].as_i64().unwrap() / 1000)
        .collect()
}
