//! What the text and the verdict call a writer, a clock, a conflict and a silence.

use crate::conflicts::{Conflict, Kind};
use crate::summary::Summary;
use crate::watched::{Silence, SilenceKind};
use crate::writers::{Writer, WriterId};
use adjtimex::escaped;
use adjtimex_cli_support::time::utc;

/// Names a host only where the logs have several, and a clock only if it is not the system's.
#[derive(Clone, Copy)]
pub struct Places {
    has_several_hosts: bool,
}

impl Places {
    pub fn of(summary: &Summary) -> Self {
        let mut hosts = summary
            .writers()
            .map(|writer| &writer.identity.place.host)
            .chain(summary.watches.inside().map(|watch| &watch.host))
            .chain(summary.watches.silences.iter().map(|silence| &silence.host))
            .chain(summary.jumps.iter().map(|jump| &jump.host))
            .filter(|host| !host.is_empty());
        let first = hosts.next();
        Self {
            has_several_hosts: hosts.any(|host| Some(host) != first),
        }
    }

    /// ` on web1`, or nothing.
    pub fn on_host(self, host: &str) -> String {
        if self.has_several_hosts && !host.is_empty() {
            format!(" on {}", escaped(host))
        } else {
            String::new()
        }
    }

    /// ` on /dev/rtc0 of web1 (dry run)`, or as much of that as says something.
    pub fn on_clock(self, identity: &WriterId) -> String {
        let host = self.on_host(&identity.place.host);
        let dry_run = if identity.dry_run { " (dry run)" } else { "" };
        match identity.place.clock.as_str() {
            "CLOCK_REALTIME" => format!("{host}{dry_run}"),
            clock => {
                let host = host.replacen(" on ", " of ", 1);
                format!(" on {}{host}{dry_run}", escaped(clock))
            }
        }
    }

    /// Its name, where it comes from, its clock and who was logged in. A monitoring system gets this,
    /// so it has no command line.
    pub fn by_whom(self, process: &Writer) -> String {
        let login = process.login_uid.map(|uid| format!(", login uid {uid}"));
        named(process) + &self.on_clock(&process.identity) + &login.unwrap_or_default()
    }

    pub fn silence(self, silence: &Silence) -> String {
        let host = self.on_host(&silence.host);
        let from = utc(silence.from);
        match silence.kind {
            SilenceKind::Until(end) => {
                format!(
                    "no trace is known to have watched{host} from {from} to {}",
                    utc(end)
                )
            }
            SilenceKind::SinceItsEnd => {
                format!("the trace{host} ended at {from}, and nothing has watched since")
            }
            SilenceKind::SinceItsLastNote => format!(
                "the trace{host} has been silent since {from}: it was killed, hangs or cannot write, or its machine is down"
            ),
            SilenceKind::OfUnknownLength => format!(
                "the trace{host} was last heard at {from}, which is in the future, so one of the two clocks is wrong"
            ),
        }
    }
}

pub fn conflict_in_short(conflict: &Conflict<'_>) -> String {
    let names = conflict.processes.iter().take(2);
    let names = Vec::from_iter(names.map(|it| it.identity.name())).join(" and ");
    match conflict.kind {
        Kind::ConcurrentWriters => format!("{names} steered one clock together"),
        Kind::OutsideChanges { .. } => {
            format!("a writer outside the log changed the clock, as seen by {names}")
        }
    }
}

pub fn named(process: &Writer) -> String {
    process.identity.name() + &process.origin()
}
