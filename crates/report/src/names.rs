//! What the text and the verdict call a writer, a clock and a conflict.

use crate::conflicts::{Conflict, Kind};
use crate::writers::{Writer, WriterId};
use adjtimex::escaped;

pub fn whereabouts(identity: &WriterId) -> String {
    let host = &identity.place.host;
    let dry_run = if identity.dry_run { " (dry run)" } else { "" };
    format!(
        "{}{}{}{dry_run}",
        escaped(&identity.place.clock),
        if host.is_empty() { "" } else { " of " },
        escaped(host)
    )
}

/// Its name, where it comes from and who was logged in. A monitoring system gets this, so it has no
/// command line.
pub fn by_whom(process: &Writer) -> String {
    let login = process.login_uid.map(|uid| format!(", login uid {uid},"));
    named(process) + &login.unwrap_or_default()
}

pub fn conflict_in_short(conflict: &Conflict<'_>) -> String {
    let names = Vec::from_iter(
        conflict
            .processes
            .iter()
            .take(2)
            .map(|it| it.identity.name()),
    )
    .join(" and ");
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
