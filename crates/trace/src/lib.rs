//! `adjtimex trace`: names whoever changes a clock, machine-wide. docs/guide/tracing.md tells how
//! it works.
//!
//! It is a part of the `adjtimex` program. Its items carry no promise, and may change in any
//! release.
#![allow(missing_docs)]

mod attach;
mod bpf;
mod calls;
mod hooks;
mod identity_probe;
mod journal;
mod layout;
mod log_group;
mod message;
mod observer;
mod probes;
mod processes;
mod screen;
mod session;
mod symbols;
mod tally;
mod tracked;

use adjtimex::audit::{Destination, Format, TracerLog};
use adjtimex::internal::SettingName;
use adjtimex::{Error, Nanos};
use adjtimex_cli_support::console::{Outcome, say};
use adjtimex_cli_support::inherited;
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use clap::{Args, ValueHint};
use log_group::LogGroup;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use session::{Filter, Session};
use std::ffi::OsString;
use std::io::IsTerminal;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::os::{fd::AsFd, unix::ffi::OsStrExt};
use std::time::{Duration, Instant};

#[derive(Args, Debug)]
pub struct Options {
    /// Log to a file, to stderr or to syslog; nowhere if empty [default: stderr, with routine
    /// writes folded on a terminal]
    #[arg(long, value_name = "WHERE", value_hint = ValueHint::FilePath)]
    log: Option<OsString>,
    /// json or text [default: text on stderr, else json]
    #[arg(long, value_name = "FORMAT")]
    log_format: Option<OsString>,
    /// Print the records as JSON on standard output
    #[arg(long, conflicts_with_all = ["log", "log_format"])]
    json: bool,
    /// Log command lines even where others may read them. They can hold secrets, so otherwise only a
    /// file that none but its owner can read gets them
    #[arg(long)]
    log_commands: bool,
    /// Let this group read the log, with its command lines, and the files that rotation has left beside
    /// it. Where there is no such group, the log stays private
    #[arg(long, value_name = "GROUP", requires = "log")]
    log_group: Option<String>,
    /// Log only steps, and not a daemon's steady steering
    #[arg(long)]
    steps: bool,
    /// Leave this program out of the log; repeatable
    #[arg(long, value_name = "PROGRAM")]
    ignore: Vec<String>,
    /// End after this long: 90s, 12h
    #[arg(long, value_name = "TIME", value_parser = adjtimex_cli_support::time::parse_length)]
    duration: Option<Nanos>,
}

impl Options {
    fn is_for_a_person(&self) -> bool {
        let format = self
            .log_format
            .clone()
            .or_else(|| inherited(SettingName::LogFormat));
        let is_text = format.is_none_or(|name| name.eq_ignore_ascii_case("text"));
        is_text
            && !self.json
            && self.log.is_none()
            && inherited(SettingName::Log).is_none()
            && std::io::stderr().is_terminal()
    }

    fn place_of_log(&self) -> OsString {
        self.log
            .clone()
            .or_else(|| inherited(SettingName::Log))
            .unwrap_or("stderr".into())
    }

    fn is_on_a_terminal(&self) -> bool {
        if self.json {
            return std::io::stdout().is_terminal();
        }
        let place = self.place_of_log();
        matches!(
            Destination::parse(place.as_bytes()),
            Some(Destination::Stderr)
        ) && std::io::stderr().is_terminal()
    }

    fn log_group(&self) -> Result<Option<LogGroup>, Error> {
        let (Some(name), place) = (&self.log_group, self.place_of_log()) else {
            return Ok(None);
        };
        match Destination::parse(place.as_bytes()) {
            Some(Destination::File(path)) => Ok(LogGroup::find(name, path)),
            _ => Err(Error::invalid("--log-group needs a file as the log")),
        }
    }

    fn open_log(&self, has_group: bool) -> Result<Option<TracerLog>, Error> {
        let mut log = if self.json {
            Some(TracerLog::on_stdout())
        } else {
            self.open_named_log()?
        };
        if let Some(log) = log.as_mut().filter(|_| self.log_commands || has_group) {
            log.show_commands_to_all();
        }
        Ok(log)
    }

    fn open_named_log(&self) -> Result<Option<TracerLog>, Error> {
        let format = match self
            .log_format
            .clone()
            .or_else(|| inherited(SettingName::LogFormat))
        {
            None => None,
            Some(name) if name.eq_ignore_ascii_case("json") => Some(Format::Json),
            Some(name) if name.eq_ignore_ascii_case("text") => Some(Format::Text),
            Some(_) => return Err(Error::invalid("the log's format is json or text")),
        };
        let place = self.place_of_log();
        let Some(destination) = Destination::parse(place.as_bytes()) else {
            return Ok(None);
        };
        if let Destination::File(path) = destination {
            overwrite_guard::check(path, Kind::AuditLog, &[])?;
        }
        TracerLog::open(destination, format).map(Some)
    }
}

pub fn watch(options: &Options) -> Outcome {
    let stop = adjtimex_cli_support::signals::catch_endings()?;
    let filter = Filter {
        only_steps: options.steps,
        ignored: options.ignore.clone(),
        folds: options.is_for_a_person(),
        is_on_a_terminal: options.is_on_a_terminal(),
        warns_of_steps: journal::is_stderr(),
    };
    let group = options.log_group()?;
    let mut session = Session::start(filter, || options.open_log(group.is_some()))?;
    group.iter().for_each(LogGroup::share_all);
    say(format_args!("watching {}; Ctrl-C ends it", session.scope()));
    tell_systemd_that_we_are_ready();

    let end = options.duration.and_then(|it| {
        Instant::now().checked_add(Duration::from_secs_f64(it.as_secs_f64().min(1e12)))
    });
    let left = || end.map(|end| end.saturating_duration_since(Instant::now()));
    while left() != Some(Duration::ZERO) {
        let recheck = session.is_waiting().then_some(Duration::from_millis(100));
        let wait = left()
            .into_iter()
            .chain(recheck)
            .fold(session.time_to_next_note(), Duration::min);
        let timeout = (wait + Duration::from_millis(1))
            .try_into()
            .unwrap_or(PollTimeout::MAX);
        let mut waits =
            [stop.as_fd(), session.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        let _ = poll(&mut waits, timeout);
        if waits[0].any() == Some(true) {
            break;
        }
        let is_drained = session.take_a_batch()?;
        session.note_what_is_due()?;
        group.iter().for_each(LogGroup::share_current);
        if is_drained {
            // Waking for each call would cost its caller more than the probes do.
            std::thread::sleep(Duration::from_millis(5));
        }
    }
    Ok(session.finish()?)
}

/// Time daemons start only after this, so that the trace sees their first step.
fn tell_systemd_that_we_are_ready() {
    let Some(name) = std::env::var_os("NOTIFY_SOCKET") else {
        return;
    };
    let address = match name.as_bytes().strip_prefix(b"@") {
        Some(abstract_name) => SocketAddr::from_abstract_name(abstract_name),
        None => SocketAddr::from_pathname(&name),
    };
    let sent =
        address.and_then(|address| UnixDatagram::unbound()?.send_to_addr(b"READY=1", &address));
    if let Err(cause) = sent {
        say(format_args!(
            "warning: cannot tell systemd that the trace has started: {cause}"
        ));
    }
}
