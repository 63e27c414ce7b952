//! Instants to and from the Gregorian calendar.

use super::Nanos;
use crate::stack_string::StackString;

const DAY: i64 = 86_400;
/// Days from 1 March of year 0 to 1970. Years that start in March have their leap day last.
const EPOCH: i64 = 719_468;

/// A date and a time of day, in no particular zone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Civil {
    pub(crate) year: i64,
    pub(crate) month: i64,
    pub(crate) day: i64,
    pub(crate) hour: i64,
    pub(crate) minute: i64,
    pub(crate) second: i64,
}

fn days_before(year: i64) -> i64 {
    365 * year + year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400)
}

impl Civil {
    /// The date and time of an instant, clamped to the years 1 to 9999.
    pub(crate) fn from_secs(secs: i64) -> Self {
        let secs = secs.clamp(-62_135_596_800, 253_402_300_799);
        let days = secs.div_euclid(DAY) + EPOCH;
        let time = secs.rem_euclid(DAY);
        let guess = days * 400 / 146_097;
        let year = guess + i64::from(days_before(guess + 1) <= days);
        let day = days - days_before(year);
        let month = (5 * day + 2) / 153;
        Self {
            year: year + month / 10,
            month: (month + 2) % 12 + 1,
            day: day - (153 * month + 2) / 5 + 1,
            hour: time / 3600,
            minute: time / 60 % 60,
            second: time % 60,
        }
    }

    /// Returns `None` for a date or time that does not exist.
    pub(crate) fn to_secs(self) -> Option<i64> {
        let year = self.year - i64::from(self.month < 3);
        let month = (self.month + 9).rem_euclid(12);
        let days = days_before(year) + (153 * month + 2) / 5 + self.day - 1 - EPOCH;
        let secs = days * DAY + self.hour * 3600 + self.minute * 60 + self.second;
        (Self::from_secs(secs) == self).then_some(secs)
    }
}

/// Whether `midnight` ends June or December.
pub(crate) fn is_usual_for_a_leap(midnight: Nanos) -> bool {
    matches!(
        Civil::from_secs(midnight.split().0),
        Civil {
            month: 1 | 7,
            day: 1,
            ..
        }
    )
}

/// `2026-12-21T10:34:10.123456Z`.
pub(crate) fn rfc3339(instant: Nanos) -> StackString<28> {
    let (secs, nanos) = instant.split();
    let Civil {
        year,
        month,
        day,
        hour,
        minute,
        second,
    } = Civil::from_secs(secs);
    let pair = |value: i64| [b'0' + (value / 10 % 10) as u8, b'0' + (value % 10) as u8];
    let mut text = StackString::new();
    text.push(pair(year / 100));
    for (value, mark) in [
        (year, b'-'),
        (month, b'-'),
        (day, b'T'),
        (hour, b':'),
        (minute, b':'),
        (second, b'.'),
    ] {
        text.push(pair(value)).push([mark]);
    }
    text.push(pair(nanos / 10_000_000))
        .push(pair(nanos / 100_000))
        .push(pair(nanos / 1000))
        .push("Z");
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_print_as_another_calendar_does() {
        for secs in (-2_000_000_000..200_000_000_000).step_by(9_999_991) {
            let expected = format!("{:.6}", jiff::Timestamp::from_second(secs).unwrap());
            assert_eq!(
                rfc3339(Nanos::from_secs(secs)).as_ref(),
                expected.as_bytes()
            );
            assert_eq!(Civil::from_secs(secs).to_secs(), Some(secs));
        }
    }
}
