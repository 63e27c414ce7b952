//! Instants as text, and the clocks that only the program reads.

use adjtimex::Nanos;
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};
use nix::time::{ClockId, clock_gettime};

pub fn read(clock: ClockId) -> Nanos {
    clock_gettime(clock)
        .map_or(Nanos::ZERO, |time| Nanos::from_secs(time.tv_sec()) + Nanos::from_nanos(time.tv_nsec()))
}

pub fn now() -> Nanos {
    read(ClockId::CLOCK_REALTIME)
}

/// The undisciplined oscillator, which no write moves.
pub fn raw_now() -> Nanos {
    read(ClockId::CLOCK_MONOTONIC_RAW)
}

/// The nearest instant that has a date.
pub fn dated(instant: Nanos) -> Timestamp {
    let nearest = instant.as_nanos().clamp(Timestamp::MIN.as_nanosecond(), Timestamp::MAX.as_nanosecond());
    Timestamp::from_nanosecond(nearest).unwrap_or_default()
}

/// `2026-12-21T10:34:10.123456Z`.
pub fn timestamp(instant: Nanos) -> String {
    format!("{:.6}", dated(instant))
}

/// `2026-12-21 10:34:10 UTC`.
pub fn utc(instant: Nanos) -> String {
    dated(instant).strftime("%F %T UTC").to_string()
}

/// `Mon Dec 21 10:34:10 2026`, in the local zone.
pub fn local(instant: Nanos) -> String {
    dated(instant).to_zoned_datetime(TimeZone::system()).strftime("%a %b %e %H:%M:%S %Y").to_string()
}

/// Reads `2026-12-21T10:00:00Z`, a local `2026-12-21 10:00` or `2026-12-21`, or a time ago: `-2h`, `2h ago`.
pub fn parse_time(text: &str) -> Result<Nanos, String> {
    let text = text.trim();
    let ago = || {
        let span = text.strip_prefix('-').or_else(|| text.strip_suffix("ago"))?.parse::<Nanos>().ok()?;
        Some(Nanos::new(Timestamp::now().as_nanosecond()) - span.abs())
    };
    let local = || TimeZone::system().to_timestamp(text.parse::<DateTime>().ok()?).ok();
    // Our own reports print times this way.
    let exact = text.replace(" UTC", "Z").parse::<Timestamp>().ok().or_else(local);
    exact.map(|time| Nanos::new(time.as_nanosecond())).or_else(ago).ok_or_else(|| {
        "expected a time such as 2026-12-21T10:00:00Z, a local \"2026-12-21 10:00\", or a time ago such as -2h".to_owned()
    })
}

/// A duration that is not negative. A bare number is seconds.
pub fn parse_length(text: &str) -> Result<Nanos, String> {
    let length: Nanos =
        text.parse().or_else(|error| format!("{text}s").parse().map_err(|_| format!("{error}")))?;
    if length < Nanos::ZERO { Err("expected a duration that is not negative".to_owned()) } else { Ok(length) }
}
