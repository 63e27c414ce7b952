//! Prepares the log file for a command.

use adjtimex::Error;
use adjtimex::audit::INHERITED_LOG;
use adjtimex::internal::SettingName;
use adjtimex::internal::simulation::InheritedFd;
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use std::ffi::OsString;
use std::os::unix::fs::OpenOptionsExt;
use std::{
    fs::File,
    path::{Path, PathBuf},
    process::Command,
};

/// Returns the log's absolute path.
pub fn hand_over(given: &Path, command: &mut Command) -> Result<PathBuf, Error> {
    overwrite_guard::check(given, Kind::AuditLog, &[])?;
    // Its children may start in another directory.
    let path = std::path::absolute(given).map_err(|cause| Error::on_file("find", given, cause))?;
    command.env(SettingName::Log.variable(), &path);
    if nix::unistd::geteuid().is_root() {
        command.envs(open_for_good(&path).map(|value| (INHERITED_LOG, value)));
    }
    Ok(path)
}

/// What the command starts after dropping root could not open the file. If this fails, the library
/// will say why.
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
    let mut value = OsString::from(format!("{}:", InheritedFd::copy_of(&file).ok()?));
    value.push(path);
    Some(value)
}
