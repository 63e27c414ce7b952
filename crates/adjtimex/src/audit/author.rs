//! Who wrote a record.

use crate::escape::escaped;
use crate::sys::process;
use once_cell::race::OnceBox;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Read once, since a sandbox or a chroot may hide it later, and escaped for both formats.
struct Origin {
    program: String,
    host: String,
    boot: String,
}

static ORIGIN: OnceBox<Origin> = OnceBox::new();

/// 64 bytes leave room for the rest of a record when every one of them needs an escape.
pub(super) fn name(bytes: &[u8]) -> String {
    escaped(bytes.get(..64).unwrap_or(bytes)).to_string()
}

/// Learns what records say about this process, while it may still ask.
pub(crate) fn learn_origin() {
    ORIGIN.get_or_init(|| {
        let boot = std::fs::read("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        Box::new(Origin {
            program: process::with_program_name(name),
            host: name(nix::unistd::gethostname().unwrap_or_default().as_bytes()),
            boot: name(boot.trim_ascii()),
        })
    });
}

/// Who wrote a record. The names are already escaped.
pub(super) struct Author<'a> {
    pub(super) host: &'a str,
    pub(super) boot: &'a str,
    pub(super) program: &'a str,
    pub(super) pid: u32,
    pub(super) uid: u32,
    /// Counts this process's records from 1.
    pub(super) seq: u64,
    pub(super) recorder: Recorder<'a>,
}

/// Who has seen the call. Each counts a process's records for itself.
#[derive(Clone, Copy)]
pub(super) enum Recorder<'a> {
    Library,
    Supervisor,
    /// Only a tracer knows where a process comes from.
    Tracer(&'a Lineage),
}

/// Where a process comes from, as far as that is known. Its names are already escaped.
pub(super) struct Lineage {
    pub(super) parent: Option<String>,
    pub(super) ppid: Option<u32>,
    pub(super) ancestors: Vec<(String, u32)>,
    pub(super) exe: Option<String>,
    pub(super) cgroup: Option<String>,
    pub(super) service: Option<String>,
    pub(super) login_uid: Option<u32>,
    pub(super) command: Option<String>,
    /// The pid of the trace, which tells the records of two apart.
    pub(super) tracer: u32,
    /// Only in a trace's note on itself: further keys with their values, each after a comma.
    pub(super) about_the_trace: String,
}

impl Author<'static> {
    /// The host name and the boot id.
    pub(super) fn machine() -> (&'static str, &'static str) {
        ORIGIN
            .get()
            .map_or(("", ""), |origin| (&origin.host, &origin.boot))
    }

    pub(super) fn of_next_own_record(pid: u32) -> Option<Self> {
        let Origin {
            program,
            host,
            boot,
        } = ORIGIN.get()?;
        Some(Self {
            host,
            boot,
            program,
            pid,
            uid: process::uid(),
            seq: next_seq(pid)?,
            recorder: Recorder::Library,
        })
    }
}

/// How many records one process has written. It fits one atomic word, as a pid has 22 bits.
#[derive(Clone, Copy)]
struct Counter {
    pid: u32,
    records: u64,
}

impl Counter {
    const RECORD_BITS: u32 = 42;

    fn unpack(packed: u64) -> Self {
        Self {
            pid: (packed >> Self::RECORD_BITS) as u32,
            records: packed % (1 << Self::RECORD_BITS),
        }
    }

    fn pack(self) -> u64 {
        u64::from(self.pid) << Self::RECORD_BITS | self.records
    }

    fn after_a_record_of(self, pid: u32) -> Self {
        let records = if self.pid == pid { self.records + 1 } else { 1 };
        Self { pid, records }
    }
}

/// Counts for each pid apart. So a forked child starts over, and the child of a `vfork` spares its
/// parent's count.
fn next_seq(pid: u32) -> Option<u64> {
    static COUNTERS: [AtomicU64; 8] = [const { AtomicU64::new(0) }; 8];
    let ours_or_least_used = COUNTERS.iter().min_by_key(|packed| {
        let counter = Counter::unpack(packed.load(Relaxed));
        (counter.pid != pid, counter.records)
    })?;
    let next = |packed| Counter::unpack(packed).after_a_record_of(pid);
    let last = ours_or_least_used
        .fetch_update(Relaxed, Relaxed, |last| Some(next(last).pack()))
        .ok()?;
    Some(next(last).records)
}

/// The one to name behind a parent that only starts others, such as a shell. `ancestors` begin with
/// the parent.
pub fn run_by<T>(ancestors: &[T], name: impl Fn(&T) -> &str) -> Option<&T> {
    const GO_BETWEENS: [&str; 14] = [
        "sh", "bash", "dash", "ash", "zsh", "ksh", "mksh", "fish", "csh", "tcsh", "sudo", "doas",
        "su", "timeout",
    ];
    let place = ancestors
        .iter()
        .position(|ancestor| !GO_BETWEENS.contains(&name(ancestor)))?;
    ancestors.get(place).filter(|_| place > 0)
}
