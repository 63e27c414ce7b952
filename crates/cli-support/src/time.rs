//! Instants as text, and the clocks that only the program reads.

use adjtimex::Nanos;
use jiff::{
    Timestamp,
    civil::{DateTime, Time},
    tz::TimeZone,
};
use nix::time::{ClockId, clock_gettime};
use std::time::Duration;

pub fn read(clock: ClockId) -> Nanos {
    match clock {
        // On 32 bits, nix's ends in 2038.
        ClockId::CLOCK_REALTIME => Nanos::new(Timestamp::now().as_nanosecond()),
        _ => clock_gettime(clock).map_or(Nanos::ZERO, |time| {
            Nanos::new(Duration::from(time).as_nanos() as i128)
        }),
    }
}

pub fn now() -> Nanos {
    read(ClockId::CLOCK_REALTIME)
}

/// The undisciplined oscillator, which no write moves.
pub fn raw_now() -> Nanos {
    read(ClockId::CLOCK_MONOTONIC_RAW)
}

/// The time since the boot, without that in suspend.
pub fn awake_now() -> Nanos {
    read(ClockId::CLOCK_MONOTONIC)
}

/// The nearest instant that has a date.
pub fn dated(instant: Nanos) -> Timestamp {
    let nearest = instant.as_nanos().clamp(
        Timestamp::MIN.as_nanosecond(),
        Timestamp::MAX.as_nanosecond(),
    );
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

/// `+20.5 s`, with a sign and no more digits than a reader can use: `-300.0001 s`, `+3 days`.
pub fn size_of_step(step: Nanos) -> String {
    let sign = if step < Nanos::ZERO { '-' } else { '+' };
    format!("{sign}{}", length(step.abs()))
}

/// The same without the sign.
pub fn length(span: Nanos) -> String {
    let unit = match span.as_nanos() {
        3_599_000_000_000.. => return span.roughly().to_string(),
        1_000_000_000.. => 100_000,
        1_000_000.. => 1000,
        _ => 1,
    };
    Nanos::new((span.as_nanos() + unit / 2) / unit * unit).to_string()
}

/// `Mon Dec 21 10:34:10 2026`, in the local zone.
pub fn local(instant: Nanos) -> String {
    dated(instant)
        .to_zoned_datetime(TimeZone::system())
        .strftime("%a %b %e %H:%M:%S %Y")
        .to_string()
}

/// Reads an instant as people and programs write it: with a zone, in local time, or as a time ago.
pub fn parse_time(text: &str) -> Result<Nanos, String> {
    parse_when(text).map(|when| match when {
        When::At(time) => time,
        When::Ago(span) => now() - span,
    })
}

#[derive(Clone, Copy, Debug)]
pub enum When {
    At(Nanos),
    Ago(Nanos),
}

/// As [`parse_time`], but it keeps a time ago apart from a date.
pub fn parse_when(text: &str) -> Result<When, String> {
    let text = text.trim();
    if let Some(time) = with_zone(text).or_else(|| in_local_time(text)) {
        return Ok(When::At(Nanos::new(time.as_nanosecond())));
    }
    let lower = text.to_lowercase();
    let span = lower.strip_suffix("ago").unwrap_or(&lower);
    match span.parse::<Nanos>() {
        _ if lower == "now" => Ok(When::Ago(Nanos::ZERO)),
        Ok(span) if span < Nanos::ZERO || lower.ends_with("ago") => Ok(When::Ago(span.abs())),
        Ok(_) => Err(format!("a duration alone is no time; for that long ago, write -{text}")),
        Err(_) => Err("expected a time such as 2026-12-21T10:00:00Z, a local \"2026-12-21 10:00\", yesterday, or a time ago \
                       such as -2h. A date begins with its year"
            .to_owned()),
    }
}

fn with_zone(text: &str) -> Option<Timestamp> {
    if let Some(seconds) = text.strip_prefix('@') {
        return Some(dated(format!("{seconds}s").parse().ok()?));
    }
    // These are the forms that our own reports, systemd and date print.
    let in_utc = [
        "%F %T UTC",
        "%F %R UTC",
        "%a %F %T UTC",
        "%a %b %e %T UTC %Y",
    ];
    let in_utc = in_utc.iter().find_map(|format| {
        TimeZone::UTC
            .to_timestamp(DateTime::strptime(format, text).ok()?)
            .ok()
    });
    let in_mail = || Some(jiff::fmt::rfc2822::parse(text).ok()?.timestamp());
    in_utc
        .or_else(|| text.replace(" UTC", "Z").replace(" +", "+").parse().ok())
        .or_else(in_mail)
}

fn in_local_time(text: &str) -> Option<Timestamp> {
    let zone = TimeZone::system();
    let lower = text.to_lowercase();
    let today = zone.to_datetime(dated(now())).date();
    let (day, rest) = match lower.split_once(' ').unwrap_or((&lower, "00:00")) {
        ("today", time) => (today, time),
        ("yesterday", time) => (today.yesterday().ok()?, time),
        _ => (today, text),
    };
    let time_of_day = ["%H:%M:%S", "%H:%M"]
        .iter()
        .find_map(|format| Time::strptime(format, rest.trim()).ok());
    // syslog leaves the year out.
    let in_syslog = || {
        let in_year = |year| DateTime::strptime("%Y %b %e %T", format!("{year} {text}")).ok();
        in_year(today.year())
            .filter(|time| time.date() <= today)
            .or_else(|| in_year(today.year() - 1))
    };
    let civil = time_of_day
        .map(|time| day.to_datetime(time))
        .or_else(|| text.replace('/', "-").parse().ok());
    zone.to_timestamp(
        civil
            .or_else(in_syslog)
            .or_else(|| DateTime::strptime("%a %b %e %T %Y", text).ok())?,
    )
    .ok()
}

/// A duration that is not negative. A bare number is seconds.
pub fn parse_length(text: &str) -> Result<Nanos, String> {
    let length: Nanos = text
        .parse()
        .or_else(|error| format!("{text}s").parse().map_err(|_| format!("{error}")))?;
    if length < Nanos::ZERO {
        Err("expected a duration that is not negative".to_owned())
    } else {
        Ok(length)
    }
}
