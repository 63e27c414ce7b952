//! `leap-seconds.list`, as the IERS publishes it for NTP.

use super::Contents;
use crate::timex::Nanos;

/// The list counts from 1900.
const SECONDS_TO_1970: i64 = 2_208_988_800;

pub(super) fn parse(text: &str) -> Result<Contents, String> {
    let instant = |word: &str| {
        Some(Nanos::from_secs(
            word.parse::<i64>().ok()?.checked_sub(SECONDS_TO_1970)?,
        ))
    };
    let mut entries: Vec<(Nanos, i32)> = Vec::new();
    let mut expires = None;
    let mut is_published = false;
    let mut stated_hash = None;
    // The hash covers the numbers alone, in the order of the file.
    let mut hash = sha1_smol::Sha1::new();
    for (line, number) in text.lines().map(str::trim).zip(1..) {
        let (mark, rest) = line.split_at_checked(2).unwrap_or_default();
        let rest = rest.trim();
        match mark {
            "#$" => is_published = true,
            "#@" => expires = Some(instant(rest).ok_or(format!("line {number} is not a time"))?),
            "#h" | "#H" => stated_hash = hash_in(rest).or(stated_hash),
            _ => {}
        }
        if matches!(mark, "#$" | "#@") {
            hash.update(rest.as_bytes());
        }
        let mut words = line
            .split('#')
            .next()
            .unwrap_or_default()
            .split_whitespace();
        let Some(since) = words.next() else { continue };
        let tai = words.next().unwrap_or_default();
        let entry = instant(since).zip(tai.parse().ok());
        entries.push(entry.ok_or(format!("line {number} is not a time and an offset"))?);
        hash.update(since.as_bytes());
        hash.update(tai.as_bytes());
    }
    match stated_hash {
        Some(stated) if stated != hash.digest().bytes() => {
            return Err("it is damaged: its hash does not fit its numbers".into());
        }
        None if is_published => {
            return Err("it is cut short: the hash at its end is missing".into());
        }
        _ => {}
    }
    entries.sort_unstable();
    let is_one_leap =
        |pair: &[(Nanos, i32)]| matches!(pair, [(_, old), (_, new)] if old.abs_diff(*new) == 1);
    if !entries.windows(2).all(is_one_leap) {
        return Err("it is damaged: two of its offsets do not differ by one second".into());
    }
    Ok(Contents { entries, expires })
}

/// Five words of hexadecimal digits, which may lack their leading zeros.
fn hash_in(text: &str) -> Option<[u8; 20]> {
    let words = text
        .split_whitespace()
        .map(|word| u32::from_str_radix(word, 16).ok().map(u32::to_be_bytes));
    words.collect::<Option<Vec<_>>>()?.concat().try_into().ok()
}
