//! Standard output, standard error, and how a failure ends the program.

use anstyle::{AnsiColor, Style};
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::ExitCode;

pub const BOLD: Style = Style::new().bold();
pub const GOOD: Style = AnsiColor::Green.on_default().bold();
pub const DOUBTFUL: Style = AnsiColor::Yellow.on_default().bold();
pub const BAD: Style = AnsiColor::Red.on_default().bold();

pub type Outcome<T = ()> = Result<T, Failure>;

pub enum Failure {
    Usage(clap::Error),
    Library(adjtimex::Error),
    Output(io::Error),
    /// All is said; only the exit status is left.
    Exit(u8),
}

impl From<clap::Error> for Failure {
    fn from(error: clap::Error) -> Self {
        Self::Usage(error)
    }
}

impl From<adjtimex::Error> for Failure {
    fn from(error: adjtimex::Error) -> Self {
        Self::Library(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Output(error)
    }
}

impl Failure {
    pub fn report(self, failed: u8) -> ExitCode {
        match self {
            Self::Usage(error) => match error.print() {
                _ if error.use_stderr() => {}
                Ok(()) => return ExitCode::SUCCESS,
                Err(cause) => return Self::Output(cause).report(failed),
            },
            Self::Library(error) => say(error),
            Self::Output(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                return ExitCode::SUCCESS;
            }
            Self::Output(error) => say(format_args!("cannot write the output: {error}")),
            Self::Exit(status) => return status.into(),
        }
        failed.into()
    }
}

/// Colour is dropped on the way unless it goes to a terminal and NO_COLOR is unset.
pub fn print(text: impl Display) -> io::Result<()> {
    let mut out = anstream::stdout().lock();
    out.write_all(text.to_string().as_bytes())?;
    out.flush()
}

pub fn line(text: impl Display) -> io::Result<()> {
    print(format_args!("{text}\n"))
}

/// A path, fit to print.
pub fn shown(path: &Path) -> impl Display {
    adjtimex::escaped(path.as_os_str().as_bytes())
}

/// A remark or an error. Standard output keeps the form that scripts know, so all else goes here.
pub fn say(text: impl Display) {
    let _ = io::stderr().write_all(format!("adjtimex: {text}\n").as_bytes());
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// A line on standard error that each new text replaces. Only a terminal gets it.
pub struct ProgressLine {
    is_shown: bool,
}

impl Default for ProgressLine {
    fn default() -> Self {
        let can_erase = std::env::var_os("TERM").is_some_and(|name| name != "dumb");
        Self {
            is_shown: can_erase && io::stderr().is_terminal(),
        }
    }
}

impl ProgressLine {
    pub fn show(&self, text: impl Display) {
        const ERASE_LINE: &str = "\r\x1b[K";
        if self.is_shown {
            let _ = io::stderr().write_all(format!("{ERASE_LINE}{text}").as_bytes());
        }
    }

    pub fn clear(&self) {
        self.show("");
    }
}
