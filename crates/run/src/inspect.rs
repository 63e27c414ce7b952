//! Looks at a program for what would keep LD_PRELOAD from taking hold.

use adjtimex_cli_support::console::shown;
use elf::{ElfStream, endian::AnyEndian, file::Class};
use nix::unistd::{getegid, geteuid};
use std::ffi::{CString, OsStr};
use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

/// A sentence for the user, if there is something to say.
pub fn why_preload_may_fail(program: &OsStr, library: &Path) -> Option<String> {
    if let Some(why) = why_preload_must_fail(program, library) {
        return Some(format!("{why}: the preload cannot take hold"));
    }
    let path = interpreter_of(&locate(program)?);
    let (what, _) = why_privileged(&path)?;
    Some(format!(
        "{} {what}: like su and sudo, it may start programs without the preload",
        shown(&path)
    ))
}

/// The program's name, and what is in the way.
pub(crate) fn why_preload_must_fail(program: &OsStr, library: &Path) -> Option<String> {
    let path = interpreter_of(&locate(program)?);
    let gained_privilege = || why_privileged(&path).filter(|(_, gains)| *gains);
    let what = why_unloadable(&path, library).or_else(|| Some(gained_privilege()?.0.to_owned()))?;
    Some(format!("{} {what}", shown(&path)))
}

/// What a script's first line names, or else the program itself.
fn interpreter_of(program: &Path) -> PathBuf {
    let mut path = program.to_owned();
    for _ in 0..4 {
        let head = head_of(&path);
        let Some(line) = head.strip_prefix(b"#!") else {
            break;
        };
        let name = line
            .trim_ascii_start()
            .split(u8::is_ascii_whitespace)
            .next();
        path = OsStr::from_bytes(name.unwrap_or_default()).into();
    }
    path
}

/// Returns nothing for a program that may be run but not read.
fn head_of(path: &Path) -> Vec<u8> {
    let mut head = Vec::new();
    let _ = File::open(path).and_then(|file| file.take(256).read_to_end(&mut head));
    head
}

pub(crate) fn locate(program: &OsStr) -> Option<PathBuf> {
    let is_program = |path: &PathBuf| {
        path.metadata()
            .is_ok_and(|file| file.is_file() && file.mode() & 0o111 != 0)
    };
    if program.as_bytes().contains(&b'/') {
        return Some(program.into()).filter(is_program);
    }
    let directories = std::env::var_os("PATH").unwrap_or_else(|| "/bin:/usr/bin".into());
    std::env::split_paths(&directories)
        .map(|directory| directory.join(program))
        .find(is_program)
}

/// What is special about it, and whether that makes the loader ignore LD_PRELOAD for this user.
fn why_privileged(path: &Path) -> Option<(&'static str, bool)> {
    let file = path.metadata().ok()?;
    let uid = geteuid().as_raw();
    let gid = getegid().as_raw();
    let kinds = [
        (file.mode() & 0o4000 != 0, "is setuid", file.uid() != uid),
        (file.mode() & 0o2000 != 0, "is setgid", file.gid() != gid),
        (
            has_file_capabilities(path),
            "has file capabilities",
            uid != 0,
        ),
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
        unsafe {
            libc::getxattr(
                path.as_ptr(),
                c"security.capability".as_ptr(),
                std::ptr::null_mut(),
                0,
            ) > 0
        }
    })
}

/// What decides whether a program and a library fit together.
pub struct Elf {
    bits: u8,
    processor: u16,
    /// The path of the dynamic loader. A library has none, and neither has a static program.
    loader: Option<Vec<u8>>,
    /// Go's runtime makes its own system calls, even in a program that loads libc.
    is_go: bool,
}

impl Elf {
    pub fn read(path: &Path) -> Option<Self> {
        let file = File::open(path).ok()?;
        let mut elf = ElfStream::<AnyEndian, _>::open_stream(&file).ok()?;
        let is_go = matches!(elf.section_header_by_name(".go.buildinfo"), Ok(Some(_)));
        let interpreter = elf
            .segments()
            .iter()
            .find(|segment| segment.p_type == elf::abi::PT_INTERP);
        let loader = interpreter.map(|segment| {
            let mut name = vec![0; segment.p_filesz.min(libc::PATH_MAX as u64) as usize];
            let _ = file.read_at(&mut name, segment.p_offset);
            name
        });
        let bits = match elf.ehdr.class {
            Class::ELF32 => 32,
            Class::ELF64 => 64,
        };
        Some(Self {
            bits,
            processor: elf.ehdr.e_machine,
            loader,
            is_go,
        })
    }
}

fn why_unloadable(path: &Path, library: &Path) -> Option<String> {
    let program = Elf::read(path)?;
    let library = Elf::read(library)?;
    if program.bits != library.bits {
        return Some(format!("is a {}-bit program", program.bits));
    }
    if program.processor != library.processor {
        return Some("is built for another processor".to_owned());
    }
    let Some(loader) = program.loader else {
        return Some("is statically linked".to_owned());
    };
    if program.is_go {
        return Some("is a Go program".to_owned());
    }
    // The library is built along with this program, and so for its libc.
    match (
        loader.windows(7).any(|name| name == b"ld-musl"),
        cfg!(target_env = "musl"),
    ) {
        (true, false) => Some("uses musl and not glibc".to_owned()),
        (false, true) => Some("uses glibc and not musl".to_owned()),
        _ => None,
    }
}
