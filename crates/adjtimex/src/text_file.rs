//! Reads text files as editors really save them, in little memory, and replaces them whole.

use crate::error::{Error, shown};
use crate::timex::Errno;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// No line of ours comes near this. The rest of a longer one is left out.
const MAX_LINE: usize = 4096;

fn too_large(path: &Path, megabytes: u64) -> Error {
    Error::new(
        Errno::EFBIG,
        format_args!("{} is larger than {megabytes} MB", shown(path)),
    )
}

/// The whole of a file that should hold a few lines.
pub(crate) fn read_small(path: &Path) -> Result<Vec<u8>, Error> {
    const MAX_MB: u64 = 1;
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take((MAX_MB << 20) + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::on_file("read", path, cause))?;
    if bytes.len() as u64 > MAX_MB << 20 {
        return Err(too_large(path, MAX_MB));
    }
    Ok(bytes)
}

/// Gives `visit` each line of the file at `path`.
pub(crate) fn read_lines(
    path: &Path,
    visit: impl FnMut(&str) -> io::Result<()>,
) -> Result<(), Error> {
    const MAX_MB: u64 = 64;
    let failed = |cause| Error::on_file("read", path, cause);
    let mut file = File::open(path).map_err(failed)?.take((MAX_MB << 20) + 1);
    each_line(BufReader::new(&mut file), visit).map_err(failed)?;
    if file.limit() == 0 {
        Err(too_large(path, MAX_MB))
    } else {
        Ok(())
    }
}

/// The text of `bytes`, with every line ended by `\n`.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let mut text = String::new();
    // Neither a slice nor this visitor can fail.
    let _ = each_line(bytes, |line| {
        text.extend([line, "\n"]);
        Ok(())
    });
    text
}

/// It reads UTF-8, and UTF-16 with its mark. A line may end in LF, CRLF or CR.
fn each_line(
    mut input: impl BufRead,
    mut visit: impl FnMut(&str) -> io::Result<()>,
) -> io::Result<()> {
    let wide_unit: Option<fn([u8; 2]) -> u16> = match input.fill_buf()? {
        [0xff, 0xfe, ..] => Some(u16::from_le_bytes),
        [0xfe, 0xff, ..] => Some(u16::from_be_bytes),
        _ => None,
    };
    let mut finish = |line: &mut Vec<u8>| {
        let visited = visit(&String::from_utf8_lossy(line).replace('\u{feff}', ""));
        line.clear();
        visited
    };
    let mut bytes = input.bytes();
    let mut line = Vec::new();
    let mut follows_cr = false;
    while let Some(first) = bytes.next().transpose()? {
        let mut space = [first, 0, 0, 0];
        let piece = match wide_unit {
            None => std::slice::from_ref(&first),
            Some(unit) => {
                let Some(second) = bytes.next().transpose()? else {
                    break;
                };
                let letter = char::from_u32(unit([first, second]).into())
                    .unwrap_or(char::REPLACEMENT_CHARACTER);
                letter.encode_utf8(&mut space).as_bytes()
            }
        };
        match piece {
            b"\n" if follows_cr => {}
            b"\n" | b"\r" => finish(&mut line)?,
            _ if line.len() < MAX_LINE => line.extend(piece),
            _ => {}
        }
        follows_cr = piece == b"\r";
    }
    if line.is_empty() {
        Ok(())
    } else {
        finish(&mut line)
    }
}

/// The file that writing to `path` reaches, whether or not it exists yet.
pub(crate) fn target_of(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|missing| {
        let named = fs::read_link(path).map_or(path.to_owned(), |to| path.with_file_name(to));
        let named = std::path::absolute(named)?;
        match named.parent().zip(named.file_name()) {
            Some((directory, name)) => Ok(directory.canonicalize()?.join(name)),
            None => Err(missing),
        }
    })
}

fn new_draft(target: &Path) -> io::Result<(PathBuf, File)> {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let count = COUNT.fetch_add(1, Relaxed);
    let unique = format!(
        ".adjtimex-{}-{}-{count}",
        std::process::id(),
        crate::sys::clock::raw_now().0
    );
    let draft = target.with_file_name(unique);
    let file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&draft)?;
    Ok((draft, file))
}

/// Fails where [`replace`] would, and changes nothing.
pub(crate) fn check_replaceable(path: &Path) -> Result<(), Error> {
    let attempt = || {
        let target = target_of(path)?;
        if target.exists() && !target.is_file() {
            return Ok(());
        }
        if target.exists() {
            // Writing back what is there proves that `overwrite` can work, and changes no text.
            let mut file = File::options().read(true).write(true).open(&target)?;
            let mut first = [0];
            if file.read(&mut first)? == 1 {
                return file.write_all_at(&first, 0).and_then(|()| file.sync_all());
            }
        }
        let (draft, mut file) = new_draft(&target)?;
        fs::remove_file(draft)?;
        file.write_all(b"\n")
    };
    attempt().map_err(|cause| Error::on_file("write", path, cause))
}

/// Gives the file at `path` this text. A crash leaves the old file or the new one, and a link stays
/// a link.
pub fn replace(path: &Path, text: &[u8]) -> Result<(), Error> {
    let failed = |cause| Error::on_file("write", path, cause);
    let target = target_of(path).map_err(failed)?;
    let old = target.metadata().ok();
    if old.as_ref().is_some_and(|old| !old.is_file()) {
        // A device, such as /dev/null, must not be replaced.
        let file = File::options()
            .write(true)
            .custom_flags(libc::O_NONBLOCK | libc::O_NOCTTY)
            .open(&target);
        return file
            .and_then(|mut file| file.write_all(text))
            .map_err(failed);
    }
    // Running into the limit would raise a signal in our caller.
    if text.len() as u64 > crate::sys::target::file_size_limit() {
        return Err(failed(io::Error::from_raw_os_error(libc::EFBIG)));
    }
    let renamed = replace_by_rename(&target, old.as_ref(), text);
    let result = match (renamed, old) {
        (Err(cause), Some(old)) if text.len() as u64 <= SECTOR && old.len() <= SECTOR => {
            overwrite(&target, old.len(), text).map_err(|_| cause)
        }
        (result, _) => result,
    };
    result.map_err(failed)
}

/// A disk writes this much as a whole, or not at all.
const SECTOR: u64 = 512;

/// Changes a small file where it lies. That works on a bind mount, in a read-only directory, and mostly
/// on a full disk. Until the file is cut to its new length, blank lines cover the rest of the old text.
fn overwrite(target: &Path, old_length: u64, text: &[u8]) -> io::Result<()> {
    let file = File::options().write(true).open(target)?;
    let mut padded = text.to_owned();
    padded.resize(text.len().max(old_length as usize), b'\n');
    file.write_all_at(&padded, 0)?;
    file.set_len(text.len() as u64)?;
    file.sync_all()
}

fn replace_by_rename(target: &Path, old: Option<&fs::Metadata>, text: &[u8]) -> io::Result<()> {
    let (draft, mut file) = new_draft(target)?;
    let mut finish = || {
        file.write_all(text)?;
        fchown(&file, old.map(MetadataExt::uid), old.map(MetadataExt::gid))?;
        file.set_permissions(
            old.map_or(fs::Permissions::from_mode(0o644), fs::Metadata::permissions),
        )?;
        file.sync_all()?;
        fs::rename(&draft, target)?;
        File::open(target.parent().unwrap_or(target))?.sync_all()
    };
    finish().inspect_err(|_| drop(fs::remove_file(&draft)))
}
