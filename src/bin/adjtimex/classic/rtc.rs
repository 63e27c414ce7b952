//! The RTC that the options name.

use super::options::Options;
use crate::output::say;
use adjtimex::rtc::{Adjfile, Edge, Rtc};
use adjtimex::{Error, Nanos};

/// An RTC with what is known of its zone and drift.
pub struct KnownRtc {
    pub rtc: Rtc,
    pub adjfile: Adjfile,
}

/// An edge, and what the RTC showed then in UTC.
#[derive(Clone, Copy)]
pub struct Reading {
    pub edge: Edge,
    pub utc: i64,
}

impl KnownRtc {
    pub fn read(&mut self) -> Result<Reading, Error> {
        self.rtc.edge().map(|edge| Reading { edge, utc: self.adjfile.to_utc(edge.second, edge.system) })
    }
}

pub fn adjfile(options: &Options) -> Result<Adjfile, Error> {
    let mut adjfile = Adjfile::read(options.adjfile.as_deref())?;
    adjfile.is_local &= !options.utc;
    Ok(adjfile)
}

pub fn open(options: &Options, adjfile: Adjfile) -> Result<KnownRtc, Error> {
    let rtc = if options.directisa { Rtc::open_ports() } else { Rtc::open(options.rtc.as_deref()) }?;
    if options.verbose > 0 {
        let way = if options.directisa { "the CMOS ports" } else { "its device" };
        let zone = if adjfile.is_local { "local time" } else { "UTC" };
        say(format_args!(
            "reading the RTC through {way}, as {zone}, with a drift of {} s/day",
            adjfile.drift_s_per_day
        ));
    }
    Ok(KnownRtc { rtc, adjfile })
}

/// `difference` is the system clock minus the RTC.
pub fn warn_if_far_apart(difference: Nanos) {
    let minutes = difference.as_secs_f64() / 60.0;
    if minutes.abs() > 6.0 {
        let side = if minutes > 0.0 { "behind" } else { "ahead of" };
        say(format_args!(
            "warning: the RTC is {:.2} min {side} the system clock; check UTC or LOCAL in /etc/adjtime",
            minutes.abs()
        ));
    }
}
