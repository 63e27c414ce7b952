//! A sink, and the count of what has not reached it.

use super::lines::{Line, with_line};
use super::record::{Layout, Record};
use super::sink::Sink;
use super::{json, text};
use crate::stack_string::StackString;
use crate::sync::encode::encode_enum;
use crate::timex::{Errno, Severity};
use std::hash::{DefaultHasher, Hasher};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// How a record is written.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// One line of JSON.
    #[default]
    Json,
    /// A few lines for people.
    Text,
}

encode_enum!(Format: Json, Text);

impl Format {
    /// Adds `record` to `line`, with its messages if they fit.
    pub(super) fn render(self, line: &mut Line, record: &Record<'_>, layout: Layout) {
        let start = line.len();
        for messages in [true, false] {
            line.cut_to(start);
            match self {
                Self::Json => json::render(line, record, Layout { messages, ..layout }),
                Self::Text => text::render(line, record, Layout { messages, ..layout }),
            }
            if line.has_room_for(1) {
                return;
            }
        }
    }
}

pub(super) struct SinkLog {
    pub(super) sink: Sink,
    lost: AtomicU64,
    /// Whether the last write stopped in the middle of a line.
    is_torn: AtomicBool,
    /// Hashes of the notes that it has had in full, each in the place that its hash picks.
    notes: [AtomicU64; 32],
}

impl SinkLog {
    pub(super) fn new(sink: Sink) -> Self {
        Self {
            sink,
            lost: AtomicU64::new(0),
            is_torn: AtomicBool::new(false),
            notes: Default::default(),
        }
    }

    pub(super) fn count_lost(&self, records: u64) {
        self.lost.fetch_add(records, Relaxed);
    }

    pub(super) fn write(&self, record: &Record<'_>, format: Option<Format>) -> Result<(), Errno> {
        with_line(|line| self.write_by(line, record, format)).unwrap_or_else(|| {
            self.count_lost(1);
            Err(Errno::ENOMEM)
        })
    }

    fn write_by(
        &self,
        line: &mut Line,
        record: &Record<'_>,
        format: Option<Format>,
    ) -> Result<(), Errno> {
        let lost = self.lost.swap(0, Relaxed);
        let is_torn = self.is_torn.swap(false, Relaxed);
        if is_torn {
            line.push("\n");
        }
        let mut layout = Layout {
            lost,
            messages: true,
            repeated: 0,
            joint: "\n    ",
        };
        if self.sink.is_syslog() {
            line.push("<")
                .number(priority(record))
                .push(">adjtimex[")
                .number(record.author.pid)
                .push("]: ");
            layout.joint = " | ";
        }
        let usual = if self.sink.is_stderr() {
            Format::Text
        } else {
            Format::Json
        };
        let format = format.unwrap_or(usual);
        if format == Format::Text {
            layout.repeated = self.repeated_notes(record);
        }
        format.render(line, record, layout);
        let written = if line.push("\n").overflowed() {
            Err(Errno::EOVERFLOW)
        } else {
            self.sink.write(line.as_ref(), record.event.moment.boottime)
        };
        if written == Ok(line.len()) {
            return Ok(());
        }
        self.count_lost(lost + 1);
        self.is_torn
            .fetch_or(is_torn || written.is_ok_and(|count| count > 0), Relaxed);
        self.notes.iter().for_each(|note| note.store(0, Relaxed));
        written.and(Err(Errno::EAGAIN))
    }

    /// A daemon earns the same notes with every write, and they would bury the rest.
    ///
    /// It has a frame of its own, which is off the stack while the record is rendered.
    #[inline(never)]
    fn repeated_notes(&self, record: &Record<'_>) -> u32 {
        let mut repeated = 0;
        for (index, finding) in record.event.findings.iter().enumerate() {
            let mut hasher = DefaultHasher::new();
            hasher.write(StackString::<400>::of(finding).as_ref());
            let hash = hasher.finish();
            let is_known = |place: &AtomicU64| place.swap(hash, Relaxed) == hash;
            if finding.severity() == Severity::Note
                && self.notes.get(hash as usize % 32).is_some_and(is_known)
            {
                repeated |= 1 << index;
            }
        }
        repeated
    }
}

fn priority(record: &Record<'_>) -> i32 {
    let level = match record
        .event
        .findings
        .iter()
        .map(|finding| finding.severity())
        .max()
    {
        Some(Severity::Error) => libc::LOG_ERR,
        Some(Severity::Warning) => libc::LOG_WARNING,
        _ => libc::LOG_INFO,
    };
    libc::LOG_DAEMON | level
}
