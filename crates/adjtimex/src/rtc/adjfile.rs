//! hwclock's `/etc/adjtime`: the RTC's known drift, and whether it holds UTC.

use crate::error::{Error, shown};
use crate::escape::escaped;
use crate::timex::{Nanos, decimal};
use crate::{sys, text_file};
use std::{fmt, path::Path};

pub(super) const USUAL: &str = "/etc/adjtime";
const DAY: i64 = 86_400;

/// What `/etc/adjtime` says. The default is an RTC that holds UTC and does not drift.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Adjfile {
    /// Seconds a day that the RTC loses.
    pub drift_s_per_day: f64,
    /// When the RTC was last set or adjusted, in seconds since 1970; 0 for never.
    pub last_adjustment: i64,
    /// What was left uncorrected then.
    pub remainder: Nanos,
    /// Whether the RTC holds local time.
    pub is_local: bool,
    /// Whether hwclock overlooks the LOCAL in this file. It takes only a third line of exactly
    /// that, with its newline.
    pub hwclock_reads_utc: bool,
}

impl Adjfile {
    /// Reads `path`, or else `/etc/adjtime`. What a missing, empty or short file leaves out is the
    /// default.
    pub fn read(path: Option<&Path>) -> Result<Self, Error> {
        let path = path.unwrap_or(Path::new(USUAL));
        match text_file::read_small(path) {
            Ok(bytes) => {
                let file = Self::parse(&text_file::decode(&bytes))
                    .map_err(|why| Error::invalid(format_args!("{}, {why}", shown(path))))?;
                let third_line = bytes.split_inclusive(|byte| *byte == b'\n').nth(2);
                Ok(Self {
                    hwclock_reads_utc: file.is_local && third_line != Some(b"LOCAL\n"),
                    ..file
                })
            }
            Err(error) if error.errno() == libc::ENOENT => Ok(Self::default()),
            Err(error) => Err(error),
        }
    }

    /// Replaces `path`, or else `/etc/adjtime`, as a whole. In a dry run it does nothing. With the
    /// test library it writes any file but `/etc/adjtime`.
    ///
    /// The time of the last calibration becomes that of the last adjustment, as after
    /// `hwclock --systohc`.
    pub fn write(&self, path: Option<&Path>) -> Result<(), Error> {
        let text = self.to_string();
        Self::parse(&text).map_err(|why| {
            Error::invalid(format_args!("the file could not be read back: {why}"))
        })?;
        let path = path.unwrap_or(Path::new(USUAL));
        if !may_be_written(path) {
            return Ok(());
        }
        text_file::replace(path, text.as_bytes())
    }

    fn parse(text: &str) -> Result<Self, String> {
        let mut numbers = Vec::new();
        let mut is_local = false;
        for (line, number) in text
            .lines()
            .zip(1..)
            .filter(|(line, _)| !line.trim_start().starts_with('#'))
        {
            let wrong = |word: &str, expected: &dyn fmt::Display| {
                format!("line {number}: \"{}\" is not {expected}", escaped(word))
            };
            let is_first = numbers.is_empty();
            for word in line.split_whitespace() {
                match decimal::parse(word, 9).filter(|value| value.abs() < 10i128.pow(21)) {
                    Some(value)
                        if numbers.is_empty() && value.abs() >= Nanos::from_secs(DAY / 10).0 =>
                    {
                        return Err(wrong(word, &"a believable drift in seconds a day"));
                    }
                    Some(value) if is_first => numbers.push(Nanos(value)),
                    // The time of the last calibration, which only hwclock needs.
                    Some(_) => {}
                    None if word.eq_ignore_ascii_case("LOCAL") => is_local = true,
                    None if word.eq_ignore_ascii_case("UTC") => is_local = false,
                    None => return Err(wrong(word, &"a number, UTC or LOCAL")),
                }
            }
        }
        let [drift, last, remainder] =
            [0, 1, 2].map(|place| numbers.get(place).copied().unwrap_or_default());
        Ok(Self {
            drift_s_per_day: drift.as_secs_f64(),
            last_adjustment: last.split().0,
            remainder,
            is_local,
            hwclock_reads_utc: false,
        })
    }

    /// Turns an RTC's `reading` into UTC. In the hour that local time repeats, the one nearer to
    /// `near` wins.
    pub fn to_utc(&self, reading: i64, near: Nanos) -> i64 {
        if !self.is_local {
            return reading;
        }
        let [before, after] = [-DAY, DAY].map(|shift| {
            reading.saturating_sub(sys::clock::utc_offset(reading.saturating_add(shift)))
        });
        // An RTC that nobody moved when summer time began or ended is nearer under the old offset.
        std::cmp::min_by_key(before, after, |utc| (Nanos::from_secs(*utc) - near).abs())
    }

    /// The true time when the RTC shows `utc`, after allowing for its drift.
    pub fn correct(&self, utc: i64) -> Nanos {
        // Without a last adjustment, nothing says for how long it has drifted.
        let since = if self.last_adjustment == 0 {
            0
        } else {
            utc.saturating_sub(self.last_adjustment)
        };
        Nanos::from_secs(utc)
            + Nanos::from_secs_f64(since as f64 * self.drift_s_per_day / DAY as f64)
            + self.remainder
    }
}

/// A dry run writes no file. A test has its file wherever the test says, but never in the
/// machine's own.
pub(super) fn may_be_written(path: &Path) -> bool {
    if !crate::simulation::choice::has_test_library() {
        return !crate::settings::current().dry_run;
    }
    text_file::target_of(path).ok() != text_file::target_of(Path::new(USUAL)).ok()
}

/// Fails where the file could not be written later, so that a chip is not changed without it.
pub(super) fn check_writable(path: &Path) -> Result<(), Error> {
    if !may_be_written(path) {
        return Ok(());
    }
    text_file::check_replaceable(path).map_err(|error| {
        Error::new(
            error.errno(),
            format_args!("{error}. Nothing is changed; make that file writable, and try again"),
        )
    })
}

/// Fails if a set of the chip would leave the file at `path`, which holds `file`, untrue. Otherwise it
/// tells whether the set must do without writing it.
pub(super) fn check_set_is_possible(
    path: &Path,
    file: &Adjfile,
    is_local: bool,
) -> Result<bool, Error> {
    let Err(error) = check_writable(path) else {
        return Ok(false);
    };
    let untrue = if file.is_local != is_local {
        "zone"
    } else if file.drift_s_per_day != 0.0 {
        "drift"
    } else if file.remainder != Nanos::ZERO {
        "remainder"
    } else if error.errno() == libc::ENOENT {
        // Its directory is missing, so the name is most likely mistyped.
        return Err(error);
    } else {
        return Ok(true);
    };
    Err(Error::new(
        error.errno(),
        format_args!(
            "the next boot would apply the old {untrue} to the new time, since we {error}"
        ),
    ))
}

/// The file's three lines.
impl fmt::Display for Adjfile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            drift_s_per_day,
            last_adjustment,
            remainder,
            is_local,
            ..
        } = *self;
        let zone = if is_local { "LOCAL" } else { "UTC" };
        writeln!(
            f,
            "{drift_s_per_day:.6} {last_adjustment} {}\n{last_adjustment}\n{zone}",
            remainder.seconds_to(6)
        )
    }
}
