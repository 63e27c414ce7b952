//! Looks at a program for what would keep LD_PRELOAD from taking hold.

use crate::output::shown;
use nix::unistd::{getegid, geteuid};
use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A sentence for the user, if there is something to say.
pub fn why_preload_may_fail(program: &OsStr) -> Option<String> {
    let mut path = locate(program)?;
    // For a script, what counts is its interpreter.
    for _ in 0..4 {
        let mut head = Vec::new();
        // A program that may be run but not read can still be setuid.
        let file = File::open(&path).ok().filter(|file| file.take(256).read_to_end(&mut head).is_ok());
        let Some(line) = head.strip_prefix(b"#!") else {
            let unloadable = file.and_then(|file| why_unloadable(&file, &head)).map(|what| (what, true));
            let (what, is_certain) = unloadable.or_else(|| why_privileged(&path))?;
            let effect = match is_certain {
                true => "the preload cannot take hold, and its calls will not be seen",
                false => "the preload takes hold only because it gains nothing by that for this user",
            };
            return Some(format!("{} {what}: {effect}", shown(&path)));
        };
        path = OsStr::from_bytes(line.trim_ascii_start().split(u8::is_ascii_whitespace).next()?).into();
    }
    None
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

fn why_unloadable(file: &File, head: &[u8]) -> Option<&'static str> {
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
