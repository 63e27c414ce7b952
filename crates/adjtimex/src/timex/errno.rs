use core::fmt;

/// An error number. Open, because a kernel or a sandbox may answer with any.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Errno(pub(crate) i32);

macro_rules! named {
    ($($name:ident)*) => {
        #[allow(dead_code)] // Some are only ever printed.
        impl Errno {
            $(pub(crate) const $name: Self = Self(libc::$name);)*
        }

        impl fmt::Display for Errno {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match *self {
                    $(Self::$name => f.write_str(stringify!($name)),)*
                    Self(number) => write!(f, "E{number}"),
                }
            }
        }
    };
}

named!(EPERM ENOENT EINTR EIO ENXIO EBADF EAGAIN ENOMEM EACCES EFAULT EBUSY ENODEV EINVAL ENOTTY EFBIG EPIPE
    ERANGE ENOSYS ELOOP ENODATA EOVERFLOW EPROTO ENOBUFS ENAMETOOLONG EPROTOTYPE EOPNOTSUPP ETIMEDOUT);
