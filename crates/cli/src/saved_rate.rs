//! `--save` and `--restore`: the file that Debian's adjtimex package applies at boot.
//!
//! To Debian's init script the file is shell. Here it is never run: only its TICK=, FREQ= and TAI=
//! count.

use adjtimex::{Error, Rate, escaped};
use adjtimex_cli_support::console::shown;
use std::ops::{Range, RangeInclusive};
use std::{fs, path::Path};

pub const PATH: &str = "/etc/default/adjtimex";
const NOMINAL_TICK: i64 = 10_000;

/// What the file holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Saved {
    pub tick: Option<i64>,
    pub freq: Option<i64>,
    pub tai: Option<i64>,
}

impl Saved {
    /// The tick and the frequency, unless it has neither. The one that it leaves out is nominal.
    pub fn tick_and_freq(&self) -> Option<(i64, i64)> {
        self.tick
            .or(self.freq)
            .map(|_| (self.tick.unwrap_or(NOMINAL_TICK), self.freq.unwrap_or(0)))
    }

    fn by_name(&self) -> [(&'static str, Option<i64>); 3] {
        [("TICK", self.tick), ("FREQ", self.freq), ("TAI", self.tai)]
    }
}

struct Assignment {
    /// In capitals.
    name: String,
    line: usize,
    /// Where its value is in the file, with any quotes.
    value: Range<usize>,
}

fn assignments(text: &[u8]) -> Vec<Assignment> {
    let mut found = Vec::new();
    let mut line = 1;
    let mut line_end = 0;
    for whole in text.split_inclusive(|byte| b"\r\n".contains(byte)) {
        line_end += whole.len();
        let mut rest = whole.strip_prefix(b"\xef\xbb\xbf").unwrap_or(whole);
        while let Some((name, from_value)) = split_name(rest) {
            let start = line_end - from_value.len();
            let length = value_length(from_value);
            let name = String::from_utf8_lossy(name).to_uppercase();
            found.push(Assignment {
                name,
                line,
                value: start..start + length,
            });
            let after = from_value[length..].trim_ascii_start();
            rest = after.strip_prefix(b";").unwrap_or(after);
        }
        let is_half_of_crlf = whole.ends_with(b"\r") && text.get(line_end) == Some(&b'\n');
        line += usize::from(!is_half_of_crlf);
    }
    found
}

/// If `text` begins with `NAME=`, gives the name and all from its value on.
fn split_name(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let text = text.trim_ascii_start();
    let text = text
        .strip_prefix(b"export ")
        .unwrap_or(text)
        .trim_ascii_start();
    let length = text
        .iter()
        .take_while(|byte| byte.is_ascii_alphanumeric() || **byte == b'_')
        .count();
    let (name, rest) = text.split_at(length);
    let rest = rest
        .trim_ascii_start()
        .strip_prefix(b"=")
        .filter(|_| length > 0)?;
    let blanks = rest.iter().take_while(|byte| b" \t".contains(byte)).count();
    Some((name, &rest[blanks..]))
}

/// A value ends at a semicolon, a comment, the next assignment or the end of its line.
fn value_length(text: &[u8]) -> usize {
    const MAX_LENGTH: usize = 200;
    let ends_at = |at: &usize| match text[*at] {
        b';' => true,
        b'#' => *at == 0,
        byte if byte.is_ascii_whitespace() => match text[*at..].trim_ascii_start() {
            [] | [b'#' | b';', ..] => true,
            next => split_name(next).is_some(),
        },
        _ => false,
    };
    (0..text.len().min(MAX_LENGTH))
        .find(ends_at)
        .unwrap_or(text.trim_ascii_end().len())
}

pub fn parse(text: &[u8]) -> Result<Saved, String> {
    if text.contains(&0) {
        return Err("it is not plain text; save it as UTF-8".to_owned());
    }
    let all = assignments(text);
    let number = |name: &str, range: RangeInclusive<i64>| {
        let Some(Assignment { line, value, .. }) = all.iter().rfind(|it| it.name == name) else {
            return match all.iter().find(|it| is_misspelt(&it.name, name)) {
                Some(near) => Err(format!(
                    "line {}: {} is not a key; did you mean {name}?",
                    near.line, near.name
                )),
                None => Ok(None),
            };
        };
        let written = String::from_utf8_lossy(&text[value.clone()]);
        let unquoted = ['"', '\'']
            .iter()
            .find_map(|quote| written.strip_prefix(*quote)?.strip_suffix(*quote));
        match unquoted.unwrap_or(&written).trim().parse() {
            Ok(value) if range.contains(&value) => Ok(Some(value)),
            _ => Err(format!(
                "line {line}: {name}={} is not a whole number from {} to {}",
                escaped(written.as_ref()),
                range.start(),
                range.end()
            )),
        }
    };
    let most_freq = Rate::FREQ_LIMIT.as_freq();
    Ok(Saved {
        tick: number("TICK", Rate::TICK_RANGE)?,
        freq: number("FREQ", -most_freq..=most_freq)?,
        tai: number("TAI", 0..=100_000)?,
    })
}

/// Other keys may be the user's own, so only a near miss of the rate's two counts.
fn is_misspelt(name: &str, meant: &str) -> bool {
    meant != "TAI" && (name.starts_with(meant) || strsim::damerau_levenshtein(name, meant) <= 1)
}

/// `text` with the values that `saved` has. All else stays as it is.
pub fn with_values(text: &[u8], saved: Saved) -> Vec<u8> {
    let mut text = text.to_owned();
    let ending = if text.windows(2).any(|pair| pair == b"\r\n") {
        "\r\n"
    } else {
        "\n"
    };
    for (name, number) in saved.by_name() {
        let Some(number) = number else { continue };
        let places: Vec<_> = assignments(&text)
            .into_iter()
            .filter(|it| it.name == name)
            .collect();
        for Assignment { value, .. } in places.iter().rev() {
            let before_comment = if text.get(value.end) == Some(&b'#') {
                " "
            } else {
                ""
            };
            text.splice(
                value.clone(),
                format!("{number}{before_comment}").into_bytes(),
            );
        }
        if places.is_empty() {
            let start = if text.last().is_none_or(|last| *last == b'\n') {
                ""
            } else {
                ending
            };
            text.extend(format!("{start}{name}={number}{ending}").bytes());
        }
    }
    text
}

pub fn read(path: &Path) -> Result<Saved, Error> {
    let text = fs::read(path).map_err(|cause| Error::on_file("read", path, cause))?;
    parse(&text)
        .map_err(|why| Error::invalid(format_args!("{}: {why}. Nothing is changed", shown(path))))
}

/// In a dry run, it only checks that the file is one to write to.
pub fn save(path: &Path, saved: Saved, is_dry_run: bool) -> Result<(), Error> {
    let old = match fs::read(path) {
        Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => {
            b"# The clock's rate, for adjtimex --restore at boot.\n".to_vec()
        }
        read => read.map_err(|cause| Error::on_file("read", path, cause))?,
    };
    if old.contains(&0) {
        return Err(Error::invalid(format_args!(
            "not writing to {}: it is not plain text",
            shown(path)
        )));
    }
    if is_dry_run {
        return Ok(());
    }
    let directory = path.parent().unwrap_or(path);
    fs::create_dir_all(directory).map_err(|cause| Error::on_file("create", directory, cause))?;
    adjtimex::internal::replace_file(path, &with_values(&old, saved))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate(tick: i64, freq: i64) -> Saved {
        Saved {
            tick: Some(tick),
            freq: Some(freq),
            tai: None,
        }
    }

    #[test]
    fn it_reads_the_file_as_people_and_debians_script_write_it() {
        for text in [
            "#  /etc/default/adjtimex\n#\nTICK=9999\nFREQ=-485452\n\n",
            "\u{feff}export TICK=\"9999\"  # slow\r\n\r\n  freq = '-485452'",
            "TICK=oops\n#TICK=1\nTICKS=2\nTICK=9999; FREQ=-485452\n",
            "# old\rTICK=9999\rFREQ=-485452\r",
            "TICK=9999 FREQ=-485452\ntouch /tmp/never\n",
        ] {
            assert_eq!(parse(text.as_bytes()), Ok(rate(9999, -485_452)), "{text}");
        }
        assert_eq!(parse(b"FREQ=5").unwrap().tick_and_freq(), Some((10_000, 5)));
        assert_eq!(parse(b"# nothing\n"), Ok(Saved::default()));
    }

    #[test]
    fn a_misspelt_key_is_named() {
        for key in ["FREQUENCY", "FERQ", "FRQ"] {
            let said = parse(format!("TICK=10001\r{key}=655360\r").as_bytes()).unwrap_err();
            assert_eq!(
                said,
                format!("line 2: {key} is not a key; did you mean FREQ?")
            );
        }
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
        let saved = |text: &[u8]| with_values(text, rate(10_001, -7));
        assert_eq!(
            saved(b"# caf\xe9\r\nexport TICK='9' # old\r\nX=1"),
            b"# caf\xe9\r\nexport TICK=10001 # old\r\nX=1\r\nFREQ=-7\r\n"
        );
        assert_eq!(
            saved(b"TICK=\nFREQ=1;TICK=2\n"),
            b"TICK=10001\nFREQ=-7;TICK=10001\n"
        );
    }
}
