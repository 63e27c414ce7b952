//! The system's list of leap seconds, which tells TAI minus UTC.

use adjtimex::Nanos;
use adjtimex_common::console::shown;
use adjtimex_common::time::{dated, now};
use std::path::PathBuf;

/// The list counts from 1900.
const SECONDS_TO_1970: i64 = 2_208_988_800;

#[derive(Debug, PartialEq)]
struct LeapList {
    /// TAI minus UTC at the time asked for.
    offset: i64,
    expires: Option<Nanos>,
}

fn path() -> PathBuf {
    let folder = std::env::var_os("TZDIR").filter(|folder| !folder.is_empty());
    folder
        .map_or("/usr/share/zoneinfo".into(), PathBuf::from)
        .join("leap-seconds.list")
}

fn parse(text: &str, time: Nanos) -> Result<LeapList, String> {
    let instant = |word: &str| {
        Some(Nanos::from_secs(
            word.parse::<i64>().ok()?.checked_sub(SECONDS_TO_1970)?,
        ))
    };
    let mut latest = None;
    let mut expires = None;
    let text = text.trim_start_matches('\u{feff}').replace("\r\n", "\n");
    for (line, number) in text.split(['\n', '\r']).map(str::trim).zip(1..) {
        if let Some(date) = line.strip_prefix("#@") {
            expires = instant(date.trim());
        }
        let mut words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace();
        let Some(first) = words.next() else { continue };
        let entry = instant(first).zip(words.next().and_then(|word| word.parse::<i64>().ok()));
        let entry = entry.ok_or_else(|| format!("line {number} is not a time and an offset"))?;
        latest = latest.max(Some(entry).filter(|(since, _)| *since <= time));
    }
    let (_, offset) = latest.ok_or("it has no entry for the clock's date")?;
    Ok(LeapList { offset, expires })
}

fn read() -> Result<LeapList, String> {
    let path = path();
    let bytes = std::fs::read(&path)
        .map_err(|cause| format!("cannot read {}: {cause}; tzdata brings it", shown(&path)))?;
    parse(&String::from_utf8_lossy(&bytes), now()).map_err(|why| format!("{}: {why}", shown(&path)))
}

/// Reads the value of `--tai`.
pub fn seconds_or_auto(text: &str) -> Result<i64, String> {
    if text.trim().eq_ignore_ascii_case("auto") {
        return Ok(read()?.offset);
    }
    text.trim()
        .parse()
        .map_err(|_| "expected a whole number, or auto".to_owned())
}

/// What is doubtful about setting `tai`. Without a list, nothing is.
pub fn doubts(tai: i64) -> Vec<String> {
    let Ok(list) = read() else { return Vec::new() };
    let path = path();
    let differs = (tai != list.offset).then(|| {
        format!(
            "by {}, TAI minus UTC is {} s, not {tai} s",
            shown(&path),
            list.offset
        )
    });
    let expired = list.expires.filter(|expiry| *expiry < now()).map(|expiry| {
        format!(
            "{} expired on {}, and may lack a leap second; update tzdata",
            shown(&path),
            dated(expiry).strftime("%F")
        )
    });
    differs.into_iter().chain(expired).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_offset_changes_at_the_midnight_of_a_leap() {
        let list = "\u{feff}#@\t3991593600\r\n\r\n3644697600\t36\t# 1 Jul 2015\r\n3692217600 37";
        let start_of_2017 = 1_483_228_800;
        let at = |second| parse(list, Nanos::from_secs(second)).map(|list| list.offset);
        assert_eq!([at(start_of_2017 - 1), at(start_of_2017)], [Ok(36), Ok(37)]);
        assert!(at(0).is_err());
        assert_eq!(
            parse("#\n1 x", Nanos::ZERO),
            Err("line 2 is not a time and an offset".to_owned())
        );
    }
}
