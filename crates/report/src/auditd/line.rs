//! One line of Linux's audit log: as auditd writes it, raw or enriched, or as the kernel prints it.

use adjtimex::Nanos;

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    SystemCall,
    CommandLine,
    Step,
    Value,
    Other,
}

/// What the lines of one event have in common.
#[derive(Clone, Copy, PartialEq)]
pub struct EventId {
    /// When the system call began, so that a step shows only in the next event.
    pub time: Nanos,
    pub serial: u64,
}

pub struct Line<'a> {
    /// What a logging system has put in front.
    pub prefix: &'a str,
    pub node: Option<&'a str>,
    pub kind: Kind,
    pub id: EventId,
    fields: &'a str,
}

const KINDS: [(Kind, &str, &str); 4] = [
    (Kind::SystemCall, "SYSCALL", "1300"),
    (Kind::CommandLine, "PROCTITLE", "1327"),
    (Kind::Step, "TIME_INJOFFSET", "1332"),
    (Kind::Value, "TIME_ADJNTPVAL", "1333"),
];

/// Whether `text` looks like a record about the clock, even a torn one or one that `ausearch -i` or
/// the journal has rewritten.
pub fn is_about_the_clock(text: &str) -> bool {
    let marks = [
        "type=TIME_",
        "type=1332",
        "type=1333",
        "TIME_INJOFFSET sec=",
        "TIME_ADJNTPVAL op=",
    ];
    marks.iter().any(|mark| text.contains(mark))
}

impl<'a> Line<'a> {
    pub fn parse(text: &'a str) -> Option<Self> {
        // The usual line is a record of ours, which must not pay for the searches below.
        if text.starts_with('{') {
            return None;
        }
        // What follows a brace may be a record of ours, whose command line can hold anything.
        let before_a_brace = text.split('{').next()?;
        let (head, rest) = text.split_at(before_a_brace.find("audit(")?);
        let rest = rest.strip_prefix("audit(")?;
        let (prefix, name) = head.rsplit_once("type=")?;
        let name = name.split_ascii_whitespace().next()?;
        // An auditd that is older than its kernel has no name for the type.
        let name = name.trim_start_matches("UNKNOWN[").trim_end_matches(']');
        let kind = KINDS
            .iter()
            .find(|(_, word, number)| name.eq_ignore_ascii_case(word) || name == *number)
            .map_or(Kind::Other, |(kind, ..)| *kind);
        let (id, fields) = rest.split_once(')')?;
        let (time, serial) = id.split_once(':')?;
        let (seconds, milliseconds) = time.split_once('.')?;
        let time = Nanos::from_secs(seconds.parse().ok()?)
            + Nanos::from_millis(milliseconds.parse::<u16>().ok()?.into());
        let node = prefix.split_once("node=");
        Some(Self {
            prefix: prefix.trim_end().trim_end_matches("audit:"),
            node: node.and_then(|(_, rest)| rest.split_ascii_whitespace().next()),
            kind,
            id: EventId {
                time,
                serial: serial.parse().ok()?,
            },
            // The enriched format repeats some fields in words, after a group separator.
            fields: fields.split('\x1d').next()?,
        })
    }

    pub fn field(&self, name: &str) -> Option<&'a str> {
        self.fields
            .split_ascii_whitespace()
            .find_map(|word| word.strip_prefix(name)?.strip_prefix('='))
    }

    pub fn number<T: std::str::FromStr>(&self, name: &str) -> Option<T> {
        self.field(name)?.parse().ok()
    }

    /// The kernel quotes plain text, and gives any other in hexadecimal.
    pub fn text(&self, name: &str) -> Option<String> {
        let value = self.field(name)?;
        if let Some(quoted) = value.strip_prefix('"') {
            return quoted.strip_suffix('"').map(str::to_owned);
        }
        let byte = |pair: &[u8]| u8::from_str_radix(std::str::from_utf8(pair).ok()?, 16).ok();
        let bytes: Option<Vec<u8>> = value.as_bytes().chunks_exact(2).map(byte).collect();
        Some(String::from_utf8_lossy(&bytes?).replace('\0', " "))
    }
}
