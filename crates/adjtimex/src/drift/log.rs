//! The clock log: one line of ten fields for each comparison, as adjtimex 1.29 keeps it.

use crate::error::{Error, shown};
use crate::escape::escaped;
use crate::text_file;
use crate::timex::{NOMINAL_TICK, Nanos, Rate, calendar::Civil, decimal};
use nix::fcntl::{Flock, FlockArg};
use std::io::{self, Write};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::{fmt, fs::File, path::Path};

/// A reading of a clock that is taken to be right.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reference {
    /// What it showed.
    pub time: Nanos,
    /// The standard deviation of that.
    pub sigma: Nanos,
}

/// Three clocks at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// The system clock.
    pub system: Nanos,
    /// The reference, if there was one.
    pub reference: Option<Reference>,
    /// The RTC in UTC, not corrected for drift, if it could be read.
    pub rtc: Option<Nanos>,
    /// The kernel's tick.
    pub tick: i64,
    /// The kernel's frequency, in 2^-16 ppm.
    pub freq: i64,
    /// Whether the system clock ran freely since the entry before.
    pub system_undisturbed: bool,
    /// Whether the RTC did.
    pub rtc_undisturbed: bool,
}

/// Something about one line that its reader should know.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// The line's number, counted from 1.
    pub line: usize,
    /// What is wrong with it, and what was done about that.
    pub message: String,
}

/// A clock log as it was read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Log {
    /// Each entry with its line number.
    pub entries: Vec<(usize, Entry)>,
    /// The lines that are neither entries, comments nor blank.
    pub skipped: Vec<Remark>,
}

/// The decimals that a value with this standard deviation deserves.
fn places_for(sigma: f64) -> u32 {
    (0..9)
        .find(|places| sigma / 2.0 * f64::from(10u32.pow(*places)) >= 1.0)
        .unwrap_or(9)
}

/// Times beyond this would not survive being printed as a date.
const LATEST: Nanos = Nanos::from_secs(253_402_300_799);

impl Entry {
    /// Only the system clock, at nominal tick and frequency, with both clocks taken as disturbed.
    pub fn new(system: Nanos) -> Self {
        Self {
            system,
            reference: None,
            rtc: None,
            tick: NOMINAL_TICK,
            freq: 0,
            system_undisturbed: false,
            rtc_undisturbed: false,
        }
    }

    /// Its tick and frequency together.
    pub fn rate(&self) -> Rate {
        Rate::from_tick_and_freq(self.tick, self.freq)
    }

    fn parse(line: &str) -> Result<Self, String> {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let &[
            _,
            _,
            reference,
            sigma,
            system,
            tick,
            freq,
            system_flag,
            rtc,
            rtc_flag,
        ] = fields.as_slice()
        else {
            return Err(format!("it has {} fields, not 10", fields.len()));
        };
        let wrong = |word: &str, expected: &str| {
            let start: String = word.chars().take(70).collect();
            format!("\"{}\" is not {expected}", escaped(&start))
        };
        let seconds = |word| {
            let time = decimal::parse(word, 9)
                .map(Nanos)
                .filter(|time| (Nanos::ZERO..=LATEST).contains(time));
            time.ok_or_else(|| wrong(word, "a time in seconds"))
        };
        let flag = |word: &str| match word {
            "y" | "Y" => Ok(true),
            "n" | "N" => Ok(false),
            _ => Err(wrong(word, "y or n")),
        };
        let reference = Reference {
            time: seconds(reference)?,
            sigma: seconds(sigma)?,
        };
        let within_limit = |freq: &i64| Rate(*freq).abs() <= Rate::FREQ_LIMIT;
        Ok(Self {
            system: seconds(system)?,
            reference: Some(reference).filter(|reference| reference.sigma != Nanos::ZERO),
            rtc: Some(seconds(rtc)?).filter(|rtc| *rtc != Nanos::ZERO),
            tick: tick
                .parse()
                .ok()
                .filter(|tick| Rate::TICK_RANGE.contains(tick))
                .ok_or_else(|| wrong(tick, "a tick"))?,
            freq: freq
                .parse()
                .ok()
                .filter(within_limit)
                .ok_or_else(|| wrong(freq, "a frequency"))?,
            system_undisturbed: flag(system_flag)?,
            rtc_undisturbed: flag(rtc_flag)?,
        })
    }

    /// Adds the entry to the log at `path`, creating that. A failure leaves the file as it was.
    pub fn append_to(&self, path: impl AsRef<Path>) -> Result<(), Error> {
        let path = path.as_ref();
        let line = format!("{self}\n");
        Self::parse(&line).map_err(|why| {
            Error::invalid(format_args!("the entry could not be read back: {why}"))
        })?;
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .custom_flags(libc::O_NOCTTY)
            .open(path);
        let file = file.map_err(|cause| Error::on_file("open", path, cause))?;
        let mut start = vec![0; 1 << 16];
        let count = file.read_at(&mut start, 0).unwrap_or(0);
        start.truncate(count);
        if matches!(start.as_slice(), [0xff, 0xfe, ..] | [0xfe, 0xff, ..]) {
            return Err(Error::invalid(format_args!(
                "{} is UTF-16; save it as UTF-8 to add to it",
                shown(path)
            )));
        }
        if file.metadata().is_ok_and(|it| it.is_file())
            && !could_be_a_log(&text_file::decode(&start))
        {
            return Err(Error::invalid(format_args!(
                "not adding to {}: it is not a clock log",
                shown(path)
            )));
        }
        append_whole(&file, &line).map_err(|cause| Error::on_file("append to", path, cause))
    }
}

/// It holds an entry, or nothing but comments and what a full disk may have left of one.
fn could_be_a_log(text: &str) -> bool {
    let Log { entries, skipped } = Log::parse(text);
    let is_torn = |line: &str| {
        line.chars()
            .all(|c| c.is_ascii_digit() || " -:.yn\0".contains(c))
    };
    !entries.is_empty()
        || skipped.len() <= 1
            && text
                .lines()
                .all(|line| line.trim_start().starts_with('#') || is_torn(line))
}

fn append_whole(mut log: &File, line: &str) -> io::Result<()> {
    // Where the file system has locks, this keeps one writer's rollback off another's line.
    let _lock = Flock::lock(log.try_clone()?, FlockArg::LockExclusive);
    let before = log.metadata()?;
    if !before.is_file() {
        return log.write_all(line.as_bytes());
    }
    let mut last = [b'\n'];
    if let Some(at) = before.len().checked_sub(1) {
        log.read_exact_at(&mut last, at)?;
    }
    let text = if last == [b'\n'] {
        line.to_owned()
    } else {
        format!("\n{line}")
    };
    // Running into the limit would raise a signal in our caller.
    if before.len() + text.len() as u64 > crate::sys::target::file_size_limit() {
        return Err(io::Error::from_raw_os_error(libc::EFBIG));
    }
    let written = log
        .write_all(text.as_bytes())
        .and_then(|()| log.sync_data());
    written.or_else(|cause| log.set_len(before.len()).and(Err(cause)))
}

/// The line in the log.
impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The system time has three decimals. Moving the instant to a whole millisecond of it, for
        // all three clocks alike, keeps that rounding out of their differences.
        let shift =
            Nanos(decimal::divide_rounding(self.system.0, 1_000_000) * 1_000_000) - self.system;
        let Civil {
            year,
            month,
            day,
            hour,
            minute,
            ..
        } = Civil::from_secs(
            self.reference
                .map_or(self.system, |reference| reference.time)
                .split()
                .0,
        );
        write!(f, "{year}-{month:02}-{day:02} {hour:02}:{minute:02} ")?;
        match self.reference {
            Some(Reference { time, sigma }) => {
                // Zero would mean "no reference".
                let sigma = sigma.max(Nanos::from_micros(2));
                let places = places_for(sigma.as_secs_f64());
                write!(
                    f,
                    "{} {}",
                    (time + shift).seconds_to(places),
                    sigma.seconds_to(places)
                )?;
            }
            None => f.write_str("0 0")?,
        }
        let flag = |undisturbed| if undisturbed { 'y' } else { 'n' };
        let rtc = self.rtc.map_or(Nanos::ZERO, |rtc| rtc + shift);
        write!(
            f,
            " {:13} {:5} {:7} {}",
            self.system.seconds_to(3),
            self.tick,
            self.freq,
            flag(self.system_undisturbed)
        )?;
        write!(
            f,
            " {:13} {}",
            rtc.seconds_to(3),
            flag(self.rtc_undisturbed)
        )
    }
}

/// Takes a log line by line, and keeps no more than is of use.
#[derive(Default)]
struct Reader {
    log: Log,
    line: usize,
    /// The bad lines since the last one that has a remark of its own.
    unnamed: usize,
}

impl Reader {
    /// Beyond so many remarks, a run of bad lines shares one.
    const MAX_NAMED: usize = 1000;

    fn take(&mut self, text: &str) -> io::Result<()> {
        self.line += 1;
        let text = text.trim();
        if text.is_empty() || text.starts_with('#') {
            return Ok(());
        }
        match Entry::parse(text) {
            Ok(entry) => {
                self.end_bad_run();
                self.log.entries.try_reserve(1).map_err(|_| no_memory())?;
                self.log.entries.push((self.line, entry));
            }
            Err(_) if self.log.skipped.len() >= Self::MAX_NAMED && self.is_in_bad_run() => {
                self.unnamed += 1
            }
            Err(why) => {
                self.log.skipped.try_reserve(1).map_err(|_| no_memory())?;
                self.log.skipped.push(Remark {
                    line: self.line,
                    message: format!("skipped: {why}"),
                });
            }
        }
        // Asked now and then, so that the caller gets an errno and is not aborted in the middle of
        // a review.
        let kept = self.log.entries.len() + self.log.skipped.len();
        if self.line % 1024 == 0 {
            ensure_room(kept + 1024)
        } else {
            Ok(())
        }
    }

    fn is_in_bad_run(&self) -> bool {
        self.log.skipped.last().map(|remark| remark.line)
            > self.log.entries.last().map(|(line, _)| *line)
    }

    fn end_bad_run(&mut self) {
        let more = std::mem::take(&mut self.unnamed);
        if let Some(remark) = self.log.skipped.last_mut().filter(|_| more > 0) {
            remark.message += &format!("; the next {more} lines are skipped too");
        }
    }

    fn finish(mut self) -> Log {
        self.end_bad_run();
        self.log
    }
}

fn no_memory() -> io::Error {
    io::Error::from_raw_os_error(libc::ENOMEM)
}

/// Fails unless there is memory to review so many entries.
fn ensure_room(entries: usize) -> io::Result<()> {
    const BYTES_FOR_AN_ENTRY: usize = 2048;
    let mut room = Vec::<u8>::new();
    room.try_reserve_exact(entries.saturating_mul(BYTES_FOR_AN_ENTRY))
        .map_err(|_| no_memory())?;
    std::hint::black_box(&room);
    Ok(())
}

impl Log {
    /// Reads the log at `path`. A line that makes no sense is skipped, not an error.
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let mut reader = Reader::default();
        text_file::read_lines(path.as_ref(), |line| reader.take(line))?;
        Ok(reader.finish())
    }

    /// Reads the text of a log, as far as memory lasts. A line that makes no sense is skipped, not
    /// an error.
    pub fn parse(text: &str) -> Self {
        let mut reader = Reader::default();
        let _ = text.lines().try_for_each(|line| reader.take(line));
        reader.finish()
    }
}
