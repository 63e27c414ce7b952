//! The RTC that the options name.

use super::options::Options;
use crate::adjfile::{RtcSample, doubt_about_drift, doubt_about_zone, zone_hint};
use adjtimex::Error;
use adjtimex::rtc::{Adjfile, Edge, Rtc};
use adjtimex_cli_support::console::say;

/// An RTC with what is known of its zone and drift.
pub struct KnownRtc {
    pub rtc: Rtc,
    pub adjfile: Adjfile,
}

/// An edge, and what the RTC showed then in UTC.
#[derive(Clone, Copy)]
pub struct RtcReading {
    pub edge: Edge,
    pub utc: i64,
}

impl RtcReading {
    pub fn sample(&self) -> RtcSample {
        RtcSample {
            assumption: None,
            system: self.edge.system,
            rtc: self.utc,
        }
    }
}

impl KnownRtc {
    pub fn read(&mut self) -> Result<RtcReading, Error> {
        self.rtc.edge().map(|edge| RtcReading {
            edge,
            utc: self.adjfile.to_utc(edge.second, edge.system),
        })
    }
}

pub fn adjfile(options: &Options) -> Result<Adjfile, Error> {
    if let Some(named) = &options.adjfile {
        named
            .metadata()
            .map_err(|cause| Error::on_file("read", named, cause))?;
    }
    let mut adjfile = Adjfile::read(Some(options.adjfile_path()))?;
    adjfile.is_local &= !options.utc;
    Ok(adjfile)
}

pub fn open(options: &Options, adjfile: Adjfile) -> Result<KnownRtc, Error> {
    let mut rtc = if options.directisa {
        Rtc::open_ports()
    } else {
        Rtc::open(options.rtc.as_deref())
    }?;
    rtc.share();
    if let Some(doubt) = doubt_about_zone(&adjfile, options.adjfile_path()) {
        say(format_args!("warning: {doubt}"));
    }
    if options.verbose > 0 {
        let way = if options.directisa {
            "the CMOS ports"
        } else {
            "its device"
        };
        let zone = if adjfile.is_local {
            "local time"
        } else {
            "UTC"
        };
        say(format_args!(
            "reading the RTC through {way}, as {zone}, with a drift of {} s/day",
            adjfile.drift_s_per_day
        ));
    }
    Ok(KnownRtc { rtc, adjfile })
}

pub fn warn_of_doubts(options: &Options, adjfile: &Adjfile, reading: &RtcReading) {
    let path = options.adjfile_path();
    let sample = reading.sample();
    if let Some(doubt) = doubt_about_drift(adjfile, path, Some(sample)) {
        say(format_args!("warning: {doubt}"));
    }
    let minutes = sample.rtc_ahead().as_secs_f64() / 60.0;
    if minutes.abs() > 6.0 {
        let side = if minutes > 0.0 { "ahead of" } else { "behind" };
        let hint = zone_hint(path, sample)
            .map(|hint| format!("; {hint}"))
            .unwrap_or_default();
        let is_days = minutes.abs() >= 24.0 * 60.0;
        let gap = if is_days {
            sample.rtc_ahead().abs().roughly().to_string()
        } else {
            format!("{:.2} min", minutes.abs())
        };
        say(format_args!(
            "warning: the RTC is {gap} {side} the system clock{hint}"
        ));
    }
}
