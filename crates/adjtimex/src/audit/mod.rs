//! The audit log: the record, its two formats, and where it goes. Nothing here allocates or waits.

pub(crate) mod fields;
pub(crate) mod json;
mod origin;
mod readable;
mod sink;
pub(crate) mod stderr;

pub(crate) use sink::Destination;

use crate::clock::ClockName;
use crate::sys::{Callback, Swap};
use crate::text::Text;
use crate::timex::{ClockState, Errno, Findings, Severity, State, changes::Moment};
use core::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use fields::Asked;
use origin::{Author, Origin};
use sink::Sink;

/// No longer than PIPE_BUF, so that one write is one piece in a pipe too.
pub(crate) type Line = Text<4096>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Json,
    Text,
}

/// One call, as the log tells it.
pub(crate) struct Record<'a> {
    pub(crate) moment: Moment,
    pub(crate) call: &'static str,
    pub(crate) clock: ClockName,
    /// `None` where the arguments never became a request.
    pub(crate) asked: Option<Asked<'a>>,
    pub(crate) before: Option<&'a State>,
    pub(crate) after: Option<&'a State>,
    pub(crate) result: Result<ClockState, Errno>,
    pub(crate) findings: &'a Findings,
    pub(crate) dry_run: bool,
    pub(crate) refused: bool,
}

/// What differs between two renderings of one record.
#[derive(Clone, Copy)]
struct Layout {
    /// Records that did not reach this reader since the last one that did.
    lost: u64,
    /// Messages are left out where the record would otherwise not fit.
    messages: bool,
    /// What stands between the parts of a readable record.
    joint: &'static str,
}

static SINK: Swap<Option<Sink>> = Swap::new();
static LOST: AtomicU64 = AtomicU64::new(0);
/// Whether the last write stopped in the middle of a line.
static TORN: AtomicBool = AtomicBool::new(false);

/// Sends records to `destination` from now on. One that cannot be opened yet is taken only if `insist`.
#[cold]
pub(crate) fn direct_to(destination: Option<Destination<'_>>, insist: bool) -> Result<(), Errno> {
    Origin::capture();
    let sink = destination.map(Sink::new).transpose()?;
    let opened = sink.as_ref().map_or(Ok(()), Sink::open);
    if (opened.is_ok() || insist) && !SINK.try_set(sink) {
        return Err(Errno::EAGAIN);
    }
    opened
}

/// Learns what records say about the process, while it may still ask.
pub(crate) fn prepare() {
    Origin::capture();
}

impl Record<'_> {
    fn is_write(&self) -> bool {
        self.asked.as_ref().is_some_and(|asked| asked.action.is_write())
    }

    /// Gives the record to the log and to the callback, where there is one.
    pub(crate) fn emit(&self, format: Option<Format>, callback: Option<Callback>) {
        let Some(author) = Author::of_next_record() else { return };
        if let Some(Some(sink)) = SINK.get().as_deref() {
            self.write_to(sink, &author, format.unwrap_or(sink.default_format()));
        }
        if let Some(callback) = callback {
            self.pass_to(callback, &author, format.unwrap_or(Format::Json));
        }
    }

    #[inline(never)] // Each of the two has a page-sized line, and signal stacks are small.
    fn write_to(&self, sink: &Sink, author: &Author, format: Format) {
        let (lost, torn) = (LOST.swap(0, Relaxed), TORN.swap(false, Relaxed));
        let joint = if sink.is_syslog() { " | " } else { "\n    " };
        let mut written = 0;
        for messages in [true, false] {
            let mut line = Line::new();
            if torn {
                line.push("\n");
            }
            if sink.is_syslog() {
                line.push("<").number(self.priority()).push(">adjtimex[").number(author.pid).push("]: ");
            }
            self.render(&mut line, author, format, Layout { lost, messages, joint });
            if !line.push("\n").overflowed() {
                written = sink.write(line.as_ref()).unwrap_or(0);
                if written == line.as_ref().len() {
                    return;
                }
                break;
            }
        }
        LOST.fetch_add(lost + 1, Relaxed);
        TORN.fetch_or(torn || written > 0, Relaxed);
    }

    #[inline(never)]
    fn pass_to(&self, callback: Callback, author: &Author, format: Format) {
        for messages in [true, false] {
            let mut line = Line::new();
            self.render(&mut line, author, format, Layout { lost: 0, messages, joint: "\n    " });
            if !line.overflowed() {
                return callback.call(line.as_c_str());
            }
        }
    }

    fn render(&self, line: &mut Line, author: &Author, format: Format, layout: Layout) {
        match format {
            Format::Json => json::render(line, self, author, layout),
            Format::Text => readable::render(line, self, author, layout),
        }
    }

    fn priority(&self) -> i32 {
        libc::LOG_DAEMON
            | match self.findings.iter().map(|finding| finding.severity()).max() {
                Some(Severity::Error) => libc::LOG_ERR,
                Some(Severity::Warning) => libc::LOG_WARNING,
                _ => libc::LOG_INFO,
            }
    }
}
