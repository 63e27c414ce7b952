//! The logic that only the `adjtimex` program needs. Not a public interface: it changes without notice.
#![allow(missing_docs)]

pub mod compare;
pub mod internals;
pub mod launch;
pub mod logbook;
pub mod plot;
pub mod report;
pub mod review;
pub mod setters;
pub mod sntp;
pub mod status;
pub mod steering;

pub use crate::text::escaped;

use crate::error::Error;
use crate::timex::{Nanos, calendar};
use std::fmt;

/// An error of the program's own.
pub fn failure(message: impl fmt::Display) -> Error {
    Error::invalid(message)
}

/// `2026-12-21T10:34:10.123456Z`.
pub fn timestamp(instant: Nanos) -> String {
    calendar::rfc3339(instant).as_str().to_owned()
}

/// `2026-12-21 10:34:10 UTC`.
pub fn utc(instant: Nanos) -> String {
    format!("{} UTC", timestamp(instant).get(..19).unwrap_or_default().replace('T', " "))
}

/// `Mon Dec 21 10:34:10 2026`, in the local zone.
pub fn local(instant: Nanos) -> String {
    let time = jiff::Timestamp::from_second(instant.split().0).unwrap_or(jiff::Timestamp::MAX);
    time.to_zoned_datetime(jiff::tz::TimeZone::system()).strftime("%a %b %e %H:%M:%S %Y").to_string()
}
