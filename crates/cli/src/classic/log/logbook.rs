//! Makes clock log entries, and judges whether the clocks ran freely since the last one.
//!
//! The log's ten fields cannot show a reboot, a step or a suspend. So `LOG.state`, beside the log,
//! keeps the boot id and three more clocks for the last entry. Whatever that cannot vouch for
//! counts as disturbed.

use crate::classic::rtc::RtcReading;
use adjtimex::drift::{Entry, Log, Reference};
use adjtimex::rtc::Adjfile;
use adjtimex::{Error, Nanos, State, Status};
use adjtimex_cli_support::overwrite_guard::{self, Kind};
use adjtimex_cli_support::sntp;
use adjtimex_cli_support::steering;
use adjtimex_cli_support::time;
use jiff::{Span, civil::Time, tz::TimeZone};
use nix::time::ClockId;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// A reference's reading, and two of our clocks at that moment.
#[derive(Clone, Copy, Debug)]
pub struct ReferenceReading {
    pub system: Nanos,
    pub raw: Nanos,
    pub reference: Reference,
}

impl From<sntp::Sample> for ReferenceReading {
    fn from(sample: sntp::Sample) -> Self {
        Self {
            system: sample.system,
            raw: sample.raw,
            reference: sample.reference,
        }
    }
}

impl ReferenceReading {
    /// Stamps this moment; the reference is filled in later.
    pub fn now() -> Self {
        let system = time::now();
        Self {
            system,
            raw: time::raw_now(),
            reference: Reference {
                time: system,
                sigma: Nanos::ZERO,
            },
        }
    }

    /// Takes `hh:mm:ss` as the local time of the stamped moment, on whichever day is nearest.
    pub fn at_time_of_day(self, text: &str) -> Option<Self> {
        let mut parts = text.trim().splitn(3, ':');
        let hour = parts.next()?.parse().ok()?;
        let minute = parts.next()?.parse().ok()?;
        let seconds = parts.next()?;
        let seconds = format!("{seconds}s").parse::<Nanos>().ok()?;
        let time = Time::new(
            hour,
            minute,
            seconds.split().0.try_into().ok()?,
            seconds.split().1 as i32,
        )
        .ok()?;
        let zone = TimeZone::system();
        let today = zone.to_datetime(time::dated(self.system)).date();
        let days = (-1..=1).filter_map(|days| today.checked_add(Span::new().days(days)).ok());
        let candidates = days
            .map(|day| zone.to_ambiguous_timestamp(day.to_datetime(time)))
            .flat_map(|it| [it.earlier(), it.later()]);
        let time = candidates
            .flatten()
            .map(|it| Nanos::new(it.as_nanosecond()))
            .min_by_key(|time| (*time - self.system).abs())?;
        Some(Self {
            reference: Reference {
                time,
                ..self.reference
            },
            ..self
        })
    }
}

/// Brings the readings to one instant. Both clocks count as disturbed until someone says otherwise.
pub fn entry(
    referenced: Option<ReferenceReading>,
    reading: Option<RtcReading>,
    state: &State,
) -> Entry {
    // The finer reading keeps its instant; the other is carried there on the raw clock.
    let (system, raw) = match (referenced, reading) {
        (Some(referenced), None) => (referenced.system, referenced.raw),
        (Some(referenced), _) if referenced.reference.sigma < Nanos::from_millis(10) => {
            (referenced.system, referenced.raw)
        }
        (_, Some(reading)) => (reading.edge.system, reading.edge.raw),
        (None, None) => (state.time, Nanos::ZERO),
    };
    let mut entry = Entry::new(system);
    entry.reference = referenced.map(|it| Reference {
        time: it.reference.time + raw - it.raw,
        ..it.reference
    });
    entry.rtc = reading.map(|it| Nanos::from_secs(it.utc) + raw - it.edge.raw);
    entry.tick = state.tick_us;
    entry.freq = state.freq.as_freq();
    entry
}

/// What `LOG.state` holds. Times are nanoseconds.
#[derive(Serialize, Deserialize)]
struct LogState {
    /// The line that this belongs to.
    entry: String,
    boot: String,
    synchronized: bool,
    realtime: i128,
    boottime: i128,
    monotonic: i128,
    raw: i128,
}

impl LogState {
    fn now(entry: &Entry, state: &State) -> Self {
        let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id")
            .unwrap_or_default()
            .trim()
            .to_owned();
        let read = |clock| time::read(clock).as_nanos();
        // The tightest of a few tries, since being preempted between two readings would look like a
        // step.
        let tries = [(); 5].map(|()| {
            let raw = ClockId::CLOCK_MONOTONIC_RAW;
            [
                raw,
                ClockId::CLOCK_REALTIME,
                ClockId::CLOCK_BOOTTIME,
                ClockId::CLOCK_MONOTONIC,
                raw,
            ]
            .map(read)
        });
        let [raw, realtime, boottime, monotonic, _] = tries
            .into_iter()
            .min_by_key(|it| it[4] - it[0])
            .unwrap_or_default();
        let synchronized = !state.status.has_any(Status::UNSYNC);
        Self {
            entry: entry.to_string(),
            boot,
            synchronized,
            realtime,
            boottime,
            monotonic,
            raw,
        }
    }
}

pub struct Logbook {
    path: PathBuf,
    pub last: Option<Entry>,
}

/// For each clock, why it counts as disturbed; `None` if it ran freely.
pub struct Doubts {
    pub system: Option<String>,
    pub rtc: Option<String>,
}

impl Logbook {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let last = if path.is_file() {
            Log::read(path)?.entries.pop().map(|(_, entry)| entry)
        } else {
            None
        };
        Ok(Self {
            path: path.to_owned(),
            last,
        })
    }

    fn state_path(&self) -> PathBuf {
        let mut path = self.path.clone().into_os_string();
        path.push(".state");
        path.into()
    }

    pub fn doubts(&self, entry: &Entry, state: &State, adjfile: &Adjfile) -> Doubts {
        let both = |why: &str| Doubts {
            system: Some(why.to_owned()),
            rtc: Some(why.to_owned()),
        };
        let Some(last) = self.last else {
            return both("there is no earlier entry");
        };
        let stored = std::fs::read(self.state_path())
            .ok()
            .and_then(|bytes| serde_json::from_slice::<LogState>(&bytes).ok());
        let is_about_last = |stored: &LogState| {
            Log::parse(&stored.entry)
                .entries
                .first()
                .is_some_and(|(_, it)| it.system == last.system)
        };
        let Some(then) = stored.filter(is_about_last) else {
            return both("nothing tells what happened since the last entry");
        };
        let now = LogState::now(entry, state);
        if now.boot != then.boot || now.boot.is_empty() {
            return both("the machine has rebooted");
        }

        let passed = |clock: fn(&LogState) -> i128| {
            (Nanos::new(clock(&now)) - Nanos::new(clock(&then))).as_secs_f64()
        };
        let realtime = passed(|it| it.realtime);
        let boottime = passed(|it| it.boottime);
        let monotonic = passed(|it| it.monotonic);
        let raw = passed(|it| it.raw);
        let unexplained = monotonic - raw * (1.0 + entry.rate().ppm() / 1e6);
        // The time between the two entries, without the system clock's steps and its steering.
        let elapsed =
            (entry.system - last.system).as_secs_f64() - (realtime - boottime) - (monotonic - raw);
        let rtc_gain = entry
            .rtc
            .zip(last.rtc)
            .map(|(new, old)| (new - old).as_secs_f64() - elapsed);
        let first = |reasons: &[(bool, &str)]| {
            reasons
                .iter()
                .find(|(applies, _)| *applies)
                .map(|(_, why)| (*why).to_owned())
        };
        let system = first(&[
            (entry.rate() != last.rate(), "tick or frequency has changed"),
            ((realtime - boottime).abs() > 0.0005, "it was stepped"),
            (
                (boottime - monotonic).abs() > 0.0005,
                "the machine was suspended",
            ),
            // The allowance is for how a clock source's rate is rounded.
            (
                unexplained.abs() > 0.0005 + raw * 0.3e-6,
                "it was slewed, or ran at another rate for a while",
            ),
        ]);
        let rtc = first(&[
            (rtc_gain.is_none(), "it was not read both times"),
            (
                then.synchronized || now.synchronized,
                "the kernel sets it every 11 minutes while the clock is synchronized",
            ),
            (
                adjfile.last_adjustment >= last.system.split().0,
                "its adjtime file says that it was set",
            ),
            (
                rtc_gain.is_some_and(|gain| gain.abs() > 0.02 + boottime * 500e-6),
                "it has moved more than 500 ppm apart from the system clock",
            ),
        ]);
        Doubts {
            system: system.or_else(|| steering::sign(state)),
            rtc,
        }
    }

    /// The inner error is that the entry is stored, but the next will not be able to build on it.
    pub fn append(&mut self, entry: Entry, state: &State) -> Result<Result<(), Error>, Error> {
        entry.append_to(&self.path)?;
        self.last = Log::parse(&entry.to_string())
            .entries
            .pop()
            .map(|(_, entry)| entry);
        if !self.path.is_file() {
            return Ok(Ok(()));
        }
        let path = self.state_path();
        if let Err(error) = overwrite_guard::check(&path, Kind::LogState, &[]) {
            return Ok(Err(error));
        }
        // By renaming: a crash leaves no half, and a planted link is replaced, not followed.
        let store = || {
            let mut file =
                tempfile::NamedTempFile::new_in(path.parent().unwrap_or(Path::new(".")))?;
            serde_json::to_writer(&mut file, &LogState::now(&entry, state))?;
            file.persist(&path).map(drop).map_err(|failed| failed.error)
        };
        Ok(store().map_err(|cause| Error::on_file("write", &path, cause)))
    }
}
