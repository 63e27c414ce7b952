//! `--since` and `--until`.

use crate::record::LogRecord;
use adjtimex::Nanos;
use adjtimex::model::Moment;
use adjtimex_cli_support::time::{When, awake_now};
use std::sync::LazyLock;

/// This machine, as the report begins.
pub struct Present {
    pub stamp: Stamp,
    /// How long it has been suspended since its boot.
    pub suspended: Nanos,
    boot: String,
}

pub static PRESENT: LazyLock<Present> = LazyLock::new(|| {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
    let now = Moment::now();
    Present {
        stamp: Stamp {
            time: now.realtime,
            uptime: Some(now.boottime),
        },
        suspended: now.boottime - awake_now(),
        boot: boot.trim().to_owned(),
    }
});

/// When something happened.
#[derive(Clone, Copy)]
pub struct Stamp {
    pub time: Nanos,
    /// Its CLOCK_BOOTTIME, if it is of the running boot. That tells its age whatever the date was.
    pub uptime: Option<Nanos>,
}

impl Stamp {
    pub fn of(record: &LogRecord) -> Self {
        let author = &record.author;
        let is_of_this_boot =
            !author.dry_run && !author.boot.is_empty() && author.boot == PRESENT.boot;
        Self {
            time: record.time(),
            uptime: is_of_this_boot.then(|| record.boottime()),
        }
    }

    /// How long after `moment` it is. Before that, the result is negative.
    pub fn after(self, moment: When) -> Nanos {
        match (moment, self.uptime.zip(PRESENT.stamp.uptime)) {
            (When::At(time), _) => self.time - time,
            (When::Ago(span), Some((then, now))) => then - now + span,
            (When::Ago(span), None) => self.time - PRESENT.stamp.time + span,
        }
    }

    pub fn plus(self, span: Nanos) -> Self {
        Self {
            time: self.time + span,
            uptime: self.uptime.map(|uptime| uptime + span),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Window {
    pub since: Option<When>,
    pub until: Option<When>,
}

impl Window {
    pub fn is_backwards(self) -> bool {
        self.since
            .zip(self.until)
            .is_some_and(|(since, until)| PRESENT.stamp.after(since) < PRESENT.stamp.after(until))
    }

    /// Whether it has a start and no end.
    pub fn asks_up_to_now(self) -> bool {
        self.since.is_some() && self.until.is_none()
    }

    pub fn has_begun_at(self, stamp: Stamp) -> bool {
        self.since
            .is_none_or(|since| stamp.after(since) >= Nanos::ZERO)
    }

    fn lasts_until(self, stamp: Stamp) -> bool {
        self.until
            .is_none_or(|until| stamp.after(until) <= Nanos::ZERO)
    }

    pub fn holds(self, stamp: Stamp) -> bool {
        self.has_begun_at(stamp) && self.lasts_until(stamp)
    }

    /// Whether any of the time between two moments is inside.
    pub fn overlaps(self, one: Stamp, other: Stamp) -> bool {
        (self.has_begun_at(one) || self.has_begun_at(other))
            && (self.lasts_until(one) || self.lasts_until(other))
    }

    /// The start and the length of what is inside, of the `length` of time from `start` on.
    pub fn clip(self, start: Stamp, length: Nanos) -> Option<(Stamp, Nanos)> {
        let early = self.since.map_or(Nanos::ZERO, |since| {
            (Nanos::ZERO - start.after(since)).max(Nanos::ZERO)
        });
        let late = self.until.map_or(Nanos::ZERO, |until| {
            (start.after(until) + length).max(Nanos::ZERO)
        });
        let inside = length - early - late;
        (inside > Nanos::ZERO).then(|| (start.plus(early), inside))
    }

    /// A step is inside if either of its ends is.
    pub fn takes(self, record: &LogRecord) -> bool {
        let stamp = Stamp::of(record);
        let step = record.step().filter(|_| record.may_step_system_clock());
        self.holds(stamp)
            || step.is_some_and(|step| {
                self.holds(Stamp {
                    time: stamp.time + step,
                    ..stamp
                })
            })
    }
}
