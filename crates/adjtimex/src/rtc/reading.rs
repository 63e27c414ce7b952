//! What time an RTC's reading stands for, and whether that can be believed.

use super::adjfile::Adjfile;
use crate::sys::clock::utc_offset;
use crate::timex::{Nanos, calendar};
use std::fmt;

/// The year in which this release was written. No clock that it runs on is right if it shows an earlier one.
const RELEASE_YEAR: i64 = 2026;
/// A chip is not believed if it is more than this far beyond the last time that we know to have passed.
const MAX_YEARS_AHEAD: i64 = 15;
const YEAR: Nanos = Nanos::from_secs(31_556_952);
const DAY_S: i64 = 86_400;
/// The last set is noted in whole seconds, a moment after the write.
const SLACK: Nanos = Nanos::from_secs(2);

/// What had to be assumed of an RTC in local time. Nothing in the chip or in its file tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Assumption {
    /// Summer time has begun or ended since the last set, and somebody has moved the chip by this much.
    ChipWasMoved(Nanos),
    /// It shows an hour that local time has twice, and this is the first. The second is this much later.
    FirstOfTwoHours(Nanos),
}

impl Assumption {
    /// How much later the true time is if the assumption is wrong. It can be negative.
    pub fn later_if_wrong(self) -> Nanos {
        match self {
            Self::ChipWasMoved(span) | Self::FirstOfTwoHours(span) => span,
        }
    }
}

impl fmt::Display for Assumption {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::ChipWasMoved(by) => write!(
                f,
                "summer time has {} since the RTC was last set. Like hwclock, we assume that it shows today's local time, as after a boot of Windows. If nobody has moved it, the true time is {} {} than we read",
                if by > Nanos::ZERO { "begun" } else { "ended" },
                by.abs().roughly(),
                if by > Nanos::ZERO { "later" } else { "earlier" }
            ),
            Self::FirstOfTwoHours(gap) => write!(
                f,
                "the RTC shows an hour that comes twice, as summer time ends. We assume the first; in the second, the true time is {} later than we read",
                gap.roughly()
            ),
        }
    }
}

/// The UTC of `reading`, not yet corrected for drift. The system clock has no part in this, since at boot
/// it comes from the very same chip.
pub fn interpret(file: &Adjfile, reading: i64) -> (i64, Option<Assumption>) {
    if !file.is_local {
        return (reading, None);
    }
    let [before, after] = [-DAY_S, DAY_S].map(|shift| utc_offset(reading.saturating_add(shift)));
    let fits = |offset: i64| utc_offset(reading - offset) == offset;
    let is_after_the_set = |offset: i64| {
        file.correct(reading - offset) + SLACK >= Nanos::from_secs(file.last_adjustment)
    };
    if before != after && fits(before) && fits(after) {
        if !is_after_the_set(before) {
            return (reading - after, None);
        }
        let gap = Nanos::from_secs(before - after);
        return (reading - before, Some(Assumption::FirstOfTwoHours(gap)));
    }
    // An hour that local time skips shows that nobody has moved the chip.
    let offset = if fits(after) { after } else { before };
    let moved_by = offset - utc_offset(file.last_adjustment);
    let may_be_unmoved = file.last_adjustment != 0 && moved_by != 0;
    (
        reading - offset,
        may_be_unmoved.then_some(Assumption::ChipWasMoved(Nanos::from_secs(moved_by))),
    )
}

/// Why a time is not believed. As text, it follows the words "which is".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Implausible {
    /// The last set was at this time.
    BeforeLastSet(Nanos),
    /// It lies before the year of this release.
    BeforeRelease,
    /// It lies too long after this last set, or else after the start of this release's year.
    TooLate(Option<Nanos>),
}

impl Implausible {
    /// Judges `time` by the file's last set, and by this release's year.
    pub fn of(time: Nanos, file: &Adjfile) -> Option<Self> {
        let last_set = Nanos::from_secs(file.last_adjustment);
        let release = start_of_release_year();
        if time + SLACK < last_set {
            Some(Self::BeforeLastSet(last_set))
        } else if time < release {
            Some(Self::BeforeRelease)
        } else if time > last_set.max(release) + YEAR * MAX_YEARS_AHEAD {
            Some(Self::TooLate((last_set > release).then_some(last_set)))
        } else {
            None
        }
    }
}

pub(super) fn start_of_release_year() -> Nanos {
    let new_year = calendar::Civil {
        year: RELEASE_YEAR,
        month: 1,
        day: 1,
        hour: 0,
        minute: 0,
        second: 0,
    };
    Nanos::from_secs(new_year.to_secs().unwrap_or_default())
}

pub(super) fn date(time: Nanos) -> String {
    String::from_utf8_lossy(calendar::rfc3339(time).as_ref()).into_owned()
}

impl fmt::Display for Implausible {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::BeforeLastSet(at) => write!(f, "before the RTC was last set, at {}", date(at)),
            Self::BeforeRelease => {
                write!(f, "before {RELEASE_YEAR}, when this release was written")
            }
            Self::TooLate(Some(at)) => write!(
                f,
                "more than {MAX_YEARS_AHEAD} years after the RTC was last set, at {}",
                date(at)
            ),
            Self::TooLate(None) => write!(
                f,
                "more than {MAX_YEARS_AHEAD} years after the start of {RELEASE_YEAR}, when this release was written"
            ),
        }
    }
}
