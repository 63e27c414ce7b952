//! Where records go. The host may close our descriptor and reuse its number, so each write checks it first.

use super::{Format, stderr};
use crate::sys::file::{self, Identity, Info};
use crate::sys::{Swap, process};
use crate::text::Text;
use crate::timex::Errno;
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

type Path = Text<{ libc::PATH_MAX as usize }>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Destination<'a> {
    Stderr,
    Syslog,
    File(&'a [u8]),
}

#[allow(clippy::large_enum_variant)] // A box would be freed inside an interposed call.
enum Route {
    Stderr(Identity),
    Syslog,
    /// `folder` is what the path's folder was at first; inside a chroot the same path means another.
    File {
        path: Path,
        folder_path: Path,
        folder: Option<Identity>,
    },
}

pub(super) struct Sink {
    route: Route,
    descriptor: Swap<Descriptor>,
}

struct Descriptor {
    fd: i32,
    identity: Identity,
    /// Once the number was seen to be someone else's, it is never written to or closed again.
    disowned: AtomicBool,
}

impl Descriptor {
    /// Never takes 0, 1 or 2, where a host that closed them would later print into the log.
    fn new(open: &dyn Fn() -> Result<i32, Errno>) -> Result<Self, Errno> {
        let fd = open()?;
        if fd <= libc::STDERR_FILENO {
            // Holding the low number makes the next one higher; seccomp filters forbid `dup`.
            let higher = Self::new(open);
            file::close(fd);
            return higher;
        }
        let info = file::info(fd).inspect_err(|_| file::close(fd))?;
        Ok(Self { fd, identity: info.identity, disowned: AtomicBool::new(false) })
    }

    fn if_ours(&self) -> Option<Info> {
        let info = file::info(self.fd).ok().filter(|info| info.identity == self.identity);
        let disowned = self.disowned.fetch_or(info.is_none(), Relaxed);
        info.filter(|_| !disowned)
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        if self.if_ours().is_some() {
            file::close(self.fd);
        }
    }
}

impl Sink {
    pub(super) fn new(destination: Destination<'_>) -> Result<Self, Errno> {
        let route = match destination {
            Destination::Stderr => Route::Stderr(file::info(libc::STDERR_FILENO)?.identity),
            Destination::Syslog => Route::Syslog,
            Destination::File(given) => {
                let (mut path, mut folder_path) = (Path::new(), Path::new());
                if !given.starts_with(b"/") {
                    path.push(process::current_dir(&mut [0; libc::PATH_MAX as usize])?).push("/");
                }
                if path.push(given).overflowed() {
                    return Err(Errno::ENAMETOOLONG);
                }
                folder_path
                    .push(path.as_ref().rsplitn(2, |byte| *byte == b'/').last().unwrap_or_default())
                    .push("/");
                let folder = identity_at(&folder_path);
                Route::File { path, folder_path, folder }
            }
        };
        Ok(Self { route, descriptor: Swap::new() })
    }

    pub(super) fn is_syslog(&self) -> bool {
        matches!(self.route, Route::Syslog)
    }

    pub(super) fn default_format(&self) -> Format {
        if matches!(self.route, Route::Stderr(_)) { Format::Text } else { Format::Json }
    }

    #[cold]
    pub(super) fn open(&self) -> Result<(), Errno> {
        // First, since the new descriptor may get the very number that the old one lost.
        if let Some(old) = self.descriptor.get() {
            old.if_ours();
        }
        let descriptor = match &self.route {
            Route::Stderr(_) => return Ok(()),
            Route::Syslog => Descriptor::new(&|| match file::connect(c"/dev/log", libc::SOCK_DGRAM) {
                Err(Errno::EPROTOTYPE) => file::connect(c"/dev/log", libc::SOCK_STREAM),
                connected => connected,
            }),
            Route::File { path, .. } => Descriptor::new(&|| {
                file::open(
                    path.as_c_str(),
                    libc::O_WRONLY | libc::O_APPEND | libc::O_CREAT | libc::O_NOFOLLOW,
                )
            }),
        };
        // If this fails, another thread has just stored one as good.
        self.descriptor.try_set(descriptor?);
        Ok(())
    }

    pub(super) fn write(&self, bytes: &[u8]) -> Result<usize, Errno> {
        if let Route::Stderr(identity) = self.route {
            return stderr::write(identity, bytes);
        }
        if self.was_rotated() {
            // Without the right to make the new file, the old one is better than none.
            let _ = self.open();
        }
        match self.write_if_ours(bytes) {
            Err(errno) if errno == Errno::EBADF || self.is_syslog() && errno != Errno::EAGAIN => {
                self.open().and_then(|()| self.write_if_ours(bytes))
            }
            written => written,
        }
    }

    fn was_rotated(&self) -> bool {
        let (Route::File { path, folder_path, folder }, Some(descriptor)) =
            (&self.route, self.descriptor.get())
        else {
            return false;
        };
        identity_at(path) != Some(descriptor.identity) && identity_at(folder_path) == *folder
    }

    fn write_if_ours(&self, bytes: &[u8]) -> Result<usize, Errno> {
        let descriptor = self.descriptor.get().ok_or(Errno::EBADF)?;
        let info = descriptor.if_ours().filter(|info| !info.is_deleted).ok_or(Errno::EBADF)?;
        // The host may have opened the log itself, to read, and got our old number.
        file::write(descriptor.fd, info.kind, bytes).inspect_err(|errno| {
            descriptor.disowned.fetch_or(*errno == Errno::EBADF, Relaxed);
        })
    }
}

fn identity_at(path: &Path) -> Option<Identity> {
    file::info_at(path.as_c_str()).ok().map(|info| info.identity)
}
