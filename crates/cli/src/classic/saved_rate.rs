//! `--save` and `--restore`: the rate in the file that Debian's adjtimex package applies at boot.
//!
//! To Debian's init script the file is shell. Here it is never run: only its TICK= and FREQ= count.

use adjtimex::{Error, Rate, State, escaped};
use adjtimex_common::console::{say, shown};
use std::io::Write;
use std::ops::Range;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::{fs, path::Path};

pub const PATH: &str = "/etc/default/adjtimex";
const NAMES: [&str; 2] = ["TICK", "FREQ"];

struct Assignment {
    /// Of `NAMES`.
    index: usize,
    line: usize,
    /// Where its value is in the file, with any quotes.
    value: Range<usize>,
}

fn assignments(text: &[u8]) -> Vec<Assignment> {
    let (mut found, mut line_start) = (Vec::new(), 0);
    for (whole, line) in text.split_inclusive(|byte| *byte == b'\n').zip(1..) {
        let mut rest = whole.strip_prefix(b"\xef\xbb\xbf").unwrap_or(whole);
        while let Some((index, value, after)) = first_assignment(rest) {
            let end = line_start + whole.len() - after.len();
            found.push(Assignment { index, line, value: end - value.len()..end });
            rest = after.trim_ascii_start().strip_prefix(b";").unwrap_or(after);
        }
        line_start += whole.len();
    }
    found
}

/// Which name `text` begins by setting, the value, and what follows that.
fn first_assignment(text: &[u8]) -> Option<(usize, &[u8], &[u8])> {
    let text = text.trim_ascii_start();
    let (name, rest) =
        text.strip_prefix(b"export ").unwrap_or(text).trim_ascii_start().split_at_checked(4)?;
    let index = NAMES.iter().position(|known| name.eq_ignore_ascii_case(known.as_bytes()))?;
    let rest = rest.trim_ascii_start().strip_prefix(b"=")?;
    let rest = &rest[rest.iter().take_while(|byte| b" \t".contains(byte)).count()..];
    let ends = |at: usize| {
        let next = rest[at..].trim_ascii_start();
        let is_gap = rest[at].is_ascii_whitespace()
            && (next.is_empty() || b"#;".contains(&next[0]) || first_assignment(next).is_some());
        is_gap || rest[at] == b';' || rest[at] == b'#' && at == 0
    };
    let (value, after) = rest.split_at((0..rest.len().min(200)).find(|at| ends(*at)).unwrap_or(rest.len()));
    Some((index, value, after))
}

/// The tick and the frequency. One that the file leaves out is nominal; `None` if it has neither.
pub fn parse(text: &[u8]) -> Result<Option<[i64; 2]>, String> {
    if text.contains(&0) {
        return Err("it is not plain text; save it as UTF-8".to_owned());
    }
    let (all, mut values) = (assignments(text), [10_000, 0]);
    let limits = [Rate::TICK_RANGE, -Rate::FREQ_LIMIT.as_freq()..=Rate::FREQ_LIMIT.as_freq()];
    for (index, range) in limits.into_iter().enumerate() {
        let Some(Assignment { line, value, .. }) = all.iter().rfind(|it| it.index == index) else { continue };
        let written = String::from_utf8_lossy(&text[value.clone()]);
        let bare = ['"', '\'']
            .iter()
            .find_map(|quote| written.strip_prefix(*quote)?.strip_suffix(*quote))
            .unwrap_or(&written);
        values[index] = bare.trim().parse().ok().filter(|value| range.contains(value)).ok_or_else(|| {
            let (name, written) = (NAMES[index], escaped(written.as_ref()));
            format!(
                "line {line}: {name}={written} is not a whole number from {} to {}",
                range.start(),
                range.end()
            )
        })?;
    }
    Ok((!all.is_empty()).then_some(values))
}

pub fn with_values(text: &[u8], values: [i64; 2]) -> Vec<u8> {
    let (all, mut text) = (assignments(text), text.to_owned());
    for Assignment { index, value, .. } in all.iter().rev() {
        let before_comment = if text.get(value.end) == Some(&b'#') { " " } else { "" };
        text.splice(value.clone(), format!("{}{before_comment}", values[*index]).into_bytes());
    }
    let ending = if text.windows(2).any(|pair| pair == b"\r\n") { "\r\n" } else { "\n" };
    for index in (0..2).filter(|index| !all.iter().any(|it| it.index == *index)) {
        let start = if text.last().is_none_or(|last| *last == b'\n') { "" } else { ending };
        text.extend(format!("{start}{}={}{ending}", NAMES[index], values[index]).bytes());
    }
    text
}

/// The tick and the frequency.
pub fn read(path: &Path) -> Result<Option<[i64; 2]>, Error> {
    let text = fs::read(path).map_err(|cause| Error::on_file("read", path, cause))?;
    parse(&text).map_err(|why| Error::invalid(format_args!("{}: {why}. Nothing is changed", shown(path))))
}

pub fn save(path: &Path, state: &State, is_dry_run: bool) -> Result<(), Error> {
    // A link stays a link.
    let path = &path.canonicalize().unwrap_or(path.to_owned());
    let old = match fs::read(path) {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
            b"# The clock's rate, for adjtimex --restore at boot.\n".to_vec()
        }
        read => read.map_err(|cause| Error::on_file("read", path, cause))?,
    };
    if old.contains(&0) {
        return Err(Error::invalid(format_args!("not writing to {}: it is not plain text", shown(path))));
    }
    if !is_dry_run {
        replace(path, &with_values(&old, [state.tick_us, state.freq.as_freq()]))
            .map_err(|cause| Error::on_file("write", path, cause))?;
    }
    say(format_args!(
        "{} {} in {}",
        if is_dry_run { "dry run: would save" } else { "saved" },
        state.rate(),
        shown(path)
    ));
    Ok(())
}

/// A crash leaves the old file or the new one.
fn replace(path: &Path, text: &[u8]) -> std::io::Result<()> {
    let folder = path.parent().unwrap_or(Path::new("/"));
    fs::create_dir_all(folder)?;
    let (mut file, old) = (tempfile::NamedTempFile::new_in(folder)?, path.metadata().ok());
    file.write_all(text)?;
    fchown(file.as_file(), old.as_ref().map(MetadataExt::uid), old.as_ref().map(MetadataExt::gid))?;
    file.as_file().set_permissions(old.map_or(fs::Permissions::from_mode(0o644), |old| old.permissions()))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    fs::File::open(folder)?.sync_all()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reads_the_file_as_people_and_debians_script_write_it() {
        for text in [
            "#  /etc/default/adjtimex\n#\nTICK=9999\nFREQ=-485452\n\n",
            "\u{feff}export TICK=\"9999\"  # slow\r\n\r\n  freq = '-485452'",
            "TICK=oops\n#TICK=1\nTICKS=2\nTICK=9999; FREQ=-485452\n",
            "TICK=9999 FREQ=-485452\ntouch /tmp/never\n",
        ] {
            assert_eq!(parse(text.as_bytes()), Ok(Some([9999, -485_452])), "{text}");
        }
        assert_eq!([parse(b"FREQ=5"), parse(b"# nothing\n")], [Ok(Some([10_000, 5])), Ok(None)]);
    }

    #[test]
    fn a_bad_value_is_named_with_its_line() {
        for value in ["", "$(reboot)", "12.5", "40000000", "5 ppm", "1 000", "\"5"] {
            assert!(
                parse(format!("TICK=10000\nFREQ={value}\n").as_bytes())
                    .unwrap_err()
                    .starts_with("line 2: FREQ="),
                "{value}"
            );
        }
    }

    #[test]
    fn saving_changes_only_the_two_values() {
        let saved = |text: &[u8]| with_values(text, [10_001, -7]);
        assert_eq!(
            saved(b"# caf\xe9\r\nexport TICK='9' # old\r\nX=1"),
            b"# caf\xe9\r\nexport TICK=10001 # old\r\nX=1\r\nFREQ=-7\r\n"
        );
        assert_eq!(saved(b"TICK=\nFREQ=1;TICK=2\n"), b"TICK=10001\nFREQ=-7;TICK=10001\n");
    }
}
