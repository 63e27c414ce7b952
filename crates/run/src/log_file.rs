//! Prepares the log file for a command.

use adjtimex::Error;
use adjtimex::audit::INHERITED_LOG;
use adjtimex_common::overwrite_guard::{self, Kind};
use nix::fcntl::{FcntlArg, fcntl};
use std::ffi::OsString;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::{fs::File, path::Path, process::Command};

/// Beyond the numbers that shell scripts take for their own.
const LOWEST_DESCRIPTOR: i32 = 200;

pub fn hand_over(given: &Path, command: &mut Command) -> Result<(), Error> {
    overwrite_guard::check(given, Kind::AuditLog, &[])?;
    // Its children may start in another folder.
    let path = std::path::absolute(given).map_err(|cause| Error::on_file("find", given, cause))?;
    command.env("ADJTIMEX_LOG", &path);
    if nix::unistd::geteuid().is_root() {
        command.envs(open_for_good(&path).map(|value| (INHERITED_LOG, value)));
    }
    Ok(())
}

/// What the command starts after dropping root could not open the file. If this fails, the library will say why.
fn open_for_good(path: &Path) -> Option<OsString> {
    if path.symlink_metadata().is_ok_and(|it| !it.is_file()) {
        return None;
    }
    let file = File::options()
        .append(true)
        .create(true)
        .mode(0o600)
        .custom_flags(libc::O_NOFOLLOW)
        .open(path)
        .ok()?;
    let (about, fd) = (file.metadata().ok()?, fcntl(&file, FcntlArg::F_DUPFD(LOWEST_DESCRIPTOR)).ok()?);
    let mut value = OsString::from(format!("{fd},{},{}:", about.dev(), about.ino()));
    value.push(path);
    Some(value)
}
