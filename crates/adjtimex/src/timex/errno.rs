//! Error numbers, and their names.

use std::fmt;

/// An error number. Open, because a kernel or a sandbox may answer with any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Errno(pub(crate) i32);

macro_rules! named {
    ($($name:ident)*) => {
        impl Errno {
            $(pub(crate) const $name: Self = Self(libc::$name);)*
        }

        impl fmt::Display for Errno {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$name => f.write_str(stringify!($name)),)*
                    Self(number) => match nix::errno::Errno::from_raw(number) {
                        nix::errno::Errno::UnknownErrno => write!(f, "E{number}"),
                        known => write!(f, "{known:?}"),
                    },
                }
            }
        }
    };
}

impl From<Errno> for i32 {
    fn from(errno: Errno) -> Self {
        errno.0
    }
}

impl From<Errno> for std::io::Error {
    fn from(errno: Errno) -> Self {
        Self::from_raw_os_error(errno.0)
    }
}

impl From<std::io::Error> for Errno {
    fn from(error: std::io::Error) -> Self {
        error.raw_os_error().map_or(Self::EIO, Self)
    }
}

impl From<nix::errno::Errno> for Errno {
    fn from(errno: nix::errno::Errno) -> Self {
        Self(errno as i32)
    }
}

named!(EPERM ENOENT EINTR EIO ENXIO EBADF EAGAIN ENOMEM EACCES EFAULT EBUSY ENOSPC ENODEV EINVAL ENOTTY EFBIG EPIPE
    ERANGE ENOSYS ELOOP ENODATA EOVERFLOW EPROTO ENOBUFS ENAMETOOLONG EPROTOTYPE EOPNOTSUPP ETIMEDOUT);
