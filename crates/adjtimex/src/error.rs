//! The one error type: an errno, and a reason for people.

use crate::escape::escaped;
use crate::timex::Errno;
use std::os::unix::ffi::OsStrExt;
use std::{fmt, io, path::Path};

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    errno: i32,
    message: String,
}

impl Error {
    /// An error with a number such as `libc::ERANGE`.
    pub fn new(errno: impl Into<i32>, message: impl fmt::Display) -> Self {
        Self {
            errno: errno.into(),
            message: message.to_string(),
        }
    }

    /// An error whose number is EINVAL.
    pub fn invalid(message: impl fmt::Display) -> Self {
        Self::new(Errno::EINVAL, message)
    }

    /// "`context`: the system's message for `cause`".
    pub fn of_io(context: impl fmt::Display, cause: impl Into<io::Error>) -> Self {
        let cause = cause.into();
        let words = cause.to_string();
        let words = words.split(" (os error ").next().unwrap_or_default();
        Self::new(
            cause.raw_os_error().unwrap_or(libc::EIO),
            format_args!("{context}: {}", escaped(words)),
        )
    }

    /// "cannot `verb` `path`: the system's message for `cause`".
    pub fn on_file(verb: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        Self::of_io(format_args!("cannot {verb} {}", shown(path)), cause)
    }

    /// The error number that the C API gives for it.
    pub fn errno(&self) -> i32 {
        self.errno
    }
}

pub(crate) fn shown(path: &Path) -> impl fmt::Display {
    escaped(path.as_os_str().as_bytes())
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
