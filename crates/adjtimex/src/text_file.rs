//! Reads a small text file as editors really save it.

use crate::error::{Error, shown};
use crate::timex::Errno;
use std::{fs::File, io::Read, path::Path};

const LARGEST: u64 = 64 << 20;

pub(crate) fn read_bytes(path: &Path) -> Result<Vec<u8>, Error> {
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(LARGEST + 1).read_to_end(&mut bytes))
        .map_err(|cause| Error::on_file("read", path, cause))?;
    if bytes.len() as u64 > LARGEST {
        return Err(Error::new(Errno::EFBIG, format_args!("{} is larger than 64 MB", shown(path))));
    }
    Ok(bytes)
}

/// UTF-8, or UTF-16 with its mark, with every line ending made `\n`.
pub(crate) fn decode(bytes: &[u8]) -> String {
    let wide = |units: &[u8], unit: fn([u8; 2]) -> u16| {
        let units: Vec<u16> = units.chunks_exact(2).flat_map(TryInto::try_into).map(unit).collect();
        String::from_utf16_lossy(&units)
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    text.replace("\r\n", "\n").replace('\r', "\n").replace('\u{feff}', "")
}
