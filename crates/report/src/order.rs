//! The order in which things happened. Within one boot, CLOCK_BOOTTIME gives it across steps.

use crate::record::LogRecord;
use std::collections::{HashMap, VecDeque};
use std::hash::{DefaultHasher, Hash, Hasher};

const SECOND: i128 = 1_000_000_000;
/// A record without a boot id is taken for one of a boot whose two clocks are this near to its own.
pub const SAME_BOOT: i128 = 3600 * SECOND;

pub fn boot_instant(record: &LogRecord) -> i128 {
    record.boot_instant().as_nanos()
}

pub fn is_before(a: &LogRecord, b: &LogRecord) -> bool {
    let is_same_boot = match (a.author.boot.as_str(), b.author.boot.as_str()) {
        ("", _) | (_, "") => {
            a.author.host == b.author.host && (boot_instant(a) - boot_instant(b)).abs() < SAME_BOOT
        }
        (first, second) => first == second,
    };
    if is_same_boot {
        a.boottime_ns < b.boottime_ns
    } else {
        a.time_ns < b.time_ns
    }
}

/// The same for two copies of a record, whatever a logging system calls their host.
pub fn fingerprint(record: &LogRecord) -> u64 {
    let author = &record.author;
    let mut hasher = DefaultHasher::new();
    let machine = author.machine();
    (
        machine,
        &author.program,
        &author.clock,
        author.pid,
        author.is_traced,
    )
        .hash(&mut hasher);
    (record.boottime_ns, record.time_ns, record.seq).hash(&mut hasher);
    hasher.finish()
}

pub enum Arrival {
    InOrder,
    Repeated,
    OutOfOrder,
}

/// Watches a stream of records. Writers that race may be up to a second out of order without harm.
#[derive(Default)]
pub struct Sequence {
    /// The latest CLOCK_BOOTTIME and wall time, by boot id or else by host.
    latest: HashMap<String, (i128, i128)>,
    recent: VecDeque<u64>,
}

impl Sequence {
    pub fn judge(&mut self, record: &LogRecord) -> Arrival {
        let author = &record.author;
        let print = fingerprint(record);
        let now = (record.boottime_ns, record.time_ns);
        let machine = author.machine();
        if self.latest.len() > 100_000 {
            self.latest.clear();
        }
        if !self.latest.contains_key(machine) {
            self.latest.insert(machine.clone(), now);
        }
        let Some(latest) = self.latest.get_mut(machine) else {
            return Arrival::InOrder;
        };
        if now.0 <= latest.0 && self.recent.contains(&print) {
            return Arrival::Repeated;
        }
        let has_rebooted = author.boot.is_empty() && now.1 > latest.1;
        if now.0 + SECOND < latest.0 && !has_rebooted {
            return Arrival::OutOfOrder;
        }
        if now.0 > latest.0 || has_rebooted {
            *latest = now;
        }
        self.recent.truncate(255);
        self.recent.push_front(print);
        Arrival::InOrder
    }
}
