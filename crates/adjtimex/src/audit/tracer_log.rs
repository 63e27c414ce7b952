//! A log of what other processes do.

use super::author::{self, Author, Lineage, Witness};
use super::log::{Format, SinkLog};
use super::observation::Observation;
use super::record::Record;
use super::sink::{Destination, NotOpened, Sink};
use crate::error::Error;
use crate::escape::escaped;
use crate::event::Event;
use crate::timex::Listener;
use crate::timex::{Cause, Errno};

/// Who made an observed call. The names may hold any text.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Process {
    /// 0 for the kernel.
    pub pid: u32,
    /// Its real user.
    pub uid: u32,
    /// The name that it was started under.
    pub program: String,
    /// Counts its records from 1.
    pub seq: u64,
    /// The name of its parent.
    pub parent: Option<String>,
    /// The pid of its parent.
    pub ppid: Option<u32>,
    /// The names and pids of up to four programs above it, nearest first.
    pub ancestors: Vec<(String, u32)>,
    /// The path of its program.
    pub exe: Option<String>,
    /// The path of its control group.
    pub cgroup: Option<String>,
}

/// The service, session or container that the path of a control group names; `None` for the root.
pub fn service(cgroup: &str) -> Option<&str> {
    let mut names = cgroup.rsplit('/').filter(|name| !name.is_empty());
    names
        .clone()
        .find(|name| name.ends_with(".service") || name.ends_with(".scope"))
        .or(names.next())
}

/// Escapes a path, and keeps as much of its end as leaves room for the rest of a record.
fn path(whole: &str) -> String {
    let mut ends = (0..=whole.len())
        .filter_map(|start| whole.get(start..))
        .filter(|end| end.len() <= 400);
    ends.find_map(|end| Some(escaped(end).to_string()).filter(|text| text.len() <= 400))
        .unwrap_or_default()
}

/// Takes observations, and writes the same records as `ADJTIMEX_LOG` gets. It waits for standard
/// error.
pub struct TracerLog {
    log: SinkLog,
    format: Option<Format>,
}

impl TracerLog {
    /// Without a `format`, it is text on standard error and JSON elsewhere.
    pub fn open(destination: Destination<'_>, format: Option<Format>) -> Result<Self, Error> {
        author::learn_origin();
        let failed = |errno| {
            Error::new(
                errno,
                format_args!("cannot open the log ({})", NotOpened(errno)),
            )
        };
        let sink = Sink::patient(destination).map_err(failed)?;
        sink.open().map_err(failed)?;
        Ok(Self {
            log: SinkLog::new(sink),
            format,
        })
    }

    /// A log that never waits, and that is opened by its first record.
    #[doc(hidden)]
    pub fn for_supervisor(
        destination: Destination<'_>,
        settings: &crate::Settings,
    ) -> Option<Self> {
        author::learn_origin();
        Some(Self {
            log: SinkLog::new(Sink::new(destination).ok()?),
            format: settings.format,
        })
    }

    /// Adds to the `lost` of the next record.
    pub fn count_lost(&self, records: u64) {
        self.log.count_lost(records);
    }

    /// A record that cannot be written is also counted in the next one.
    pub fn write(&self, observation: &Observation, process: &Process) -> Result<(), Error> {
        let lineage = Lineage {
            parent: process
                .parent
                .as_deref()
                .map(|parent| author::name(parent.as_bytes())),
            ppid: process.ppid,
            ancestors: process
                .ancestors
                .iter()
                .take(4)
                .map(|(name, pid)| (author::name(name.as_bytes()), *pid))
                .collect(),
            exe: process.exe.as_deref().map(path),
            cgroup: process.cgroup.as_deref().map(path),
            service: process.cgroup.as_deref().and_then(service).map(path),
        };
        let mut event = observation.event();
        event.findings.add_if(
            process.program.starts_with("systemd-timedat"),
            Cause::ActsForClient,
        );
        self.write_event(&event, process, Witness::Tracer(&lineage))
            .map_err(|errno| Error::of_io("cannot write the log", errno))
    }

    pub(crate) fn write_supervised(&self, event: &Event, process: &Process) {
        // The log counts what it loses.
        let _ = self.write_event(event, process, Witness::Supervisor);
    }

    fn write_event(
        &self,
        event: &Event,
        process: &Process,
        witness: Witness<'_>,
    ) -> Result<(), Errno> {
        let (host, boot) = Author::machine();
        let program = &author::name(process.program.as_bytes());
        let Process { pid, uid, seq, .. } = *process;
        let author = Author {
            host,
            boot,
            program,
            pid,
            uid,
            seq,
            witness,
        };
        self.log.write(
            &Record {
                event,
                author: &author,
            },
            self.format,
        )
    }
}
