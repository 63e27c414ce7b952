//! A log of what other processes do.

use super::author::{self, Author, Lineage, Recorder};
use super::log::{Format, SinkLog};
use super::observation::Observation;
use super::record::Record;
use super::sink::{Destination, NotOpened, Sink};
use crate::error::Error;
use crate::escape::escaped;
use crate::event::Event;
use crate::per_clock::ClockName;
use crate::sys;
use crate::timex::FindingSink;
use crate::timex::{Cause, ClockId, Errno, Nanos};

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
    /// The user who logged in, whoever it has become since.
    pub login_uid: Option<u32>,
    /// The start of its command line, with spaces between the words.
    pub command: Option<String>,
}

/// What a trace notes of itself, so that a reader knows when the clocks were watched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Watch {
    /// It begins to watch.
    Start,
    /// It still watches.
    Alive,
    /// It has lost records, which this one counts.
    Loss,
    /// It ends.
    End,
}

/// Escapes a command line, and keeps as much of its start as leaves room for the rest of a record.
fn command(whole: &str) -> String {
    let starts = (0..=whole.len().min(300))
        .rev()
        .filter_map(|end| whole.get(..end));
    starts
        .map(|start| escaped(start).to_string())
        .find(|text| text.len() <= 300)
        .unwrap_or_default()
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
    shows_commands_to_all: bool,
    /// The keys that `describe` adds to each note.
    description: Option<String>,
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
            shows_commands_to_all: false,
            description: None,
        })
    }

    /// One that prints JSON to standard output, and waits for that.
    pub fn on_stdout() -> Self {
        author::learn_origin();
        Self {
            log: SinkLog::new(Sink::own_stdout()),
            format: Some(Format::Json),
            shows_commands_to_all: false,
            description: None,
        }
    }

    /// A command line can hold a secret, so it goes only to a file that none but its owner can read.
    /// After this it goes anywhere.
    pub fn show_commands_to_all(&mut self) {
        self.shows_commands_to_all = true;
    }

    /// Makes each note promise another within `interval`, and tell what the log leaves out.
    pub(crate) fn describe(&mut self, interval: Nanos, only_steps: bool, ignored: &[String]) {
        // A day of notes is to stay below 200 KB. A reader needs to know only that the list is not empty.
        const MAX_BYTES_OF_NAMES: usize = 100;
        let mut names = String::new();
        for name in ignored.iter().map(|name| author::name(name.as_bytes())) {
            let separator = if names.is_empty() { "" } else { "," };
            if !names.is_empty() && names.len() + name.len() > MAX_BYTES_OF_NAMES {
                names += ",\"...\"";
                break;
            }
            names += &format!("{separator}\"{name}\"");
        }
        self.description = Some(format!(
            ",\"interval_ns\":{},\"only_steps\":{only_steps},\"ignored\":[{names}]",
            interval.as_nanos()
        ));
    }

    /// Writes a record about the trace itself. It counts as no write. Text on standard error gets only
    /// a loss, since its reader sees the tracer's own words.
    pub fn note(&self, watch: Watch) -> Result<(), Error> {
        if watch != Watch::Loss && self.format != Some(Format::Json) && self.log.sink.is_stderr() {
            return Ok(());
        }
        let call = match watch {
            Watch::Start => "trace_start",
            Watch::Alive => "trace_alive",
            Watch::Loss => "trace_loss",
            Watch::End => "trace_end",
        };
        let mut event = Event::new(call, ClockName::SYSTEM, false);
        event.moment = sys::clock::moment();
        let tracer = Process {
            pid: sys::process::pid(),
            uid: sys::process::uid(),
            program: "adjtimex".to_owned(),
            ..Process::default()
        };
        let awake = sys::clock::now(ClockId(libc::CLOCK_MONOTONIC)).unwrap_or_default();
        let suspended = (event.moment.boottime - awake).max(Nanos::ZERO).as_nanos();
        let about = self
            .description
            .as_ref()
            .map(|keys| format!("{keys},\"suspended_ns\":{suspended}"));
        self.write_traced(&event, &tracer, about.unwrap_or_default())
    }

    /// A log that never waits, and that is opened by its first record.
    pub(crate) fn for_supervisor(
        destination: Destination<'_>,
        format: Option<Format>,
    ) -> Option<Self> {
        author::learn_origin();
        Some(Self {
            log: SinkLog::new(Sink::new(destination).ok()?),
            format,
            shows_commands_to_all: false,
            description: None,
        })
    }

    /// Adds to the `lost` of the next record.
    pub fn count_lost(&self, records: u64) {
        self.log.count_lost(records);
    }

    /// A record that cannot be written is also counted in the next one.
    pub fn write(&self, observation: &Observation, process: &Process) -> Result<(), Error> {
        let mut event = observation.event();
        event.findings.add_if(
            process.program.starts_with("systemd-timedat"),
            Cause::ActsForClient,
        );
        self.write_traced(&event, process, String::new())
    }

    fn write_traced(
        &self,
        event: &Event,
        process: &Process,
        about_the_trace: String,
    ) -> Result<(), Error> {
        let may_show = |_: &&str| self.shows_commands_to_all || self.log.sink.is_private_file();
        let lineage = Lineage {
            login_uid: process.login_uid,
            command: process.command.as_deref().filter(may_show).map(command),
            tracer: sys::process::pid(),
            about_the_trace,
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
        self.write_event(event, process, Recorder::Tracer(&lineage))
            .map_err(|errno| Error::of_io("cannot write the log", errno))
    }

    pub(crate) fn write_supervised(&self, event: &Event, process: &Process) {
        // The log counts what it loses.
        let _ = self.write_event(event, process, Recorder::Supervisor);
    }

    fn write_event(
        &self,
        event: &Event,
        process: &Process,
        recorder: Recorder<'_>,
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
            recorder,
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
