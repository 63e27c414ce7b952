//! The log of this process's own calls.

use super::author::{Author, learn_origin};
use super::lines::with_line;
use super::log::{Format, SinkLog};
use super::record::{Layout, Record};
use super::sink::{Destination, NotOpened, Sink};
use crate::event::Event;
use crate::sync::Swap;
use crate::sys::Callback;
use crate::timex::Errno;

static LOG: Swap<Option<SinkLog>> = Swap::new();

/// Sends records to `destination` from now on. One that cannot be opened yet is taken only if
/// `insist`.
#[cold]
pub(crate) fn direct_to(
    destination: Option<Destination<'_>>,
    insist: bool,
) -> Result<(), NotOpened> {
    learn_origin();
    let sink = destination.map(Sink::new).transpose().map_err(NotOpened)?;
    let opened = sink.as_ref().map_or(Ok(()), Sink::open);
    if opened.is_ok() || insist {
        LOG.try_set(sink.map(SinkLog::new))
            .map_err(|_| NotOpened(Errno::EAGAIN))?;
    }
    opened.map_err(NotOpened)
}

/// Gives the record of `event` to the log and to the callback, where there is one.
pub(crate) fn record(event: &Event, pid: u32, format: Option<Format>, callback: Option<Callback>) {
    let Some(author) = Author::of_next_own_record(pid) else {
        return;
    };
    let record = Record {
        event,
        author: &author,
    };
    if let Some(Some(log)) = LOG.get().as_deref() {
        // The log counts what it loses.
        let _ = log.write(&record, format);
    }
    if let Some(callback) = callback {
        pass_to(callback, &record, format.unwrap_or(Format::Json));
    }
}

fn pass_to(callback: Callback, record: &Record<'_>, format: Format) {
    with_line(|line| {
        format.render(
            line,
            record,
            Layout {
                lost: 0,
                messages: true,
                repeated: 0,
                joint: "\n    ",
            },
        );
        if !line.overflowed() {
            callback.call(line.as_c_str());
        }
    });
}
