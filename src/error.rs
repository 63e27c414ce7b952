use crate::text::escaped;
use crate::timex::Errno;
use std::{fmt, io, os::unix::ffi::OsStrExt, path::Path};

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
    pub(crate) fn on_file(verb: &str, path: &Path, cause: impl Into<io::Error>) -> Self {
        Self::of_io(format_args!("cannot {verb} {}", shown(path)), cause)
    }

    pub(crate) fn of_io(context: impl fmt::Display, cause: impl Into<io::Error>) -> Self {
        let cause = cause.into();
        let words = cause.to_string();
        let words = words.split(" (os error").next().unwrap_or_default();
        Self::new(cause.raw_os_error().map_or(Errno::EIO, Errno), format_args!("{context}: {words}"))
    }

    /// The error number that the C API gives for it.
    pub fn errno(&self) -> i32 {
        self.errno.0
    }
}

pub(crate) fn shown(path: &Path) -> impl fmt::Display {
    escaped(path.as_os_str().as_bytes())
}

impl From<Errno> for io::Error {
    fn from(errno: Errno) -> Self {
        Self::from_raw_os_error(errno.0)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
