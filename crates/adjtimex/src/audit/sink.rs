//! Where records go.

use super::descriptor::{Descriptor, LOG_FLAGS};
use super::stderr::{Stderr, warn_everywhere};
use crate::escape::escaped;
use crate::sync::Swap;
use crate::sync::encode::{join, split};
use crate::sys::file::{self, FileId};
use crate::sys::{nonblocking_write, process};
use crate::timex::{Errno, Nanos};
use std::ffi::{CStr, CString, OsStr};
use std::fmt;
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

/// The variable that names an open log, for a program that may have dropped root before it loads
/// the library.
///
/// It holds `FD,DEVICE,INODE:PATH`.
pub const INHERITED_LOG: &str = "ADJTIMEX_INHERITED_LOG";

/// A copy of `path` that lasts for good, since a log may be dropped inside an interposed call,
/// which must not free.
fn lasting(path: &std::path::Path) -> Result<&'static CStr, Errno> {
    static KEPT: Mutex<Vec<&'static CStr>> = Mutex::new(Vec::new());
    let path = CString::new(path.as_os_str().as_bytes()).map_err(|_| Errno::EINVAL)?;
    let leak = |path: CString| &*Box::leak(path.into_boxed_c_str());
    // After a fork the lock may be held for ever.
    let Ok(mut kept) = KEPT.try_lock() else {
        return Ok(leak(path));
    };
    if let Some(known) = kept.iter().find(|known| **known == path.as_c_str()) {
        return Ok(known);
    }
    let path = leak(path);
    kept.push(path);
    Ok(path)
}

/// What a value of `ADJTIMEX_LOG` names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Destination<'a> {
    /// Standard error.
    Stderr,
    /// The socket /dev/log.
    Syslog,
    /// A file, or a named pipe.
    File(&'a std::path::Path),
}

impl<'a> Destination<'a> {
    /// Returns `None` for an empty value, which means no log.
    pub fn parse(value: &'a [u8]) -> Option<Self> {
        let is = |word: &str| value.trim_ascii().eq_ignore_ascii_case(word.as_bytes());
        match value {
            _ if is("") => None,
            _ if is("stderr") || is("/dev/stderr") => Some(Self::Stderr),
            _ if is("syslog") => Some(Self::Syslog),
            path => Some(Self::File(OsStr::from_bytes(path).as_ref())),
        }
    }
}

/// A log that could not be opened. It prints as the reason why.
pub(crate) struct NotOpened(pub(crate) Errno);

impl fmt::Display for NotOpened {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let words = match self.0 {
            Errno::ELOOP => ": a symbolic link is never followed",
            Errno::ENOENT => ": the directory or socket does not exist",
            Errno::EACCES => ": permission denied, by its mode or by AppArmor",
            Errno::EBADF => ": the program has closed or replaced it",
            Errno::ENXIO | Errno::EPIPE => ": the pipe has no reader",
            Errno::EAGAIN => ": its reader does not keep up",
            Errno::ENOSPC => ": the disk is full",
            Errno::EFBIG => ": the file may grow no further",
            _ => "",
        };
        write!(f, "{}{words}", self.0)
    }
}

enum Route {
    Stderr(Stderr),
    /// The standard error of a program of our own, which may wait for it.
    OwnStderr,
    /// Its standard output.
    OwnStdout,
    Syslog,
    File(LogFile),
}

struct LogFile {
    path: &'static CStr,
    directory_path: &'static CStr,
    /// What the directory was at first; inside a chroot the same path means another.
    directory: Option<FileId>,
    /// A packed [`Lookups`].
    lookups: AtomicU64,
}

/// How often the log's path was looked up in one period of time.
struct Lookups {
    period: u32,
    count: u32,
}

impl Lookups {
    const PERIOD: Nanos = Nanos::from_millis(8);
    const MAX_IN_A_PERIOD: u32 = 15;

    fn unpack(packed: u64) -> Self {
        let [period, count] = split(packed);
        Self { period, count }
    }

    fn pack(self) -> u64 {
        join([self.period, self.count])
    }
}

impl LogFile {
    fn new(given: &std::path::Path) -> Result<Self, Errno> {
        let whole = std::path::absolute(given)?;
        if whole.as_os_str().len() >= libc::PATH_MAX as usize {
            return Err(Errno::ENAMETOOLONG);
        }
        let path = lasting(&whole)?;
        let directory_path = lasting(whole.parent().unwrap_or(&whole))?;
        Ok(Self {
            path,
            directory: file_id_at(directory_path),
            directory_path,
            lookups: AtomicU64::new(0),
        })
    }

    /// The one that the launcher opened, unless the log has since been directed elsewhere.
    fn inherited_descriptor(&self) -> Option<Descriptor> {
        let mut descriptor = None;
        let mut is_same_log = false;
        process::visit_our_variables(|name, value| {
            if name == INHERITED_LOG.as_bytes() {
                let mut parts = value.splitn(2, |byte| *byte == b':');
                descriptor = parts.next().and_then(Descriptor::inherited);
                is_same_log = parts.next() == Some(self.path.to_bytes());
            }
        });
        descriptor.filter(|_| is_same_log)
    }

    /// Whether the last 8 ms have had so many records that this one need not look at the file and
    /// its path.
    fn is_flooded(&self, now: Nanos) -> bool {
        let period = now.count(Lookups::PERIOD) as u32;
        let count_one = |packed| {
            let last = Lookups::unpack(packed);
            let count = if last.period == period { last.count } else { 0 };
            (count < Lookups::MAX_IN_A_PERIOD).then_some(
                Lookups {
                    period,
                    count: count + 1,
                }
                .pack(),
            )
        };
        self.lookups
            .fetch_update(Relaxed, Relaxed, count_one)
            .is_err()
    }

    /// Whether the path now names another file than `open`.
    fn was_rotated(&self, open: FileId) -> bool {
        file_id_at(self.path) != Some(open) && file_id_at(self.directory_path) == self.directory
    }
}

fn file_id_at(path: &CStr) -> Option<FileId> {
    file::info_at(path).ok().map(|info| info.id)
}

pub(super) struct Sink {
    route: Route,
    descriptor: Swap<Descriptor>,
    /// Where to say that records are lost, and whether that has been said.
    stderr: Option<Stderr>,
    loss_is_told: AtomicBool,
}

impl Sink {
    pub(super) fn new(destination: Destination<'_>) -> Result<Self, Errno> {
        nonblocking_write::learn_size_limit();
        let route = match destination {
            Destination::Stderr => Route::Stderr(Stderr::now()?),
            Destination::Syslog => Route::Syslog,
            Destination::File(path) => Route::File(LogFile::new(path)?),
        };
        Ok(Self::with_route(route))
    }

    fn with_route(route: Route) -> Self {
        Self {
            route,
            descriptor: Swap::new(),
            stderr: Stderr::now().ok(),
            loss_is_told: AtomicBool::new(false),
        }
    }

    pub(super) fn patient(destination: Destination<'_>) -> Result<Self, Errno> {
        match destination {
            Destination::Stderr => Ok(Self::with_route(Route::OwnStderr)),
            other => Self::new(other),
        }
    }

    /// The next record would count the loss, but there may never be one.
    #[cold]
    #[inline(never)]
    fn tell_loss(&self, errno: Errno) {
        let place = match &self.route {
            Route::File(log) => log.path.to_bytes(),
            Route::Syslog => b"syslog",
            Route::Stderr(_) => b"standard error",
            Route::OwnStderr | Route::OwnStdout => return,
        };
        if !self.loss_is_told.swap(true, Relaxed) {
            let place = escaped(place.get(..70).unwrap_or(place));
            let why = NotOpened(errno);
            warn_everywhere(
                self.stderr,
                format_args!("records are lost: cannot write to {place} ({why})"),
            );
        }
    }

    pub(super) fn own_stdout() -> Self {
        Self::with_route(Route::OwnStdout)
    }

    /// Whether it is a file that only its owner can read. One that we are yet to make will be.
    pub(super) fn is_private_file(&self) -> bool {
        let Route::File(log) = &self.route else {
            return false;
        };
        let is_private =
            |info: file::Info| info.kind == libc::S_IFREG && !info.is_readable_by_others;
        let open = self
            .descriptor
            .get()
            .and_then(|descriptor| descriptor.if_ours());
        open.into_iter()
            .chain(file::info_at(log.path).ok())
            .all(is_private)
    }

    pub(super) fn is_syslog(&self) -> bool {
        matches!(self.route, Route::Syslog)
    }

    pub(super) fn is_stderr(&self) -> bool {
        matches!(self.route, Route::Stderr(_) | Route::OwnStderr)
    }

    pub(super) fn open(&self) -> Result<(), Errno> {
        let descriptor = match &self.route {
            Route::Stderr(stderr) => stderr.own_terminal(),
            Route::OwnStderr | Route::OwnStdout => None,
            Route::Syslog => Some(
                Descriptor::far_up(&|| self.open_file())
                    .inspect_err(|_| self.loss_is_told.store(true, Relaxed))?,
            ),
            Route::File(log) => {
                let opened = Descriptor::far_up(&|| self.open_file())
                    .or_else(|errno| log.inherited_descriptor().ok_or(errno));
                // Our caller reports this failure, so it need not be told again.
                self.loss_is_told.store(opened.is_err(), Relaxed);
                Some(opened?)
            }
        };
        if let Some(descriptor) = descriptor {
            let _ = self.descriptor.try_set(descriptor);
        }
        Ok(())
    }

    #[cold]
    fn fresh_descriptor(&self) -> Result<Descriptor, Errno> {
        // First, since the new descriptor may get the very number that the old one lost.
        if let Some(old) = self.descriptor.get() {
            old.if_ours();
        }
        Descriptor::new(&|| self.open_file())
    }

    fn open_file(&self) -> Result<file::Opened, Errno> {
        match &self.route {
            Route::Stderr(_) | Route::OwnStderr | Route::OwnStdout => Err(Errno::EBADF),
            Route::Syslog => file::connect_to_syslog(),
            Route::File(log) => file::open(log.path, LOG_FLAGS | libc::O_CREAT),
        }
    }

    /// `now` is a reading of CLOCK_BOOTTIME.
    pub(super) fn write(&self, bytes: &[u8], now: Nanos) -> Result<usize, Errno> {
        let written = match &self.route {
            Route::Stderr(stderr) => stderr.write_record(self.descriptor.get().as_deref(), bytes),
            Route::OwnStderr => Ok(std::io::stderr().write_all(bytes).map(|()| bytes.len())?),
            Route::OwnStdout => Ok(std::io::stdout().write_all(bytes).map(|()| bytes.len())?),
            Route::Syslog | Route::File(_) => self.write_to_descriptor(bytes, now),
        };
        written.inspect_err(|errno| self.tell_loss(*errno))
    }

    fn write_to_descriptor(&self, bytes: &[u8], now: Nanos) -> Result<usize, Errno> {
        let Some(descriptor) = self.descriptor.get() else {
            return self.reopen_and_write(bytes);
        };
        let written = match &self.route {
            Route::File(log) if log.is_flooded(now) => descriptor.write_in_haste(bytes),
            Route::File(log) if log.was_rotated(descriptor.id) => match self.fresh_descriptor() {
                Ok(fresh) => return self.write_and_keep(fresh, bytes),
                // Without the right to make the new file, the old one is better than none.
                Err(_) => descriptor.write(bytes),
            },
            _ => descriptor.write(bytes),
        };
        match written {
            Err(Errno::EBADF) => self.reopen_and_write(bytes),
            // The syslog daemon may have been restarted.
            Err(errno) if self.is_syslog() && errno != Errno::EAGAIN => {
                self.reopen_and_write(bytes)
            }
            written => written,
        }
    }

    fn reopen_and_write(&self, bytes: &[u8]) -> Result<usize, Errno> {
        self.write_and_keep(self.fresh_descriptor()?, bytes)
    }

    fn write_and_keep(&self, descriptor: Descriptor, bytes: &[u8]) -> Result<usize, Errno> {
        let written = descriptor.write(bytes);
        // If the descriptor cannot be kept, the next record opens another.
        let _ = self.descriptor.try_set(descriptor);
        written
    }
}
