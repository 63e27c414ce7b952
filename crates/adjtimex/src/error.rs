use crate::prelude::*;
use crate::sys::{self, path, path::Path};
use crate::text::escaped;
use crate::timex::Errno;
use core::fmt;

/// A failure, with a message that names its cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    errno: Errno,
    message: String,
}

impl Error {
    pub(crate) fn new(errno: Errno, message: impl fmt::Display) -> Self {
        Self { errno, message: message.to_string() }
    }

    pub(crate) fn invalid(message: impl fmt::Display) -> Self {
        Self::new(Errno::EINVAL, message)
    }

    /// "cannot `verb` `path`: the system's words".
    pub(crate) fn on_file(verb: &str, path: &Path, cause: impl Into<Errno>) -> Self {
        Self::of_io(format_args!("cannot {verb} {}", shown(path)), cause)
    }

    pub(crate) fn of_io(context: impl fmt::Display, cause: impl Into<Errno>) -> Self {
        let errno = cause.into();
        Self::new(errno, format_args!("{context}: {}", escaped(sys::describe(errno, &mut [0; _]))))
    }

    /// The error number that the C API gives for it.
    pub fn errno(&self) -> i32 {
        self.errno.0
    }
}

pub(crate) fn shown(path: &Path) -> impl fmt::Display {
    escaped(path::as_bytes(path))
}

#[cfg(feature = "cli")]
impl From<std::io::Error> for Errno {
    fn from(error: std::io::Error) -> Self {
        error.raw_os_error().map_or(Self::EIO, Self)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl core::error::Error for Error {}
