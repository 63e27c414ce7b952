//! The files to read: directories are opened up, and compression is told by content.

use crate::decompress::{Xz, Zstd};
use adjtimex::Error;
use adjtimex_cli_support::console::shown;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

pub const STANDARD_INPUT: &str = "-";

/// Each path, or the files anywhere under it.
pub fn expand(paths: &[PathBuf]) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for path in paths {
        if path == Path::new(STANDARD_INPUT)
            || !path
                .metadata()
                .map_err(|cause| Error::on_file("read", path, cause))?
                .is_dir()
        {
            files.push(path.clone());
        } else {
            add_directory(path, &mut files)
                .map_err(|cause| Error::on_file("read all of", path, cause))?;
        }
    }
    Ok(files)
}

fn add_directory(directory: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut entries = directory.read_dir()?.collect::<io::Result<Vec<_>>>()?;
    entries.sort_by_key(|entry| entry.file_name());
    for entry in entries {
        // A link to a directory could lead in a circle, and a pipe could never end.
        if entry.file_type()?.is_dir() {
            add_directory(&entry.path(), files)?;
        } else if entry.path().is_file() {
            files.push(entry.path());
        }
    }
    Ok(())
}

pub fn name(path: &Path) -> String {
    if path == Path::new(STANDARD_INPUT) {
        "standard input".to_owned()
    } else {
        shown(path).to_string()
    }
}

pub fn can_be_read_again(path: &Path) -> bool {
    path != Path::new(STANDARD_INPUT) && path.is_file()
}

/// With `is_crowded`, xz and zstd are decompressed at once, into a temporary file.
pub fn open(path: &Path, is_crowded: bool) -> io::Result<Box<dyn BufRead>> {
    let mut raw: Box<dyn Read> = if path == Path::new(STANDARD_INPUT) {
        Box::new(io::stdin())
    } else {
        Box::new(File::open(path)?)
    };
    let mut start = Vec::new();
    raw.by_ref().take(6).read_to_end(&mut start)?;
    let whole = BufReader::with_capacity(1 << 16, io::Cursor::new(start.clone()).chain(raw));
    let plain: Box<dyn Read> = match start[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::bufread::MultiGzDecoder::new(whole)),
        [0xfd, b'7', b'z', b'X', b'Z', 0] => Box::new(Xz::new(whole)),
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            Box::new(Zstd::new(whole)?)
        }
        [b'B', b'Z', b'h', ..] => {
            return Err(io::Error::other(
                "it is compressed with bzip2; pipe it through bzcat",
            ));
        }
        // These are lz4, compress, lzip, lzma, zip and 7z.
        [0x04, 0x22, 0x4d, 0x18, ..]
        | [0x1f, 0x9d, ..]
        | [b'L', b'Z', b'I', b'P', ..]
        | [0x5d, 0, 0, ..]
        | [b'P', b'K', 3, 4, ..]
        | [b'7', b'z', 0xbc, 0xaf, ..] => {
            return Err(io::Error::other(
                "it is compressed with none of gzip, xz and zstd; unpack it first",
            ));
        }
        [b'L', b'P', b'K', b'S', ..] => {
            return Err(io::Error::other(
                "it is a journal; pipe it from journalctl --file",
            ));
        }
        [0xff, 0xfe, ..] | [0xfe, 0xff, ..] => {
            return Err(io::Error::other(
                "it is UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`",
            ));
        }
        _ => return Ok(Box::new(whole)),
    };
    let takes_memory = start[0] != 0x1f;
    let plain = if is_crowded && takes_memory {
        spooled(plain)?
    } else {
        plain
    };
    Ok(Box::new(BufReader::with_capacity(1 << 16, plain)))
}

/// Gives the same bytes and the same end as `input`, which is dropped now.
fn spooled(mut input: Box<dyn Read>) -> io::Result<Box<dyn Read>> {
    struct End(Option<io::Error>);
    impl Read for End {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.take().map_or(Ok(0), Err)
        }
    }
    let mut file = tempfile::tempfile()?;
    let end = End(io::copy(&mut input, &mut file).err());
    file.rewind()?;
    Ok(Box::new(file.chain(end)))
}
