//! Keeps an output from landing on an input, or on a file of another kind.

use crate::console::{say, shown};
use adjtimex::Error;
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::{fs::File, path::Path};

#[derive(Clone, Copy)]
pub enum Kind {
    Plot,
    AuditLog,
    LogState,
    Summary,
}

impl Kind {
    fn name(self) -> &'static str {
        match self {
            Self::Plot => "an SVG picture",
            Self::AuditLog => "an audit log",
            Self::LogState => "the state of a clock log",
            Self::Summary => "the summary of a simulation",
        }
    }

    /// What to say of a name that was most likely meant otherwise.
    fn doubt_about(self, path: &Path) -> Option<&'static str> {
        let is_other_picture = |end: &str| {
            ["png", "jpg", "jpeg", "pdf", "gif"]
                .iter()
                .any(|it| end.eq_ignore_ascii_case(it))
        };
        match (self, path.to_str()?) {
            (Self::Plot, name) if is_other_picture(name.rsplit_once('.')?.1) => {
                Some("gets an SVG picture, whatever its name")
            }
            (Self::AuditLog, "-" | "stdout") => Some(
                "is taken for the name of a file. For the terminal write `--log stderr`; `trace --json` prints to standard output",
            ),
            (Self::AuditLog, "journal" | "journald") => {
                Some("is taken for the name of a file. For the journal write `--log syslog`")
            }
            _ => None,
        }
    }

    fn recognizes(self, start: &str) -> bool {
        match self {
            Self::Plot => start.starts_with('<') && start.contains("<svg"),
            Self::AuditLog => {
                let is_text_record =
                    |line: &str| line.contains("Z ") && line.contains("] ") && line.contains("):");
                start.contains("{\"v\":") || start.lines().any(is_text_record)
            }
            Self::Summary => start.starts_with('{') && start.contains("\"simulated_ns\""),
            Self::LogState => start.starts_with("{\"entry\":"),
        }
    }
}

/// A device, a pipe, and a file that is missing or empty may take any kind.
pub fn check(path: &Path, kind: Kind, inputs: &[&Path]) -> Result<(), Error> {
    if let Some(doubt) = kind.doubt_about(path) {
        say(format_args!("note: \"{}\" {doubt}", shown(path)));
    }
    let refused = |why: &str| {
        Err(Error::invalid(format_args!(
            "not writing to {}: it is {why}",
            shown(path)
        )))
    };
    let Some(file) = path.metadata().ok().filter(|it| it.is_file()) else {
        return Ok(());
    };
    let is_same = |input: &&Path| {
        input
            .metadata()
            .is_ok_and(|it| (it.dev(), it.ino()) == (file.dev(), file.ino()))
    };
    if inputs.iter().any(is_same) {
        return refused("also an input");
    }
    let mut start = Vec::new();
    // A log that may only be written to cannot be judged.
    let _ = File::open(path).and_then(|file| file.take(1 << 16).read_to_end(&mut start));
    let start = String::from_utf8_lossy(&start);
    // Zeros are what `copytruncate` or a crash leaves.
    let start =
        start.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{feff}' || c == '\0');
    if start.is_empty() || kind.recognizes(start) {
        return Ok(());
    }
    refused(&format!(
        "not {}. Name another file, or remove this one",
        kind.name()
    ))
}
