//! Paths as bytes: the standard library's `Path` for Rust callers, and a stand-in for the C libraries.

pub(crate) use either::*;

#[cfg(not(c_library))]
mod either {
    use std::os::unix::ffi::OsStrExt;
    pub(crate) use std::path::Path;

    pub(crate) fn from_bytes(bytes: &[u8]) -> &Path {
        Path::new(std::ffi::OsStr::from_bytes(bytes))
    }

    pub(crate) fn as_bytes(path: &Path) -> &[u8] {
        path.as_os_str().as_bytes()
    }
}

#[cfg(c_library)]
mod either {
    pub(crate) type Path = [u8];

    pub(crate) fn from_bytes(bytes: &[u8]) -> &Path {
        bytes
    }

    pub(crate) fn as_bytes(path: &Path) -> &[u8] {
        path
    }
}
