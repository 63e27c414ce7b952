//! Reads a small text file as editors really save it.

use crate::error::{Error, shown};
use crate::prelude::*;
use crate::sys::{File, path::Path};
use crate::timex::Errno;

const LARGEST: usize = 64 << 20;

pub(crate) fn read(path: &Path) -> Result<String, Error> {
    let failed = |errno| Error::on_file("read", path, errno);
    let (file, mut bytes, mut piece) =
        (File::open(path, libc::O_RDONLY).map_err(failed)?, Vec::new(), [0; 4096]);
    while bytes.len() <= LARGEST {
        match file.read(&mut piece, None).map_err(failed)? {
            0 => return Ok(decode(&bytes)),
            count => bytes.extend(piece.iter().take(count)),
        }
    }
    Err(Error::new(Errno::EFBIG, format_args!("{} is larger than 64 MB", shown(path))))
}

/// UTF-8, or UTF-16 with its mark, with every line ending made `\n`.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let wide = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&units.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', "")
}
