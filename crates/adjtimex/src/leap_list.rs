//! The list of leap seconds that tzdata brings.

use crate::clock::{Clock, Leap};
use crate::error::{Error, shown};
use crate::text_file;
use crate::timex::Nanos;
use std::path::{Path, PathBuf};

/// The list counts from 1900.
const SECONDS_TO_1970: i64 = 2_208_988_800;

/// What `leap-seconds.list` says about one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeapList {
    /// TAI minus UTC, in seconds.
    pub tai_s: i32,
    /// The next leap second that is announced, and the midnight that ends its day.
    pub next: Option<(Leap, Nanos)>,
    /// From then on the list may lack a leap second.
    pub expires: Option<Nanos>,
}

impl LeapList {
    /// Where tzdata keeps it: under `TZDIR`, or else `/usr/share/zoneinfo`.
    pub fn usual_path() -> PathBuf {
        let directory = std::env::var_os("TZDIR").filter(|directory| !directory.is_empty());
        directory
            .map_or("/usr/share/zoneinfo".into(), PathBuf::from)
            .join("leap-seconds.list")
    }

    /// Reads `path`, or else the usual one, for the system clock's present time.
    ///
    /// A list that is cut short or damaged is refused. One that has expired is not.
    pub fn read(path: Option<&Path>) -> Result<Self, Error> {
        let path = path.map_or_else(Self::usual_path, Path::to_owned);
        let text = text_file::decode(&text_file::read_small(&path)?);
        Self::parse(&text, Clock::system().now()?)
            .map_err(|why| Error::invalid(format_args!("{}: {why}", shown(&path))))
    }

    fn parse(text: &str, now: Nanos) -> Result<Self, String> {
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
                "#@" => {
                    expires = Some(instant(rest).ok_or(format!("line {number} is not a time"))?)
                }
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
        let (past, future) = entries.split_at(entries.partition_point(|(since, _)| *since <= now));
        let &(_, tai_s) = past.last().ok_or("it has no entry for the clock's date")?;
        let leap_to = |tai| {
            if tai > tai_s {
                Leap::Insert
            } else {
                Leap::Delete
            }
        };
        Ok(Self {
            tai_s,
            next: future
                .first()
                .map(|&(midnight, tai)| (leap_to(tai), midnight)),
            expires,
        })
    }
}

/// Five words of hexadecimal digits, which may lack their leading zeros.
fn hash_in(text: &str) -> Option<[u8; 20]> {
    let words = text
        .split_whitespace()
        .map(|word| u32::from_str_radix(word, 16).ok().map(u32::to_be_bytes));
    words.collect::<Option<Vec<_>>>()?.concat().try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// IERS's list of July 2025, without its comments.
    const PUBLISHED: &str = include_str!("../tests/leap-seconds.list");
    const START_OF_2017: Nanos = Nanos::from_secs(1_483_228_800);

    #[test]
    fn the_offset_changes_at_the_midnight_of_a_leap() {
        let before = LeapList::parse(PUBLISHED, START_OF_2017 - Nanos(1)).unwrap();
        assert_eq!(
            (before.tai_s, before.next),
            (36, Some((Leap::Insert, START_OF_2017)))
        );
        let after = LeapList::parse(PUBLISHED, START_OF_2017).unwrap();
        assert_eq!((after.tai_s, after.next), (37, None));
        // 28 June 2026.
        assert_eq!(after.expires, Some(Nanos::from_secs(1_782_604_800)));
        assert!(LeapList::parse(PUBLISHED, Nanos::ZERO).is_err());
    }

    #[test]
    fn a_list_that_is_cut_anywhere_or_changed_is_refused() {
        for end in 0..PUBLISHED.trim_end().len() {
            assert!(
                LeapList::parse(PUBLISHED.get(..end).unwrap(), START_OF_2017).is_err(),
                "{end}"
            );
        }
        let changed = PUBLISHED.replace("3692217600", "3692217601");
        assert!(
            LeapList::parse(&changed, START_OF_2017)
                .unwrap_err()
                .contains("hash")
        );
    }

    #[test]
    fn a_list_written_by_hand_needs_no_hash() {
        let parse = |text| LeapList::parse(text, START_OF_2017).map(|list| list.tai_s);
        assert_eq!(parse("3644697600 36\n3692217600 37"), Ok(37));
        assert!(parse("3644697600 36\n3692217600 3").is_err());
        assert_eq!(
            parse("#\n1 x"),
            Err("line 2 is not a time and an offset".to_owned())
        );
    }
}
