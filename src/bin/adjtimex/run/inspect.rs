//! Looks at a program for what would keep LD_PRELOAD from taking hold.

use crate::output::shown;
use adjtimex::escaped;
use nix::unistd::{getegid, geteuid};
use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A sentence for the user, if there is something to say.
pub fn why_preload_may_fail(program: &OsStr, library: &Path) -> Option<String> {
    const CANNOT: &str = "the preload cannot take hold";
    let script = locate(program)?;
    let path = interpreter_of(&script);
    let (name, privilege) = (shown(&path), why_privileged(&path));
    if let Some(what) = why_unloadable(&path) {
        Some(format!("{name} {what}: {CANNOT}"))
    } else if let Some((what, true)) = privilege {
        Some(format!("{name} {what}: {CANNOT}"))
    } else if let Some(profile) = apparmor_profile(&script).filter(|_| !is_in_system_folder(library)) {
        Some(format!(
            "AppArmor confines {}: unless its profile {} allows \"{} mr,\" and the log, {CANNOT}. Add those \
             under /etc/apparmor.d/local, or install the library in /usr/lib",
            shown(&script),
            escaped(&profile),
            shown(library)
        ))
    } else {
        privilege.map(|(what, _)| {
            format!("{name} {what}: like su and sudo, it may start programs without the preload")
        })
    }
}

/// What a script's first line names, or else the program itself.
fn interpreter_of(program: &Path) -> PathBuf {
    let mut path = program.to_owned();
    for _ in 0..4 {
        let head = head_of(&path);
        let Some(line) = head.strip_prefix(b"#!") else { break };
        let name = line.trim_ascii_start().split(u8::is_ascii_whitespace).next();
        path = OsStr::from_bytes(name.unwrap_or_default()).into();
    }
    path
}

/// Empty for a program that may be run but not read.
fn head_of(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(256).read_to_end(&mut head));
    head
}

/// The enforced profile that is named for `program`.
fn apparmor_profile(program: &Path) -> Option<String> {
    let profiles = std::fs::read_to_string("/sys/kernel/security/apparmor/profiles").ok()?;
    let program = program.canonicalize().ok()?;
    let mut enforced = profiles.lines().filter_map(|line| line.strip_suffix(" (enforce)"));
    enforced.find(|profile| Path::new(profile).file_name() == program.file_name()).map(str::to_owned)
}

/// From where the usual profiles allow any library.
fn is_in_system_folder(library: &Path) -> bool {
    ["/usr/lib", "/usr/lib64", "/lib", "/lib64"].iter().any(|folder| library.starts_with(folder))
}

fn locate(program: &OsStr) -> Option<PathBuf> {
    let is_program =
        |path: &PathBuf| path.metadata().is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0);
    if program.as_bytes().contains(&b'/') {
        return Some(program.into()).filter(is_program);
    }
    let folders = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    std::env::split_paths(&folders).map(|folder| folder.join(program)).find(is_program)
}

/// What is special about it, and whether that makes the loader ignore LD_PRELOAD for this user.
fn why_privileged(path: &Path) -> Option<(&'static str, bool)> {
    let (file, uid, gid) = (path.metadata().ok()?, geteuid().as_raw(), getegid().as_raw());
    let kinds = [
        (file.mode() & 0o4000 != 0, "is setuid", file.uid() != uid),
        (file.mode() & 0o2000 != 0, "is setgid", file.gid() != gid),
        (has_file_capabilities(path), "has file capabilities", uid != 0),
    ];
    kinds
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, what, gains)| (what, gains))
        .max_by_key(|(_, gains)| *gains)
}

#[allow(unsafe_code)]
fn has_file_capabilities(path: &Path) -> bool {
    CString::new(path.as_os_str().as_bytes()).is_ok_and(|path| {
        // SAFETY: both strings end in NUL, and a size of zero asks only for the length.
        unsafe { libc::getxattr(path.as_ptr(), c"security.capability".as_ptr(), std::ptr::null_mut(), 0) > 0 }
    })
}

fn why_unloadable(path: &Path) -> Option<&'static str> {
    let (file, head) = (File::open(path).ok()?, head_of(path));
    const PT_INTERP: u64 = 3;
    if *head.strip_prefix(b"\x7fELF")?.first()? != 2 {
        return Some("is a 32-bit program");
    }
    let number = |at: u64, size: usize| {
        let mut bytes = [0; 8];
        file.read_exact_at(bytes.get_mut(..size)?, at).ok().map(|()| u64::from_le_bytes(bytes))
    };
    let (table, entry_size, entries) = (number(32, 8)?, number(54, 2)?, number(56, 2)?);
    let mut headers = (0..entries).map(|index| table.saturating_add(index * entry_size));
    let Some(header) = headers.find(|header| number(*header, 4) == Some(PT_INTERP)) else {
        return Some("is statically linked");
    };
    let mut loader = [0; 32];
    file.read_at(&mut loader, number(header + 8, 8)?).ok()?;
    loader.windows(7).any(|name| name == b"ld-musl").then_some("uses musl and not glibc")
}
