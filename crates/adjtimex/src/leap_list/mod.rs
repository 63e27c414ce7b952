//! The list of leap seconds that tzdata brings.

mod ntp;
mod zic;

use crate::clock::{Clock, Leap};
use crate::error::{Error, shown};
use crate::text_file;
use crate::timex::Nanos;
use std::path::{Path, PathBuf};

/// What a list holds, in either format.
struct Contents {
    /// From each instant on, TAI minus UTC. They are in order.
    entries: Vec<(Nanos, i32)>,
    expires: Option<Nanos>,
}

/// What `leap-seconds.list` or `leapseconds` says about one moment.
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
    /// Where tzdata keeps it: under `TZDIR`, or else `/usr/share/zoneinfo`. That is `leap-seconds.list`,
    /// unless only `leapseconds` is there.
    pub fn usual_path() -> PathBuf {
        let directory = std::env::var_os("TZDIR").filter(|directory| !directory.is_empty());
        let directory = directory.map_or("/usr/share/zoneinfo".into(), PathBuf::from);
        let [first, second] = ["leap-seconds.list", "leapseconds"].map(|name| directory.join(name));
        if !first.exists() && second.exists() {
            second
        } else {
            first
        }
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
        let Contents { entries, expires } = if zic::is_its_format(text) {
            zic::parse(text)?
        } else if is_by_modified_julian_date(text) {
            return Err("it has the format of the IERS's Leap_Second.dat. Use tzdata's leap-seconds.list or leapseconds".into());
        } else {
            ntp::parse(text)?
        };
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

/// Its lines are like `41317.0 1 1 1972 10`.
fn is_by_modified_julian_date(text: &str) -> bool {
    text.lines().any(|line| {
        let words = Vec::from_iter(line.split_whitespace());
        matches!(words[..], [day, _, _, _, _] if day.ends_with(".0"))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// IERS's list of July 2025, without its comments.
    const PUBLISHED: &str = include_str!("../../tests/leap-seconds.list");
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

    /// tzdata's, made from that list, without most of its comments.
    const FOR_ZIC: &str = include_str!("../../tests/leapseconds");

    #[test]
    fn both_formats_say_the_same_of_every_half_year() {
        for half_years in 0..120 {
            let now = Nanos::from_secs(63_072_000 + half_years * 15_778_800);
            assert_eq!(
                LeapList::parse(FOR_ZIC, now).unwrap(),
                LeapList::parse(PUBLISHED, now).unwrap()
            );
        }
    }

    #[test]
    fn zics_list_is_refused_if_a_line_is_missing_and_another_format_is_named() {
        let parse = |text: &str| LeapList::parse(text, START_OF_2017);
        for line in FOR_ZIC.lines().filter(|line| line.starts_with("Leap")) {
            assert!(parse(&FOR_ZIC.replace(line, "")).is_err(), "{line}");
            assert!(
                parse(FOR_ZIC.split_once(line).unwrap().0).is_err(),
                "{line}"
            );
        }
        let deleted = parse(&format!("{FOR_ZIC}leap 2030 june 30 23:59:59 - s")).unwrap();
        assert_eq!(
            deleted.next,
            Some((Leap::Delete, Nanos::from_secs(1_909_094_400)))
        );
        assert!(
            parse("# MJD\n 41317.0    1  1 1972       10")
                .unwrap_err()
                .contains("Leap_Second.dat")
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
