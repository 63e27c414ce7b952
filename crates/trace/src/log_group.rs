//! Lets a group read the log, whoever has made the file: we, an earlier release, or logrotate.

use adjtimex::escaped;
use adjtimex_cli_support::console::{say, shown};
use nix::unistd::{Group, geteuid};
use std::fs::{File, Permissions};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

/// The log holds command lines, so nobody beyond the group may read it.
const MODE: u32 = 0o640;

pub struct LogGroup {
    gid: u32,
    log: PathBuf,
}

impl LogGroup {
    /// A missing group is no reason to do without the trace, so it only gets a warning.
    pub fn find(name: &str, log: &Path) -> Option<Self> {
        let Ok(Some(group)) = Group::from_name(name) else {
            say(format_args!(
                "warning: there is no group {}, so the log stays private",
                escaped(name)
            ));
            return None;
        };
        Some(Self {
            gid: group.gid.as_raw(),
            log: std::path::absolute(log).ok()?,
        })
    }

    /// The log, and the files beside it whose names are its own with `.1`, `-20261230.gz` or the like.
    pub fn share_all(&self) {
        let name = self.log.file_name().unwrap_or_default().as_bytes();
        let entries = self.log.parent().and_then(|it| it.read_dir().ok());
        for entry in entries.into_iter().flatten().flatten() {
            let is_ours = matches!(
                entry.file_name().as_bytes().strip_prefix(name),
                Some([] | [b'.' | b'-', b'0'..=b'9', ..])
            );
            if let Some(Err(cause)) = is_ours.then(|| self.share(&entry.path())) {
                say(format_args!(
                    "warning: cannot let the group read {}: {cause}",
                    shown(&entry.path())
                ));
            }
        }
    }

    /// For after a rotation. A failure is not told at each record, since the start has told it.
    pub fn share_current(&self) {
        let is_shared = |it: std::fs::Metadata| it.gid() == self.gid && it.mode() & 0o777 == MODE;
        if !self.log.metadata().is_ok_and(is_shared) {
            let _ = self.share(&self.log);
        }
    }

    /// A link could lead to any file, so it changes only a plain file of our own that has no other name.
    fn share(&self, path: &Path) -> io::Result<()> {
        let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
        let file = File::options().read(true).custom_flags(flags).open(path)?;
        let facts = file.metadata()?;
        if !facts.is_file() || facts.nlink() != 1 || facts.uid() != geteuid().as_raw() {
            return Err(io::Error::other("it is no plain file of this user's"));
        }
        fchown(&file, None, Some(self.gid))?;
        file.set_permissions(Permissions::from_mode(MODE))
    }
}
